"""One connection to a broker, on a thread of its own. The only module that imports paho.

paho runs on an outside loop here, so `send` writes to the socket at once, from any thread.
"""

import contextlib
import selectors
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from beamctl.errors import BrokerError
from beamctl.protocol.broker import Broker
from beamctl.protocol.message import Message
from beamctl.system import acknowledge_at_once

# Both ends need this: otherwise the reply waits 40 ms for the state message's ACK.
NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
# The least that Mosquitto's max_keepalive can be set to.
KEEPALIVE_S = 10
MOST_UNACKNOWLEDGED = 500
_ANSWER_S, _HOUSEKEEPING_S = 5.0, 0.25
# A turn of the loop that takes this long means that the process has stood still.
_STALL_S = 2 * _HOUSEKEEPING_S


@dataclass(frozen=True)
class Limits:
    """What a broker has announced."""

    in_flight: int = MOST_UNACKNOWLEDGED
    packet_bytes: int = 1 << 28
    qos: int = 1
    retain: bool = True
    wildcards: bool = True
    keepalive_s: int = KEEPALIVE_S


class RefusedConnectionError(BrokerError):
    """The broker is there, and would not take this connection or this request."""

    def __init__(self, message: str, *, has_reason: bool = False) -> None:
        super().__init__(message)
        self.has_reason = has_reason
        """False if it only closed the connection, as a proxy without a broker behind it does."""


@dataclass(frozen=True)
class Callbacks:
    """They are called on the connection's thread, and must not wait."""

    receive: Callable[[Message], None]
    lost: Callable[[], None] = lambda: None
    rejected: Callable[[Message, str], None] = lambda *_: None
    """Gets a message that the broker would not take, and why. Only MQTT 5 tells."""
    stalled: Callable[[], None] = lambda: None
    """This process has stood still, so the messages that follow may be old."""


