"""The daemon's proof that it can hear requests: it sends itself one, through the broker.

Neither a keepalive nor an acknowledgement proves that. Access rules drop messages in silence.
"""

import logging
import secrets
import threading
from collections.abc import Callable

from beamctl.protocol.connection import KEEPALIVE_S, Connection
from beamctl.protocol.message import Message
from beamctl.runtime.runner import clock

log = logging.getLogger(__name__)
LOOK_S = 0.25
"""How often `look` is called. Time is counted in looks, so a process that has stood still does not
blame the broker."""
_IDLE_S, _FIRST_PATIENCE_S = 1.0, 1.5
# Some brokers close the connection at a message that their rules forbid, so tries get rarer.
_MOST_IDLE_S = 600.0
_DEAF = "no request reaches this daemon. Check the network, and the broker's access rules"


class Echo:
    """`caught_up` is told the time at which an echo that has been asked for was sent."""

    def __init__(self, topic: str, caught_up: Callable[[float], None]) -> None:
        self.is_proven = False
        """Whether an echo has come back. A login may be allowed to hear requests, and send none."""
        self.has_heard = threading.Event()
        """Any request, on the present connection."""
        self.deaf_s = 0.0
        """For how long it has certainly heard nothing."""
        self._topic, self._caught_up, self._token = topic, caught_up, f"echo-{secrets.token_hex(4)}"
        self._link: Connection | None = None
        self._idle_s, self._patience_s = _IDLE_S, _FIRST_PATIENCE_S
        self._silent_s = self._unsent_s = 0.0
        self._wanted_from: float | None = None

    def attach(self, link: Connection) -> None:
        self.has_heard.clear()
        self._link, self._silent_s, self.deaf_s = link, self._idle_s, 0.0
        if self._idle_s == _IDLE_S:
            self._send()

    def detach(self, *, was_steady: bool) -> None:
        """A connection may only be slow, so each that fails soon gives the next more time."""
        self._link = self._wanted_from = None
        doubled = min(2 * self._patience_s, KEEPALIVE_S) if self.deaf_s else self._patience_s
        self._patience_s = _FIRST_PATIENCE_S if was_steady else doubled
        if not self.is_proven:
            self._idle_s = min(2 * self._idle_s, _MOST_IDLE_S)

    def catch_up(self) -> None:
        """From any thread."""
        self._wanted_from = clock()
        if self._idle_s == _IDLE_S:
            self._send()

    def takes(self, request: Message) -> bool:
        """Notes any request. True for its own."""
        is_own = request.topic == self._topic and self._token.encode() in request.payload
        if is_own or not self.has_heard.is_set():
            self.is_proven = is_own
            self.has_heard.set()
        self._silent_s = 0.0
        if is_own:
            self._idle_s = _IDLE_S
            self._reach(float(request.body()["id"].removeprefix(self._token)))
        return is_own

    def look(self) -> None:
        self._silent_s, self._unsent_s = self._silent_s + LOOK_S, self._unsent_s + LOOK_S
        wanted_from, is_idle = self._wanted_from, self._silent_s >= self._idle_s
        if self._silent_s > self._idle_s + self._patience_s:
            self._miss()
        elif self._unsent_s >= self._idle_s and (is_idle or wanted_from is not None):
            self._send()
        # Where no echo can show it, the broker is taken to have delivered by now.
        if not self.is_proven and wanted_from is not None:
            self._reach(clock() - _IDLE_S)

    def _miss(self) -> None:
        if self.is_proven and self._link is not None:
            self.deaf_s = self._silent_s - self._idle_s
            return self._link.abort(_DEAF)
        if self._idle_s == _IDLE_S:
            text = "the broker does not return this daemon's own request on %s, so it may hear none"
            log.warning(f"{text}. Let its user read and write that topic", self._topic)
        self._idle_s, self._silent_s = min(4 * self._idle_s, _MOST_IDLE_S), 0.0
        return None

    def _reach(self, sent_at: float) -> None:
        if (wanted_from := self._wanted_from) is not None and sent_at >= wanted_from:
            self._caught_up(sent_at)
            if self._wanted_from == wanted_from:
                self._wanted_from = None

    def _send(self) -> None:
        self._unsent_s = 0.0
        if (link := self._link) is not None:
            link.send(Message.of(self._topic, {"id": f"{self._token} {clock()!r}"}), first=True)
