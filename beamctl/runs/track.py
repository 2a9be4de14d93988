"""Finding the strongest source, and keeping the beam on it.

A search reads a grid over the field of view. Then the beam is put a little to each side of the
bearing in turn, which is sequential lobing. The difference of the two levels is the pointing error,
and an alpha-beta filter follows that.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import RefusedError
from beamctl.runs.quick_steering import QuickSteering, paths_toward
from beamctl.runs.step import SAME_CHANNEL_DB, Angles, Reading, Run, Setting, Step, watched
from beamctl.runs.watch import Fault, Watch, check_response

# In beamwidths. A source between four points of the grid is then 3 dB down at worst.
_GRID_STEP = 0.7
# In beamwidths. It costs 12 × 0.15² = 0.27 dB, and an error of a tenth shows as 0.7 dB.
_OFFSET = 0.15
_ALPHA, _BETA = 0.5, 0.05
# In beamwidths. A larger error is noise, or is not on the main lobe.
_MOST_ERROR, _MOST_RATE = 0.5, 0.2
# The source is lost after this many rounds in a row that are so far under the usual level.
_LOST_ROUNDS, _LOST_DB = 3, 8.0
# The usual level rises to a new one at once, and sinks by this share of the gap in each round.
_SINKING = 0.01
# A receiver that has given one level this often may be stuck, which a search will show.
_MOST_EQUAL = 200
# A source stands this far over the search's median, when it is read again. Few elements give less.
_CONTRAST_DB, _CHECKS = 6.0, 3


class Track:
    def __init__(self, steering: QuickSteering) -> None:
        self._steering, view = steering, steering.array.view
        self._limits = np.array([view.azimuth_deg, view.elevation_deg], float)
        self._grid = self._search_grid()
        self._bearing = np.array(steering.centre, float)
        self._is_searching, self._searches, self._equal = True, 0, 0
        self._level_db: float | None = None
        self._rest: Setting | None = None
        self._rest_aim = steering.centre
        self._reply: dict[str, Any] | None = None

    def run(self) -> Run:
        while True:
            if (level_db := (yield from self._search())) is not None:
                is_first = self._rest is None
                self._confirm_bearing()
                self._is_searching, self._level_db = False, level_db
                self._reply = self._bearing_told() if is_first else None
                yield from self._follow(level_db)
            elif self._rest is None:
                raise RefusedError("no_source", "no direction stands out. Is the source on?")

    def _search(self) -> Generator[Step, Reading, float | None]:
        self._is_searching, self._searches = True, self._searches + 1
        levels = []
        for aim in self._grid:
            levels.append((yield from self._read(aim)))
        check_response(levels)
        best, again = self._grid[int(np.argmax(levels))], []
        yield from self._check_bench(levels)
        for _ in range(_CHECKS):
            again.append((yield from self._read(best)))
        contrast_db = min(_CONTRAST_DB, 5 * np.log10(self._steering.array.count))
        if len(levels) > _CHECKS and np.mean(again) < np.median(levels) + contrast_db:
            return None
        self._bearing = np.array(best)
        # The grid is coarse, and the reply should not be.
        for _ in range(_CHECKS):
            errors, _, _ = yield from self._round()
            self._move(errors)
        return (yield from self._read(self._aim()))

    def _check_bench(self, levels_db: list[float]) -> Generator[Step, Reading, None]:
        """The source may move or go, so only an instrument that is behind ends a track."""
        watch, sizes = Watch[Angles](SAME_CHANNEL_DB), 10 ** (np.array(levels_db) / 20)
        watch.note(self._grid[-1], sizes[-1])
        best = self._grid[int(sizes.argmax())], sizes.max()
        for reopen in (False, True):
            error = (yield from watched(watch.compare(*best, reopen=reopen), self._read))[1]
            if error is None or error.fault is not Fault.BEHIND:
                return
        assert error is not None
        raise error

    def _follow(self, usual_db: float) -> Generator[Step, Reading, None]:
        rate, low_rounds, self._equal = np.zeros(2), 0, 0
        while low_rounds < _LOST_ROUNDS and self._equal < _MOST_EQUAL:
            errors, widths, level_db = yield from self._round()
            low_rounds = low_rounds + 1 if level_db < usual_db - _LOST_DB else 0
            if not low_rounds:
                usual_db = max(level_db, usual_db + _SINKING * (level_db - usual_db))
                rate = np.clip(rate + _BETA * errors, -_MOST_RATE * widths, _MOST_RATE * widths)
                self._move(_ALPHA * errors + rate)
                self._confirm_bearing()

    def _confirm_bearing(self) -> None:
        self._rest_aim = self._aim()
        self._rest = self._steering.toward(self._rest_aim)

    def _round(self) -> Generator[Step, Reading, tuple[FloatArray, FloatArray, float]]:
        """The pointing errors and the widths in degrees, and the mean level."""
        widths, errors, levels = self._widths(self._aim()), np.zeros(2), []
        for axis in np.flatnonzero(widths):
            offset = _OFFSET * widths[axis] * np.eye(2)[axis]
            for side in (offset, -offset):
                levels.append((yield from self._read(self._aim(side))))
            # A level falls by 12 (e / width)² dB.
            error = (levels[-2] - levels[-1]) / (48 * _OFFSET)
            errors[axis] = widths[axis] * np.clip(error, -_MOST_ERROR, _MOST_ERROR)
        if not levels:
            levels.append((yield from self._read(self._aim())))
        return errors, widths, float(np.mean(levels))

    def _read(self, aim: Angles) -> Generator[Step, Reading, float]:
        reply, self._reply = self._reply, None
        reading = yield Step(self._steering.toward(aim), self._progress, self._rest, reply)
        self._equal = self._equal + 1 if reading.level_db == self._level_db else 0
        self._level_db = reading.level_db
        return reading.level_db

    def _widths(self, aim: Angles) -> FloatArray:
        """0 along an axis on which there is nothing to find."""
        widths = self._steering.widths_deg(aim)
        return np.where(np.isfinite(widths) & (np.ptp(self._limits, axis=1) > 0), widths, 0)

    def _move(self, by_deg: FloatArray) -> None:
        self._bearing = np.array(self._aim(by_deg))

    def _aim(self, offset_deg: FloatArray | float = 0.0) -> Angles:
        return self._within_view(self._bearing + offset_deg)

    def _within_view(self, aim: FloatArray) -> Angles:
        left, right = self._limits[0]
        if right - left >= 360:
            aim[0] = (aim[0] - left) % 360 + left
        azimuth, elevation = np.clip(aim, *self._limits.T).round(2) + 0.0
        return float(azimuth), float(elevation)

    def _search_grid(self) -> list[Angles]:
        centre, array = self._steering.centre, self._steering.array
        rows = [(centre[0], elevation) for _, elevation in self._line(centre, 1)]
        grid = [aim for row in rows for aim in self._line(row, 0)]
        return [aim for aim in grid if paths_toward(array, aim).any()]

    def _line(self, through: Angles, axis: int) -> list[Angles]:
        """Outward from that point, in steps that widen with the beam."""
        found = [through]
        for side in (-1, 1):
            aim = list(through)
            while step := self._widths((aim[0], aim[1]))[axis] * _GRID_STEP:
                aim[axis] = round(float(aim[axis] + side * step), 2)
                if not self._limits[axis, 0] <= aim[axis] <= self._limits[axis, 1]:
                    break
                found.append((aim[0], aim[1]))
        return sorted(found)

    def _bearing_told(self) -> dict[str, Any]:
        """Of the codes that `stop` would leave. A search's own bearing is not confirmed yet."""
        aim = self._rest_aim
        azimuth, elevation = self._within_view(aim + self._steering.squint_deg(aim))
        level_db = None if self._level_db is None else round(self._level_db, 2)
        return {"azimuth_deg": azimuth, "elevation_deg": elevation, "level_db": level_db}

    def _progress(self) -> dict[str, Any]:
        told = {} if self._rest is None else self._bearing_told()
        return {"searching": self._is_searching, "searches": self._searches} | told