class Connection:
    def __init__(
        self,
        broker: Broker,
        address: str,
        callbacks: Callbacks,
        *,
        identifier: str,
        limits: Limits,
        will: Message | None = None,
    ) -> None:
        self.limits = limits
        self.acknowledges_at_once = True
        """A broker without TCP_NODELAY otherwise holds each second message back for 40 ms."""
        self.acknowledged_at = self._turned_at = time.monotonic()
        """When the broker last showed that messages reach it."""
        self.cause: str | None = None
        """Why it has ended, once it has."""
        self.timed_out = False
        self._broker, self._callbacks = broker, callbacks
        # Guards paho, and tells waiting threads of acknowledgements.
        self._changed = threading.Condition(threading.RLock())
        self._arrived: list[Message] = []
        self._rejected: list[tuple[Message, str]] = []
        self._queue: deque[Message] = deque()
        self._in_flight: dict[int, Message] = {}
        self._granted: dict[int, list[ReasonCode]] = {}
        self._watched_writes = 0
        self._accepted = self._refused = False
        self._client = self._configured(identifier, will)
        self._thread = threading.Thread(target=self._run, name="broker", daemon=True)
        try:
            with contextlib.ExitStack() as undo, self._changed:
                self._wake, self._woken = map(undo.enter_context, socket.socketpair())
                self._wake.setblocking(False)
                self._client.connect(address, broker.port, limits.keepalive_s)
                peer: Any = self._client.socket()
                undo.enter_context(peer)
                self._turned_at = time.monotonic()
                self._thread.start()
                undo.pop_all()
        # A thread that cannot be started is a RuntimeError.
        except (OSError, ValueError, RuntimeError) as error:
            raise BrokerError(f"No connection to the broker at {broker}: {error}.") from None
        if not self._wait(lambda: self._accepted, _ANSWER_S):
            cause = self.cause
            self.close()
            if cause is None:
                raise BrokerError(f"No connection to the broker at {broker}: no answer.")
            raise RefusedConnectionError(
                f"No connection to the broker at {broker}: {cause}.", has_reason=self._refused
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def subscribe(self, *topics: str, keep_retain_flag: bool = False) -> None:
        """With `keep_retain_flag`, which takes MQTT 5, a live message has it as it was sent."""
        options = SubscribeOptions(1, retainAsPublished=keep_retain_flag)
        asked: Any = [(t, options if self._broker.protocol == "5" else 1) for t in topics]
        for topic, code in zip(topics, self._ask(self._client.subscribe, asked), strict=True):
            if code.is_failure:
                raise BrokerError(
                    f"The broker at {self._broker} refuses a subscription to {topic}."
                )
            # On MQTT 3.1.1, this is the only sign of a broker that takes no QoS 1.
            self.limits = replace(self.limits, qos=min(self.limits.qos, code.value))

    def unsubscribe(self, *topics: str) -> None:
        self._ask(self._client.unsubscribe, list(topics))

    def send(self, message: Message, *, first: bool = False) -> None:
        """Never waits. Messages queue while the broker has as many as it takes unacknowledged."""
        with self._changed:
            self._queue.appendleft(message) if first else self._queue.append(message)
            self._write()
            if self._client.want_write():
                self._interrupt()

    def withdraw(self, unwanted: Callable[[Message], bool]) -> list[Message]:
        """Takes those messages out of the queue, and returns them."""
        with self._changed:
            withdrawn = list(filter(unwanted, self._queue))
            self._queue = deque(message for message in self._queue if not unwanted(message))
        return withdrawn

    def flush(self, timeout_s: float) -> bool:
        """True once all that was sent is acknowledged."""
        return self._wait(lambda: not (self._queue or self._in_flight), timeout_s)

    def unacknowledged(self) -> list[Message]:
        with self._changed:
            return [*self._in_flight.values(), *self._queue]

    def close(self) -> None:
        """The broker sends no will after this."""
        with self._changed:
            if self.cause is None:
                self._client.disconnect()
                self._client.loop_write()
            self._end("it was closed")
        if threading.current_thread() is not self._thread:
            self._thread.join(_ANSWER_S)

    def abort(self, cause: str) -> None:
        """For a connection that has gone silent. A broker that is still there sends the will."""
        with self._changed:
            self._end(cause)

    def _configured(self, identifier: str, will: Message | None) -> paho.Client:
        broker, versions = self._broker, MQTTProtocolVersion
        version = versions.MQTTv5 if broker.protocol == "5" else versions.MQTTv311
        client = paho.Client(CallbackAPIVersion.VERSION2, identifier, protocol=version)
        # paho's own window cannot be changed once the broker has announced its limit.
        client.max_inflight_messages, client.connect_timeout = 0, _ANSWER_S
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls is not None:
            context: Any = _NamedContext(broker.tls, broker.host)
            client.tls_set_context(context)
        if will is not None:
            retain = will.retain and self.limits.retain
            client.will_set(will.topic, will.payload, self.limits.qos, retain)
        # With this set, paho queues what it would send, so a request is served before its receipt.
        client.on_socket_register_write = lambda *_: None
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_message = self._on_message
        client.on_publish = lambda _, __, mid, reason, ___: self._on_published(mid, reason)
        client.on_subscribe = lambda _, __, mid, codes, ___: self._granted.update({mid: codes})
        client.on_unsubscribe = client.on_subscribe
        return client

    def _ask(self, call: Callable[[Any], tuple[Any, int | None]], what: Any) -> list[ReasonCode]:
        with self._changed:
            mid = call(what)[1] or 0
            self._interrupt()
            if self._wait(lambda: mid in self._granted, _ANSWER_S):
                return self._granted.pop(mid)
        raise BrokerError(f"Lost the broker at {self._broker}: {self.cause or 'no answer'}.")

    def _wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: done() or self.cause is not None, timeout_s)
            return done()

    def _write(self) -> None:
        self._publish_queue()
        if self._client.want_write():
            self._client.loop_write()

    def _publish_queue(self) -> None:
        limits = self.limits
        while self._queue and self.cause is None:
            has_room = len(self._in_flight) < limits.in_flight
            if not has_room and len(self._queue) + len(self._in_flight) <= MOST_UNACKNOWLEDGED:
                return
            # Under a flood, each acknowledgement queues behind the requests. QoS 0 needs none.
            message, qos, properties = self._queue.popleft(), limits.qos * has_room, None
            if self._broker.protocol == "5" and message.correlation:
                properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
                properties.CorrelationData = message.correlation
            retain = message.retain and limits.retain
            # A sender may ask for its reply on a topic that is not valid.
            with contextlib.suppress(ValueError):
                sent = self._client.publish(message.topic, message.payload, qos, retain, properties)
                if qos:
                    self._in_flight[sent.mid] = message

    def _run(self) -> None:
        peer: Any = self._client.socket()
        try:
            with selectors.DefaultSelector() as selector:
                peer.setsockopt(*NO_DELAY)
                selector.register(self._woken, selectors.EVENT_READ)
                selector.register(peer, selectors.EVENT_READ)
                while self.cause is None:
                    self._turn(selector, peer)
        # paho lets every kind of error through for a packet that it cannot parse.
        except Exception as error:
            with self._changed:
                self._end(str(error) or repr(error))
        finally:
            with self._changed:
                for each in filter(None, (peer, self._wake, self._woken)):
                    each.close()
            self._callbacks.lost()

    def _turn(self, selector: selectors.BaseSelector, peer: Any) -> None:
        with self._changed:
            writes = selectors.EVENT_WRITE * self._client.want_write()
            # TLS may have decrypted more than the last packet.
            is_buffered = isinstance(peer, ssl.SSLSocket) and peer.pending() > 0
            if writes != self._watched_writes:
                selector.modify(peer, selectors.EVENT_READ | writes)
                self._watched_writes = writes
        ready = selector.select(0 if is_buffered else _HOUSEKEEPING_S)
        with self._changed:
            if any(key.fileobj is self._woken for key, _ in ready):
                self._woken.recv(4096)
            self._client.loop_read()
            arrived, self._arrived = self._arrived, []
            rejected, self._rejected = self._rejected, []
        # Outside the lock, since the receiver may hold its own while it sends.
        before, self._turned_at = self._turned_at, time.monotonic()
        if self._turned_at - before > _STALL_S:
            self._callbacks.stalled()
        for message in arrived:
            self._callbacks.receive(message)
        for message, why in rejected:
            self._callbacks.rejected(message, why)
        with self._changed:
            if arrived and not self.limits.qos:
                self.acknowledged_at = self._turned_at
            self._client.loop_misc()
            # A write carries the acknowledgement anyway.
            if ready and self.acknowledges_at_once and not self._client.want_write():
                acknowledge_at_once(peer)
            self._write()
            self._changed.notify_all()

    def _interrupt(self) -> None:
        with contextlib.suppress(OSError):
            self._wake.send(b"\0")

    def _end(self, cause: str) -> None:
        self.cause = self.cause or cause
        self._changed.notify_all()
        self._interrupt()

    def _on_connect(
        self, _: object, __: object, ___: object, reason: ReasonCode, told: Properties | None
    ) -> None:
        if reason.is_failure:
            self._refused = True
            return self._end(str(reason))
        limits, self._accepted = self.limits, True
        self.limits = Limits(
            min(getattr(told, "ReceiveMaximum", MOST_UNACKNOWLEDGED), MOST_UNACKNOWLEDGED),
            getattr(told, "MaximumPacketSize", Limits.packet_bytes),
            min(getattr(told, "MaximumQoS", 1), limits.qos),
            bool(getattr(told, "RetainAvailable", True)) and limits.retain,
            bool(getattr(told, "WildcardSubscriptionAvailable", True)),
            min(getattr(told, "ServerKeepAlive", 0) or KEEPALIVE_S, limits.keepalive_s),
        )
        return None

    def _on_disconnect(
        self, _: object, __: object, ___: object, reason: ReasonCode, ____: object
    ) -> None:
        self.timed_out = str(reason) == "Keep alive timeout"
        self._end("it closed the connection" if str(reason) == "Unspecified error" else str(reason))

    def _on_message(self, _: object, __: object, item: paho.MQTTMessage) -> None:
        extra = [
            getattr(item.properties, key, None) for key in ("ResponseTopic", "CorrelationData")
        ]
        self._arrived.append(Message(item.topic, bytes(item.payload), item.retain, *extra))

    def _on_published(self, mid: int, reason: ReasonCode) -> None:
        if (message := self._in_flight.pop(mid, None)) is not None:
            self.acknowledged_at = time.monotonic()
            if reason.is_failure:
                self._rejected.append((message, str(reason)))


class _NamedContext:
    """Checks the certificate against the broker's name, though paho is given its address."""

    def __init__(self, context: ssl.SSLContext, name: str) -> None:
        self._context, self._name = context, name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def wrap_socket(self, peer: socket.socket, **options: Any) -> ssl.SSLSocket:
        options["server_hostname"] = self._name
        return self._context.wrap_socket(peer, **options)
