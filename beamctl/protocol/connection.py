"""One connection to a broker. The only module that imports aiomqtt."""

import asyncio
import contextlib
import json
import logging
import secrets
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessageInfo
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from beamctl.errors import BrokerError
from beamctl.protocol.broker import Broker

# Both ends need this: otherwise the reply waits 40 ms for the state message's ACK.
NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
_KEEPALIVE_S, _TIMEOUT_S = 15, 10
MOST_UNACKNOWLEDGED = 500
# The libraries log each failure that is also raised, and would repeat it at every attempt.
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL)


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False
    response_topic: str | None = None
    correlation: bytes | None = None

    @classmethod
    def of(cls, topic: str, body: Any, *, retain: bool = False) -> "Message":
        return cls(topic, json.dumps(body, default=float).encode(), retain)

    def body(self) -> dict[str, Any]:
        """The JSON object in the payload. Anything else reads as an empty one."""
        try:
            body = json.loads(self.payload)
        except (ValueError, RecursionError):
            return {}
        return body if isinstance(body, dict) else {}


class Connection:
    def __init__(self, client: aiomqtt.Client, broker: Broker) -> None:
        self._client, self._broker = client, broker
        self._sent: deque[tuple[MQTTMessageInfo, Message]] = deque()

    async def subscribe(self, *topics: str) -> None:
        with _translated(self._broker):
            granted = await self._client.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, granted, strict=True):
            if getattr(code, "is_failure", code == 0x80):
                raise BrokerError(
                    f"The broker at {self._broker} refuses a subscription to {topic}."
                )

    def send(self, message: Message) -> None:
        """Never waits. It goes to paho directly: aiomqtt would keep a task for each message."""
        properties = None
        if self._broker.protocol == "5" and message.correlation:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.CorrelationData = message.correlation
        # Under a flood, each acknowledgement queues behind the requests. QoS 0 needs no memory.
        qos = int(self._outstanding() < MOST_UNACKNOWLEDGED)
        receipt = self._client._client.publish(
            message.topic, message.payload, qos, message.retain, properties
        )
        if qos:
            self._sent.append((receipt, message))

    def push(self) -> None:
        """Writes what is queued now, and not two turns of the event loop later."""
        paho = self._client._client
        # From inside one of paho's callbacks, this would deadlock.
        if not paho._in_callback_mutex.locked():
            paho.loop_write()

    def unacknowledged(self) -> list[Message]:
        return [message for receipt, message in self._sent if not _has_arrived(receipt)]

    async def flush(self, timeout_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._outstanding():
                    await asyncio.sleep(0.005)

    def _outstanding(self) -> int:
        while self._sent and _has_arrived(self._sent[0][0]):
            self._sent.popleft()
        return len(self._sent)

    async def until_lost(self) -> None:
        """Raises `BrokerError` when the connection ends."""
        with _translated(self._broker):
            await anext(self._client.messages)


def _has_arrived(receipt: MQTTMessageInfo) -> bool:
    return not receipt.rc and receipt.is_published()


@contextlib.asynccontextmanager
async def connect(
    broker: Broker,
    receive: Callable[[Message], None],
    identifier: str | None = None,
    will: Message | None = None,
) -> AsyncIterator[Connection]:
    """`receive` is called with each message as it is read, so that none can pile up."""

    class Direct(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            extra = [
                getattr(item.properties, key, None) for key in ("ResponseTopic", "CorrelationData")
            ]
            receive(Message(item.topic.value, item.payload, item.retain, *extra))

    # A client that has lost its connection cannot be trusted with another, so each gets its own.
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=identifier or f"beamctl-client-{secrets.token_hex(4)}",
        protocol=aiomqtt.ProtocolVersion.V5
        if broker.protocol == "5"
        else aiomqtt.ProtocolVersion.V311,
        will=aiomqtt.Will(will.topic, will.payload, 1, will.retain) if will else None,
        queue_type=Direct,
        keepalive=_KEEPALIVE_S,
        timeout=_TIMEOUT_S,
        max_inflight_messages=0,
        socket_options=[NO_DELAY],
        logger=_SILENT,
    )
    _watch_writes(client)
    try:
        with _translated(broker):
            await client.__aenter__()
        try:
            yield Connection(client, broker)
        finally:
            with contextlib.suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
    finally:
        _release(client)


def _watch_writes(client: aiomqtt.Client) -> None:
    """aiomqtt starts to watch a socket one turn of the loop after it is asked to. By then the
    data may be written or the socket closed, and nothing would ever end the watch."""
    loop, paho = asyncio.get_running_loop(), client._client

    def watch(peer: object) -> None:
        if (current := paho.socket()) is not None and current is peer and paho._registered_write:
            loop.add_writer(current.fileno(), paho.loop_write)

    def soon(_: object, __: object, peer: object) -> None:
        loop.call_soon_threadsafe(watch, peer)

    paho.on_socket_register_write = soon


def _release(client: aiomqtt.Client) -> None:
    """aiomqtt keeps the socket of a failed login open, which months of retries would add up."""
    client._client._sock_close()
    for outcome in (client._connected, client._disconnected):
        if outcome.done() and not outcome.cancelled():
            outcome.exception()


@contextlib.contextmanager
def _translated(broker: Broker) -> Iterator[None]:
    try:
        yield
    except (aiomqtt.MqttError, UnicodeError) as error:
        raise BrokerError(f"No connection to the broker at {broker}: {error}.") from None
