"""The readings at every azimuth of a cut, under the watch.

A turntable is slow to go back, so the references wait for the end. On its way back it stops where
the cut looks doubtful, at places spread over the rest, and last at the strongest. A stop that was
wrong by itself is read again. If its neighbours are wrong too, the whole cut is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, median_filter, minimum_filter1d

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import BeamctlError, warn
from beamctl.measurement.readings import SAME_BENCH_DB
from beamctl.measurement.recorder import Recorder
from beamctl.runs.watch import Asking, BenchError, Fault, Outcome, Watch, answered

Cell = tuple[int, int]
"""A stop, and which of its readings."""
_AWAY = -1, -1
# The share of the stops that are visited again.
_SHARE = 0.09
# Half the power is more than a drift, or an array that was turned back by hand, explains.
_SPOILT_DB = 3.0
# Single stops may be read again this often, and the whole cut once.
_ROUNDS = 5
# At 8 steps to a lobe, a smooth cut's power is within this share of what its neighbours predict.
_ROUGH = 0.06
# A wild reading's neighbours misfit by 4/6 as much as itself, and the two sides of a step alike.
_CREST = 0.7
# This many stops in a row that are equal, or under this share of the peak, may be no readings.
_STRETCH, _FLOOR = 3, 10 ** (-45 / 20)
# A coarse step passes for noise, which is therefore taken to be this share of the peak at most.
_MOST_NOISE, _SIGMAS = 0.005, 5.0
# How far from its earlier place a turntable may stand, and an array that a person has turned.
_PLAY_DEG, _BY_HAND_DEG = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Cut:
    azimuths_deg: FloatArray
    """As the turntable read them."""
    readings: ComplexArray
    """By stop."""
    drift_db: float
    """By how much the level moved meanwhile, if that is more than the same bench's does."""


