"""Tuning the phases for the most or the least at the receiver.

One element's effect is often smaller than the noise, so all move at once. The paths are fitted to
the readings so far, and the next readings are scattered around the best codes for those paths. At
the end, fresh readings of the old codes and the new decide between them.
"""

from collections import deque
from collections.abc import Generator
from typing import Any

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.runs.goals import Goal, Least, Most, chosen
from beamctl.runs.path_fit import PathFit
from beamctl.runs.quick_steering import gains_at
from beamctl.runs.step import SAME_CHANNEL_DB, Ending, Reading, Run, Setting, Step, watched
from beamctl.runs.watch import BenchError, Fault, Watch, check_response

# The readings that decide: this many of each side at least and at most, else a share of all.
_LEAST_CHECKS, _MOST_CHECKS, _CHECK_SHARE = 3, 8, 0.03
# The new codes have to be better by this many standard errors, and by enough to matter.
_CONFIDENCE, _LEAST_GAIN_DB = 2.0, 0.05
# Single readings have to differ by this much to overrule the fit.
_CLEAR_DB = 2.0
# The first share of the readings is taken blind, and the rest in this many batches at most.
_FIRST_SHARE, _FITS = 0.15, 40
# The fit keeps the weights of every reading, in 8 bytes each.
_MOST_WEIGHTS = 1 << 27
# Fresh starts of the fit, by elements times readings. A large array's would trade a rough fit that
# is right for an exact one that is wrong.
_RESTART_WORK, _MOST_RESTARTS = 20_000, 4
# The watch takes two readings, and seven more to tell the noise. With fewer left, it waits.
_WATCH_READINGS = 10
# Its readings come out of the tune's own, so a long tune has longer blocks and no more of them.
_MOST_BLOCKS = 10
# Noise puts a reading this many times the spread of three others away once in 200 tries.
_SPREADS = 8.0


def default_readings(array: ArrayModel) -> int:
    """A path is two unknowns, and levels alone need about twice as many readings as unknowns."""
    return 4 * array.count + 100


def most_readings(array: ArrayModel) -> int:
    return _MOST_WEIGHTS // array.count


def tune(
    array: ArrayModel,
    start: Setting,
    wanted: ComplexArray,
    *,
    seeks_most: bool,
    readings: int,
    max_drop_db: float,
) -> Run:
    """`wanted` is each element's path toward the centre of the beam."""
    gains = gains_at(array, start)
    goal: Goal = Most(gains) if seeks_most else Least(gains, start.phases, wanted, max_drop_db)
    return _Tune(goal, gains, wanted, start, readings).run()


