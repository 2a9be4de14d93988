"""The requests that have been accepted and not yet begun."""

from dataclasses import dataclass

from beamctl.control.beams import Aim, ServedBeam, ServedBeams
from beamctl.control.events import Now, Requested
from beamctl.errors import RefusedError
from beamctl.protocol.requests import Reload, Request, Timed

MOST_WAITING = 64
# A timed request may start this late, and the clock may step by as much while it waits.
MOST_LATE_S = 2
_MOST_AHEAD_S = 3600


@dataclass(eq=False)
class Waiting:
    asked: Requested
    arrived: Now
    at: float | None
    job: int | None = None
    """The computation that it waits for."""
    beams: ServedBeams | None = None
    """Of a reload, once they are loaded."""
    steered_for: tuple[Aim, ServedBeams] | None = None
    steered: ServedBeam | None = None

    def time_left_s(self, now: Now) -> float:
        """Until it may no longer begin. Raises if that is over, or no longer known."""
        step_s = (now.unix - now.monotonic) - (self.arrived.unix - self.arrived.monotonic)
        # A clock that steps back must not give a request more time.
        left_s = check_deadline(self.asked.request, now.unix - min(step_s, 0))
        if self.at is None:
            return left_s
        if abs(step_s) > MOST_LATE_S:
            raise RefusedError(
                "bad_time", f"the daemon's clock stepped by {step_s:+.6g} s while this waited"
            )
        if (late_s := now.unix - self.at) > MOST_LATE_S:
            raise RefusedError("expired", f"its time passed {late_s:.3f} s ago")
        return min(left_s, MOST_LATE_S - late_s)


def check_deadline(request: Request, unix: float) -> float:
    """Returns the seconds that are left."""
    if request.deadline is None:
        return float("inf")
    if unix > request.deadline:
        raise RefusedError("expired", f"the deadline passed {unix - request.deadline:.3f} s ago")
    return request.deadline - unix


class RequestQueue:
    """Requests apply in the order of their arrival. Timed ones wait aside until they are due, and
    a reload until its beams are loaded."""

    def __init__(self) -> None:
        self.waiting: list[Waiting] = []

    def add(self, asked: Requested, now: Now) -> Waiting:
        request = asked.request
        if isinstance(request, Reload) and any(self._is_loading(w) for w in self.waiting):
            raise RefusedError("busy", "a reload is under way")
        if len(self.waiting) >= MOST_WAITING:
            raise RefusedError("busy", f"{MOST_WAITING} requests are already waiting")
        check_deadline(request, now.unix)
        at = request.at if isinstance(request, Timed) else None
        if at is not None and not -MOST_LATE_S <= (ahead_s := at - now.unix) <= _MOST_AHEAD_S:
            raise RefusedError(
                "bad_time",
                f"at is {abs(ahead_s):.6g} s in the {'future' if ahead_s > 0 else 'past'}. It is "
                f"Unix seconds, from {MOST_LATE_S} s ago to {_MOST_AHEAD_S} s ahead. Do the clocks "
                "agree?",
            )
        self.waiting.append(Waiting(asked, now, at))
        return self.waiting[-1]

    def first(self, now: Now) -> Waiting | None:
        due = [w for w in self.waiting if w.at is not None and w.at <= now.unix]
        if due:
            return min(due, key=lambda waiting: waiting.at or 0)
        return next((w for w in self.waiting if w.at is None and not self._is_loading(w)), None)

    def next_due(self, now: Now) -> float:
        """The monotonic time of the next timed request."""
        first = min((w.at for w in self.waiting if w.at is not None), default=float("inf"))
        return now.monotonic + (first - now.unix)

    @staticmethod
    def _is_loading(waiting: Waiting) -> bool:
        return isinstance(waiting.asked.request, Reload) and waiting.beams is None