class Stops:
    """`take` gives a stop's readings through the recorder, and `again` one of them afresh."""

    def __init__(
        self,
        recorder: Recorder,
        targets_deg: Sequence[float],
        take: Callable[[], ComplexArray],
        again: Callable[[int], complex],
    ) -> None:
        self._recorder, self._targets, self._take, self._again = recorder, targets_deg, take, again
        self._watch = Watch[Cell](SAME_BENCH_DB, [_AWAY])
        self._stands_at: int | None = None

    def read(self) -> Cut:
        recorder = self._recorder
        if earlier := [azimuth for azimuth in self._targets if recorder.has_been_at(azimuth)]:
            self._check_resumption(earlier)
        try:
            return self._read_checked()
        except BenchError as error:
            # Nothing tells which readings are spoilt, so none may be resumed.
            recorder.journal.forget("")
            raise recorder.rig.blamed(error, "The readings are discarded.") from None

    def _read_checked(self) -> Cut:
        recorder, done, is_second = self._recorder, self._recorder.done, False
        for _ in range(_ROUNDS):
            recorder.done = done
            azimuths, readings = self._stops(self._targets)
            wild, error = self._answered(self._inspect(sizes := np.abs(readings)))
            if error is None and not wild:
                return Cut(azimuths, readings, 0.0)
            if error is not None:
                change_db = self._answered(self._recover(sizes, error))
                if is_second:
                    return Cut(azimuths, readings, _drift_db(error, change_db))
                is_second, wild = True, list(range(len(azimuths)))
            recorder.mended.append(error or BenchError(Fault.UNSTEADY))
            recorder.journal.forget(*(f"at {self._targets[stop]:g} " for stop in wild))
        raise BenchError(Fault.UNSTEADY)

    def _stops(self, targets_deg: Sequence[float]) -> tuple[FloatArray, ComplexArray]:
        stops = [self._recorder.at(azimuth, self._take) for azimuth in targets_deg]
        azimuths, readings = (np.array(column) for column in zip(*stops, strict=True))
        self._stands_at = None
        for stop in range(len(stops))[-_STRETCH:]:
            self._watch.note(_AWAY, float(np.abs(readings[stop]).max()))
        return azimuths, readings

    def _check_resumption(self, earlier_deg: list[float]) -> None:
        done, sizes = self._recorder.done, np.abs(self._stops(earlier_deg)[1])
        self._recorder.done, (stop, column) = done, _strongest(sizes)
        cell = self._targets.index(earlier_deg[stop]), column
        reference = cell, float(sizes[stop, column]), float(self._slack(sizes)[stop, column])
        try:
            if self._answered(self._watch.compare(*reference))[1]:
                self._answered(self._watch.recover(*reference))
        except BenchError as error:
            raise self._recorder.not_resumed(error) from None

    def _inspect(self, sizes: FloatArray) -> Asking[Cell, tuple[list[int], BenchError | None]]:
        """The stops that are wrong by themselves, or what is wrong with more."""
        watch, slack, wild, now = self._watch, self._slack(sizes), [], 0j

        def fault_at(cell: Cell) -> Asking[Cell, BenchError | None]:
            nonlocal now
            now, error = yield from watch.compare(cell, sizes[cell], slack[cell])
            # Then it was this reading that was wild, and the stop's own is right.
            return None if error and error.fault is Fault.UNSTEADY else error

        for stop, column in _visits(sizes):
            if (error := (yield from fault_at((stop, column)))) is None:
                continue
            # Of a drift that is just over the limit, the neighbours may show nothing.
            is_slight = abs(error.change_db) < 2 * SAME_BENCH_DB
            if is_slight or error.fault in (Fault.FROZEN, Fault.BEHIND):
                return [], error
            for beside in {max(stop - 1, 0), min(stop + 1, len(sizes) - 1)} - {stop}:
                if (yield from fault_at((beside, column))):
                    return [], error
            wild.append(stop)
        if not wild:
            watch.check_signal(now, sizes)
        return wild, None

    def _recover(self, sizes: FloatArray, error: BenchError) -> Asking[Cell, float]:
        """Whether the bench is fit to go on, and by how many dB its level has changed."""
        cell = _strongest(sizes)
        slack = (1 - 10 ** ((SAME_BENCH_DB - _SPOILT_DB) / 20)) * sizes[cell]
        now = yield from self._watch.recover(cell, sizes[cell], slack)
        return BenchError(error.fault, now, sizes[cell]).change_db

    def _slack(self, sizes: FloatArray) -> FloatArray:
        """What noise, and an array that does not come back to quite the same place, explain."""
        if len(sizes) < 5:
            return np.zeros_like(sizes)
        play_deg = _BY_HAND_DEG if self._recorder.rig.needs_a_person else _PLAY_DEG
        step_deg = self._targets[1] - self._targets[0]
        steps = np.abs(np.diff(sizes, axis=0, append=sizes[-2:-1]))
        slopes = median_filter(steps, (7, 1), mode="mirror") / step_deg
        # The fourth difference of white noise has √70 times its size, and a median of 0.67 of that.
        noise = np.median(np.abs(np.diff(sizes, 4, axis=0))) / (0.67 * np.sqrt(70))
        stop, column = _strongest(sizes)
        noise = min(noise, _MOST_NOISE * sizes[stop, column])
        slack = play_deg * slopes + _SIGMAS * np.sqrt(2) * noise
        # On the crest there is no slope, and noise counts for least.
        beside = stop + np.array([-1, 1]) * play_deg / step_deg
        lowest = np.interp(beside, np.arange(len(sizes)), sizes[:, column]).min()
        slack[stop, column] = max(sizes[stop, column] - lowest, 0)
        return np.asarray(slack)

    def _answered(self, asking: Asking[Cell, Outcome]) -> Outcome:
        return answered(asking, self._size_of, self._recorder.rig.reopen)

    def _size_of(self, cell: Cell) -> float:
        if cell == _AWAY:
            return abs(self._recorder.read(self._recorder.others[0]))
        if cell[0] != self._stands_at:
            self._recorder.come_back(self._targets[cell[0]])
            self._stands_at = cell[0]
        return abs(self._again(cell[1]))


def check_drift(cut: Cut, margin_db: float = np.inf) -> None:
    if not cut.drift_db:
        return
    moved = f"The instrument's level moved by {cut.drift_db:+.1f} dB during the cut"
    if abs(margin_db) < abs(cut.drift_db):
        raise BeamctlError(
            f"{moved}, which is more than the beam's margin, so there is no verdict. Let the "
            "source warm up."
        )
    warn(f"{moved}, so its levels may be out by as much. Let the source warm up.")


