"""The requests that the broker has taken, and the daemon has not read yet.

They matter twice. After the process has stood still, a safe may be among them, so nothing begins
until all are read. And a safe from the state folder has passed them, so they are cancelled.
"""

from collections.abc import Callable

from beamctl.control.actions import Action, CatchUp

# The broker's session gives up a silent connection sooner. This is for a session that does not.
_MOST_S = 12.0


class Backlog:
    """Times are monotonic."""

    def __init__(self, emit: Callable[[Action], None]) -> None:
        self.is_connected = self.precedes_safe = False
        self.is_cut_off = False
        """The connection ended before it was read, so what it still delivers may be outdated."""
        self.since: float | None = None
        """None while there is no reason to think that there is any."""
        self._emit, self._until = emit, 0.0

    @property
    def give_up_at(self) -> float:
        return float("inf") if self.since is None else self._until + _MOST_S

    def note_connected(self) -> None:
        self.is_connected, self.is_cut_off = True, False

    def note_lost(self) -> None:
        self.is_connected, self.is_cut_off = False, self.since is not None

    def open(self, now: float, *, precedes_safe: bool = False) -> None:
        if self.is_connected:
            self.since, self._until = now if self.since is None else self.since, now
            self.precedes_safe |= precedes_safe
            self._emit(CatchUp())
        else:
            self.is_cut_off = True

    def close(self, up_to: float = float("inf")) -> None:
        if up_to >= self._until:
            self.since, self.precedes_safe = None, False
