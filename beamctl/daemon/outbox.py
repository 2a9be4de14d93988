"""The daemon's messages on their way to a broker, so that one that it rejects costs no other.

A broker on MQTT 3.1.1 announces no limits, and may reject a message by closing the connection.
Requests that come meanwhile are lost, and safe could be one. So a message that is larger than any
before is first tried as padding, on a connection of its own. And after a loss, messages are sent
one by one, which shows if one of them is the cause.
"""

import logging
import secrets
import threading
import time
from collections import Counter, deque
from queue import Empty, SimpleQueue

from beamctl.errors import BrokerError
from beamctl.protocol.connection import MOST_UNACKNOWLEDGED, Callbacks, Connection
from beamctl.protocol.dialer import Dialer
from beamctl.protocol.message import Message

log = logging.getLogger(__name__)
# Any broker that can serve an array at all takes this much.
_SURE_BYTES = 1024
# A larger message is written by the session's thread, since `send` is under the controller's lock.
_AT_ONCE_BYTES = 1 << 16
_MOST_HELD = 2 * MOST_UNACKNOWLEDGED
_ANSWER_S = 2.0
# A topic on which this many connections in a row have ended is left alone for a while.
_STRIKES, _SHUNNED_S = 2, 600.0


class Outbox:
    """`send` never waits. The other calls do, and come from the session's thread."""

    def __init__(self, dialer: Dialer, trial_topic: str, wake: threading.Event) -> None:
        self._dialer, self._trial_topic, self._wake = dialer, trial_topic, wake
        self._lock = threading.Lock()
        self._link: Connection | None = None
        self._held: deque[Message] = deque()
        self._dropped = 0
        self._rejected: set[str] = set()
        self._is_draining = False
        self._fits, self._too_large = _SURE_BYTES, 0
        self._strikes: Counter[str] = Counter()
        self._shunned: dict[str, float] = {}

    def send(self, message: Message) -> None:
        """Replies outlast a lost connection. What is retained is sent afresh on the next."""
        with self._lock:
            is_large = message.size > min(self._fits, _AT_ONCE_BYTES)
            if self._link is None:
                self._hold([] if message.retain else [message])
            elif self._held or self._is_draining or is_large or self._shunned:
                self._hold([message])
                self._wake.set()
            else:
                self._link.send(message)

    def attach(self, link: Connection) -> None:
        with self._lock:
            self._link, self._is_draining = link, True
            self._too_large = link.limits.packet_bytes + 1
            self._fits = min(_SURE_BYTES, link.limits.packet_bytes)

    def detach(self) -> None:
        with self._lock:
            link, self._link = self._link, None
            unsent = [*(link.unacknowledged() if link else ()), *self._held]
            self._held.clear()
            self._rejected.clear()
            self._hold([message for message in unsent if not message.retain])

    def note_rejected(self, message: Message, why: str) -> None:
        """Once for each topic and connection."""
        if message.topic not in self._rejected and len(self._rejected) < _MOST_HELD:
            self._rejected.add(message.topic)
            log.error("the broker refuses this daemon's messages on %a: %s", message.topic, why)

    def drain(self, *, one_by_one: bool = False) -> None:
        """Sends all that is held, in its order."""
        watched = len(self._held) * one_by_one
        while (link := self._link) is not None and link.cause is None:
            with self._lock:
                self._is_draining = bool(self._held)
                if not self._held:
                    if self._dropped:
                        log.warning("%d replies were dropped in all", self._dropped)
                    self._dropped = 0
                    return
                message = self._held.popleft()
            if (fitted := self._fitted(message)) is not None and not self._is_shunned(fitted.topic):
                link.send(fitted)
                if watched > 0:
                    self._watch(link, fitted.topic)
            watched -= 1

    def flush(self, timeout_s: float) -> None:
        """From any thread."""
        deadline = time.monotonic() + timeout_s
        while self._link and (self._held or self._is_draining) and time.monotonic() < deadline:
            time.sleep(0.005)
        if (link := self._link) is not None:
            link.flush(deadline - time.monotonic())

    def _hold(self, messages: list[Message]) -> None:
        """The oldest reply gives way. A retained message does only to a later one on its topic."""
        self._held.extend(messages)
        while len(self._held) > _MOST_HELD:
            oldest = self._held.popleft()
            if not oldest.retain:
                if not self._dropped:
                    log.warning("too many replies wait for the broker, so the oldest are dropped")
                self._dropped += 1
            elif not any(later.topic == oldest.topic for later in self._held):
                self._held.append(oldest)

    def _watch(self, link: Connection, topic: str) -> None:
        if link.flush(_ANSWER_S):
            del self._strikes[topic]
        elif link.cause is not None:
            self._strikes = Counter({topic: self._strikes[topic] + 1})
            if self._strikes[topic] >= _STRIKES:
                log.error("the broker closes the connection at each message on %a", topic)
                self._shunned[topic] = time.monotonic() + _SHUNNED_S

    def _is_shunned(self, topic: str) -> bool:
        now = time.monotonic()
        self._shunned = {each: end for each, end in self._shunned.items() if end > now}
        return topic in self._shunned

    def _fitted(self, message: Message | None) -> Message | None:
        while message is not None and message.size > self._fits:
            # Twice the size first, so that a message that keeps growing needs few trials.
            for size in (2 * message.size, message.size):
                if self._fits < message.size and size < self._too_large:
                    self._try_size(size)
            if message.size > self._fits:
                text = "a message of %d bytes on %a is too large for the broker"
                log.warning(text, message.size, message.topic)
                message = message.shorten(message) if message.shorten else None
        return message

    def _try_size(self, size: int) -> None:
        """Some brokers drop what is too large in silence, so the padding has to come back. Where
        no trial is possible, the size is taken to fit."""
        topic, echoes = self._trial_topic, SimpleQueue[bytes | None]()
        small = Message.of(topic, {"id": secrets.token_hex(4)})
        padding = Message(topic, small.payload + b" " * (size - small.size))
        came_back = True
        try:
            callbacks = Callbacks(lambda echo: echoes.put(echo.payload), lambda: echoes.put(None))
            with self._dialer.dial(callbacks) as link:
                link.subscribe(topic)
                link.send(small)
                if echoes.get(timeout=_ANSWER_S) == small.payload:
                    link.send(padding)
                    link.send(small)
                    came_back = echoes.get(timeout=_ANSWER_S) == padding.payload
        except (BrokerError, Empty):
            pass
        self._fits, self._too_large = (size, self._too_large) if came_back else (self._fits, size)