def _drift_db(error: BenchError, at_strongest_db: float) -> float:
    """Where a second cut fails too, only a slow drift leaves it of any use."""
    if error.fault is not Fault.CHANGED or abs(error.change_db) > _SPOILT_DB:
        raise error
    return max(error.change_db, at_strongest_db, key=abs)


def _strongest(sizes: FloatArray) -> Cell:
    """A wild reading, which stands far over both of its neighbours, is passed over."""
    beside = np.pad(sizes, ((1, 1), (0, 0)), mode="reflect" if len(sizes) > 1 else "edge")
    is_wild = sizes > 2 * np.maximum(beside[:-2], beside[2:])
    return _strongest_in(np.where(is_wild, 0, sizes), 0, len(sizes))


def _visits(sizes: FloatArray) -> list[Cell]:
    """In the order of the way back. A visit takes one of a stop's readings."""
    strongest, count = _strongest(sizes), int(_SHARE * len(sizes))
    stretches, rough = _stretches(sizes), _rough(sizes)
    doubtful = dict.fromkeys([*rough[:2], *stretches[:1], *rough[2:4], *stretches, *rough])
    cells = [cell for cell in doubtful if cell != strongest]
    # One visit is kept for the earliest stops, which have had longest to go wrong.
    cells = cells[: max(count - 2, 0) * min(sizes.shape[1], 4)]
    if count > 1:
        cells.append(_strongest_in(sizes, 0, max(min(len(sizes) // 6, strongest[0]), 1)))
    while len({stop for stop, _ in cells}) < count - 1:
        cells.append(_in_widest_gap(sizes, [strongest, *cells]))
    return [*sorted(set(cells) - {strongest}, reverse=True), strongest]


def _in_widest_gap(sizes: FloatArray, visited: list[Cell]) -> Cell:
    """In the middle half of it."""
    ends = np.array([-1, *sorted({stop for stop, _ in visited}), len(sizes)])
    widest = int(np.diff(ends).argmax())
    quarter = (ends[widest + 1] - ends[widest] - 1) // 4
    return _strongest_in(sizes, ends[widest] + 1 + quarter, ends[widest + 1] - quarter)


def _strongest_in(sizes: FloatArray, first: int, end: int) -> Cell:
    stop, column = np.unravel_index(sizes[first:end].argmax(), sizes[first:end].shape)
    return int(first + stop), int(column)


def _rough(sizes: FloatArray) -> list[Cell]:
    """Where the power is not what the neighbours predict, the worst first. Power has no kink in a
    null, as size has."""
    if len(sizes) < 5:
        return []
    power = sizes**2
    misfits = np.abs(np.diff(power, 4, axis=0)) / 6
    # The two stops at each end have only the one difference that takes them in.
    misfits = np.pad(misfits, ((2, 2), (0, 0)), mode="edge")
    floor = (_FLOOR * sizes[_strongest(sizes)]) ** 2
    scores = misfits / (maximum_filter1d(power, 5, axis=0) + 10 * floor + 1e-300)
    scores[misfits < _CREST * maximum_filter1d(misfits, 3, axis=0)] = 0
    worst, columns = scores.max(axis=1), scores.argmax(axis=1)
    stops = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > _ROUGH)]
    return list(zip(stops.tolist(), columns[stops].tolist(), strict=True))


def _stretches(sizes: FloatArray) -> list[Cell]:
    """The middle of each row of stops that a frozen instrument or a lost source would give, the
    longest first."""
    highest = sizes.max(axis=1)
    top, bottom = (f(highest, _STRETCH) for f in (maximum_filter1d, minimum_filter1d))
    rows = [row for (row,) in find_objects(label((top == bottom) | (top < _FLOOR * top.max()))[0])]
    column = _strongest(sizes)[1]
    rows.sort(key=lambda row: row.start - row.stop)
    return [((row.start + row.stop - 1) // 2, column) for row in rows]