class _Tune:
    def __init__(
        self, goal: Goal, gains: ComplexArray, wanted: ComplexArray, start: Setting, readings: int
    ) -> None:
        self._goal, self._start, self._readings = goal, start, readings
        sizes = np.abs(gains).mean(axis=1)
        self._turns = gains / (sizes[:, None] + 1e-30)
        expected = (wanted if wanted.any() else 1 + 0j) * sizes
        self._sizes, self._model = sizes + 1e-30, np.append(expected, 0)
        self._fit = PathFit(np.abs(expected), readings)
        self._taken: list[tuple[IntArray, Reading]] = []
        """The readings that the fit rests on."""
        self._checked, self._watch = 0, Watch[int](SAME_CHANNEL_DB, block=readings // _MOST_BLOCKS)
        self._levels_db: list[float] = []
        self._rng = np.random.default_rng(0)

    def run(self) -> Run:
        goal, rng = self._goal, self._rng
        checks = int(np.clip(_CHECK_SHARE * self._readings, _LEAST_CHECKS, _MOST_CHECKS))
        learning = self._readings - 2 * checks - 2
        batch = np.vstack(
            [self._start.phases, goal.first(max(int(_FIRST_SHARE * learning), 3), rng)]
        )
        while len(batch):
            yield from self._learn(batch, learning)
            used = len(self._levels_db)
            check_response(self._levels_db if used >= min(learning, 16) else ())
            self._fit.refit(self._guesses())
            paths = self._fit.paths / np.append(self._sizes, 1)
            count = min(max(learning // _FITS, 4), learning - used)
            batch = goal.next(paths, count, used, learning, rng) if count > 0 else batch[:0]
        allowed = (pair for pair in self._taken if goal.allows(pair[0]))
        luckiest = max(
            allowed, key=lambda pair: goal.sign * pair[1].level_db, default=self._taken[0]
        )
        # In a deep null, the parts' own errors can make codes that were read beat the fit's best.
        finalists, merits = (goal.best(paths, rng), luckiest[0]), []
        for codes in finalists:
            merits.append(goal.sign * (yield from self._read(codes)).level_db)
        return (yield from self._decide(finalists[merits[1] > merits[0] + _CLEAR_DB], checks))

    def _learn(self, batch: IntArray, learning: int) -> Generator[Step, Reading, None]:
        waiting, watch = deque(batch), self._watch
        while waiting and len(self._levels_db) < max(learning, len(batch)):
            reading = yield from self._read(codes := waiting.popleft())
            watch.note(len(self._taken), reading.size)
            self._taken.append((codes, reading))
            self._fit.add(chosen(self._turns, codes), *reading)
            if watch.is_due and len(self._levels_db) + _WATCH_READINGS <= learning:
                if not (yield from watched(watch.check(), lambda n: self._read(self._taken[n][0]))):
                    waiting.extendleft(codes for codes, _ in self._taken[self._checked :][::-1])
                    self._drop_unchecked()
                self._checked = len(self._taken)
        if not self._taken:
            raise watch.passed[-1]

    def _drop_unchecked(self) -> None:
        del self._taken[self._checked :]
        self._fit = PathFit(np.abs(self._model[:-1]), self._readings)
        for codes, reading in self._taken:
            self._fit.add(chosen(self._turns, codes), *reading)

    def _check_start(self, levels_db: FloatArray) -> None:
        """The old codes were read first of all, so their last readings are a reference too."""
        sizes, first = 10 ** (levels_db / 20), self._taken[0][1].size
        now = float(np.median(sizes))
        if not self._watch.agree(first, now, _SPREADS * float(np.ptp(sizes))):
            raise BenchError(Fault.CHANGED, now, first)

    def _guesses(self) -> list[ComplexArray]:
        fit, count = self._fit, len(self._model)
        restarts = min(_RESTART_WORK // (count * fit.count), _MOST_RESTARTS)
        noise = self._rng.normal(size=(restarts, count, 2)) @ [1, 1j] * np.abs(self._model)
        return [*noise, *([] if fit.paths.any() else [self._model + 1e-9])]

    def _decide(self, codes: IntArray, checks: int) -> Run:
        """The two take turns, so that a drift cannot favour one."""
        levels: FloatArray = np.empty((checks, 2))
        for check, side in np.ndindex(checks, 2):
            side = side ^ check % 2
            levels[check, side] = (yield from self._read(codes if side else self._start.phases))[0]
        self._check_start(levels[:, 0])
        before_db, after_db = levels.mean(axis=0)
        error_db = np.sqrt(levels.var(axis=0, ddof=1).sum() / checks)
        is_better = bool(
            self._goal.sign * (after_db - before_db) > max(_CONFIDENCE * error_db, _LEAST_GAIN_DB)
        )
        reply = {
            "before_db": round(float(before_db), 2),
            "after_db": round(float(after_db if is_better else before_db), 2),
            "improved": is_better,
            "readings": len(self._levels_db),
            "levels_db": [round(level, 2) for level in self._levels_db],
        }
        return Ending(Setting(self._start.attenuators, codes) if is_better else None, reply)

    def _read(self, codes: IntArray) -> Generator[Step, Reading, Reading]:
        if len(self._levels_db) >= self._readings:
            # The watch has used them up.
            raise self._watch.passed[-1] if self._watch.passed else BenchError(Fault.UNSTEADY)
        reading = yield Step(Setting(self._start.attenuators, codes), self._progress)
        self._levels_db.append(reading.level_db)
        return reading

    def _progress(self) -> dict[str, Any]:
        latest = {"level_db": round(self._levels_db[-1], 2)} if self._levels_db else {}
        return {"done": len(self._levels_db), "total": self._readings} | latest
