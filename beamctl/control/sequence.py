"""A sequence of beams under way. Every step is timed from its start, so no error adds up."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from beamctl.control.beams import ServedBeam


class RunningSequence:
    """`passes` is None for no end. Times are monotonic."""

    def __init__(
        self, steps: Sequence[tuple[ServedBeam, float]], passes: int | None, start: float
    ) -> None:
        self._beams = [beam for beam, _ in steps]
        *self._offsets, self._period = accumulate((dwell for _, dwell in steps), initial=0.0)
        self._passes, self._start = passes, start
        self._count = None if passes is None else passes * len(steps)
        self._current = self._skipped = 0

    @property
    def beam(self) -> ServedBeam:
        return self._beams[self._current % len(self._beams)]

    @property
    def due(self) -> float:
        """When the present step's dwell ends."""
        laps, step = divmod(self._current + 1, len(self._beams))
        return self._start + laps * self._period + self._offsets[step]

    def advance(self, now: float) -> bool:
        """Moves to the step whose time it is, past any that were missed. False at the end.
        The last step is never missed, so a sequence always ends on the beam that it names."""
        if self._current + 1 == self._count:
            return False
        laps, within = divmod(now - self._start, self._period)
        reached = int(laps) * len(self._beams) + bisect_right(self._offsets, within) - 1
        reached = max(reached, self._current + 1)
        if self._count is not None:
            reached = min(reached, self._count - 1)
        self._skipped += reached - self._current - 1
        self._current = reached
        return True

    def progress(self) -> dict[str, Any]:
        laps, step = divmod(self._current, len(self._beams))
        return {
            "step": step + 1,
            "steps": len(self._beams),
            "pass": laps + 1,
            "passes": self._passes,
            "skipped": self._skipped,
        }
