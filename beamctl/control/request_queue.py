"""The requests that have been accepted and not yet begun."""

from typing import Any

from beamctl.control.events import Now
from beamctl.control.handlers.base import MOST_LATE_S, Handler
from beamctl.errors import RefusedError

MOST_WAITING = 64
_MOST_AHEAD_S = 3600


class RequestQueue:
    """Requests apply in the order of their arrival. Timed ones wait aside until they are due, and
    a reload until its beams are loaded."""

    def __init__(self) -> None:
        self.waiting: list[Handler[Any]] = []

    def check(self, handler: Handler[Any], now: Now) -> None:
        if len(self.waiting) >= MOST_WAITING:
            raise RefusedError("busy", f"{MOST_WAITING} requests are already waiting")
        at = handler.at
        if at is not None and not -MOST_LATE_S <= (ahead_s := at - now.unix) <= _MOST_AHEAD_S:
            raise RefusedError(
                "bad_time",
                f"at is {abs(ahead_s):.6g} s in the {'future' if ahead_s > 0 else 'past'}. It is "
                f"Unix seconds, from {MOST_LATE_S} s ago to {_MOST_AHEAD_S} s ahead. Do the clocks "
                "agree?",
            )

    def first(self, now: Now) -> Handler[Any] | None:
        due = [w for w in self.waiting if w.at is not None and w.at <= now.unix]
        if due:
            return min(due, key=lambda waiting: waiting.at or 0)
        return next((waiting for waiting in self.waiting if not waiting.lets_others_pass), None)

    def next_due(self, now: Now) -> float:
        """The monotonic time of the next timed request."""
        first = min((w.at for w in self.waiting if w.at is not None), default=float("inf"))
        return now.monotonic + (first - now.unix)
