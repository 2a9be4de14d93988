"""A client's connection to one array's topics, made again whenever it is lost."""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from beamctl.errors import BrokerError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Callbacks, Connection
from beamctl.protocol.dialer import Dialer, client_identifier
from beamctl.protocol.message import Message
from beamctl.protocol.replies import Refusal, reply_body
from beamctl.protocol.requests import MODELS
from beamctl.protocol.topics import Topics

_RECONNECT_S = 0.2


class Follower:
    """It has a thread of its own, since the event loop's pool may be full when safe needs a
    connection. `receive` and `use` are called on the loop, and `use` gets None after a loss."""

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        id_prefix: str,
        receive: Callable[[Message], None],
        use: Callable[[Connection | None], None],
    ) -> None:
        self._dialer, self._topics, self._receive, self._use = Dialer(broker), topics, receive, use
        self._loop, self._stopped = asyncio.get_running_loop(), threading.Event()
        self._first: asyncio.Future[None] = self._loop.create_future()
        self._id_prefix = id_prefix.encode()
        self._link: Connection | None = None
        self._extra: set[str] = set()
        self._wants_states = False
        self._unread_state: deque[Message] = deque(maxlen=1)
        # With one id, the broker drops an old connection, and any switch that is stuck in it.
        self._identifier = client_identifier()

    async def start(self) -> None:
        """Returns once it is connected. It does not try again if the first attempt fails."""
        threading.Thread(target=self._run, name="beamctl client", daemon=True).start()
        await self._first

    def follow(self, topic: str) -> None:
        """One more topic, on this connection and every later one. It waits for the broker."""
        self._extra = self._extra | {topic}
        if (link := self._link) is not None and link.cause is None:
            link.subscribe(topic)

    def pass_states(self) -> None:
        """From now on, beginning with the latest. Until a program asks for them, only a run's
        progress is passed on, since waking the loop for each would slow every switch."""
        self._wants_states = True
        self._pass_unread_state()

    def _pass_unread_state(self, _: object = None) -> None:
        with contextlib.suppress(IndexError):
            self._receive(self._unread_state.pop())

    def stop(self) -> None:
        self._stopped.set()
        if (link := self._link) is not None:
            link.close()

    def _run(self) -> None:
        has_connected = False
        while not self._stopped.is_set():
            lost = threading.Event()
            try:
                callbacks = Callbacks(self._hear, lost.set, self._rejected)
                with self._dialer.dial(callbacks, identifier=self._identifier) as link:
                    self._link = link
                    self._subscribe(link)
                    has_connected = True
                    self._on_loop(self._connected, link)
                    if not self._stopped.is_set():
                        lost.wait()
            except BrokerError as error:
                if not has_connected:
                    return self._on_loop(self._first.set_exception, error)
            self._unread_state.clear()
            self._on_loop(self._use, None)
            self._stopped.wait(_RECONNECT_S)
        return None

    def _hear(self, message: Message) -> None:
        """Other clients' replies are passed over here, which spares the loop."""
        if message.topic == self._topics["state"] and not self._wants_states:
            self._unread_state.append(message)
            # `pass_states` may have been called meanwhile.
            if b'"run"' in message.payload or self._wants_states:
                self._on_loop(self._pass_unread_state, None)
            return
        is_reply = message.topic.startswith(self._topics.response(""))
        if not is_reply or self._id_prefix in message.payload:
            self._on_loop(self._receive, message)

    def _rejected(self, request: Message, why: str) -> None:
        """The broker's refusal stands in for the daemon's reply."""
        text = f"The broker at {self._dialer.broker} refuses a message on {request.topic}: {why}."
        reply = {"id": request.body().get("id")} | reply_body(Refusal(BrokerError.code, text))
        self._hear(Message.of(self._topics.response(""), reply))

    def _subscribe(self, link: Connection) -> None:
        topics = self._topics
        link.subscribe(topics["info"], topics["state"], topics["status"], *self._extra)
        # The retained messages of one subscription come before the answer to the next.
        link.subscribe(*map(topics.response, ["+"] if link.limits.wildcards else MODELS))

    def _connected(self, link: Connection) -> None:
        self._use(link)
        if not self._first.done():
            self._first.set_result(None)

    def _on_loop(self, call: Callable[[Any], None], argument: object) -> None:
        def unless_stopped() -> None:
            if not (self._stopped.is_set() or self._first.cancelled()):
                call(argument)

        # The loop may have been closed.
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(unless_stopped)
