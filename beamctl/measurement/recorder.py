"""Taking a rig's readings under the watch. What the journal holds is not read again."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, IntArray
from beamctl.errors import BeamctlError, warn
from beamctl.measurement.halves import Halves
from beamctl.measurement.journal import Journal
from beamctl.measurement.outliers import Outliers
from beamctl.measurement.readings import (
    SAME_BENCH_DB,
    Active,
    Read,
    Solution,
    active_of,
    codes_of,
    contrasts,
)
from beamctl.measurement.rig import Rig
from beamctl.profile.profile import digest
from beamctl.runs.watch import Asking, BenchError, Fault, Outcome, Watch, answered

Progress = Callable[[float], None]
Setting = tuple[Active, bool]
"""Codes, and whether the phase is wanted where that takes more than one reading."""
_REFERENCE = "reference "
# A wild reading can hide another, which then shows in the next solution.
_MOST_REVISIONS = 4


class _RetakeError(Exception):
    """The latest readings have left the journal, so whatever rests on them has to start again."""


class Recorder:
    """`plan` is whatever else has to be the same for a journal to be resumed."""

    def __init__(self, rig: Rig, journal_path: Path, total: int, *plan: object) -> None:
        self.rig, self.total, station = rig, total, rig.station
        setup = [
            station.profile.array_fingerprint,
            [(b.driver, b.attenuators, b.phase_shifters) for b in station.file.boards],
            rig.probe.table.model_dump(
                include={"driver", "azimuth_deg", "elevation_deg", "distance_m", "unit"}
            ),
            *plan,
            *rig.probe.kind.settings,
        ]
        if (turntable := station.file.positioner) is not None:
            setup.append([turntable.zero_deg, turntable.clockwise])
        self.journal = Journal(journal_path, digest(setup))
        self.earlier = sum(":" in key for key in self.journal.readings)
        """How many of `total` the journal holds. Its other entries have no colon in their keys."""
        self.done = 0
        """How many of `total` it has. Those that the watch takes do not count."""
        self.mended: list[BenchError] = []
        self.others = contrasts(station.profile.array.parts)
        self._seen: Counter[Active] = Counter()
        self._used: list[tuple[str, Active]] = []
        """The key and the codes of each reading in the solution that is under way."""
        self._watch: Watch[Setting] | None = None
        self._stop, self._halves = "", self._new_halves()
        self._azimuth_deg: float | None = None
        """Where the probe has to be for the next reading, if it is not there yet."""
        self.stands_deg = rig.probe.table.azimuth_deg

    @contextlib.contextmanager
    def running(self, azimuths_deg: Sequence[float], progress: Progress) -> Iterator[None]:
        """`progress` gets the share done of the readings that were still to take."""
        self._progress, self._share = progress, 0.0
        with self.rig.opened(azimuths_deg), self.journal:
            try:
                yield
            except BenchError as error:
                if error.spoils_all:
                    self.journal.forget(self._stop if self._watch else "")
                raise self.rig.blamed(error) from None
        warn_of_mended(self.mended)
        # Dead elements are passed over, so there may have been fewer readings than planned.
        progress(1.0)

    def go_to(self, azimuth_deg: float, stop: str) -> None:
        """The readings that follow are filed under `stop`. The turn waits for the first of them
        that the journal lacks."""
        self._stop, self._azimuth_deg, self._halves = f"{stop} ", azimuth_deg, self._new_halves()
        self._watch = None
        self._seen.clear()

    def at(
        self, azimuth_deg: float, take: Callable[[], ComplexArray]
    ) -> tuple[float, ComplexArray]:
        """The azimuth that was reached, and the readings there. A turntable never comes back to
        quite the same place, so these are resumed all together or not at all."""
        self.go_to(azimuth_deg, f"at {azimuth_deg:g}")
        if not self.has_been_at(azimuth_deg):
            self.journal.forget(self._stop)
        readings = take()
        return self._recall("azimuth", lambda: self.stands_deg).real, readings

    def come_back(self, azimuth_deg: float) -> None:
        """For readings that owe nothing to the journal."""
        self.journal.forget("again ")
        self.go_to(azimuth_deg, "again")
        self._arrive()

    def has_been_at(self, azimuth_deg: float) -> bool:
        return f"at {azimuth_deg:g} azimuth" in self.journal.readings

    def solved(
        self, solve: Callable[[Read], Solution], paths: ComplexArray, *, may_restart: bool = False
    ) -> Solution:
        """From readings at one stop, all of which stand. With `may_restart`, those of an earlier
        run are taken anew if the bench has changed since."""
        self._watch, done, revisions = self._new_watch(), self.done, 0
        self._resume(self._watch, may_restart=may_restart)
        while True:
            self.done, self._used = done, []
            self._seen.clear()
            with contextlib.suppress(_RetakeError):
                try:
                    solution = solve(self.fields)
                except BenchError as error:
                    if error.spoils_all:
                        self._check()
                    raise
                self._check()
                if revisions == _MOST_REVISIONS or not self._revise(self._watch, solution, paths):
                    return solution
                revisions += 1
                self._check()

    def fields(self, settings: Sequence[Active]) -> ComplexArray:
        """With their phases, if the instrument has any way to find them."""
        values = []
        for active in settings:
            self._seen[active] += 1
            key = f"{self._seen[active]}:{_text_of(active)}"
            is_new = self._stop + key not in self.journal.readings
            values.append(self._counted(key, partial(self.read, active)))
            if self._watch is not None:
                self._used.append((self._stop + key, active))
                if is_new:
                    self._watch.note((active, True), values[-1])
                if self._watch.is_due:
                    self._check()
        return np.array(values)

    def level(self, attenuators: Sequence[int], phases: Sequence[int]) -> ComplexArray:
        """One plain reading."""
        return np.array([self._counted("beam:", lambda: self.rig.read(attenuators, phases))])

    def fresh(self, attenuators: IntArray, phases: IntArray, *, phased: bool) -> ComplexArray:
        """One for each row of codes. They are never taken from the journal."""
        watch, rows = self._watch or self._new_watch(), zip(attenuators, phases, strict=True)
        series = watch.series([(active_of(*codes), phased) for codes in rows])
        try:
            readings = self._answered(watch, series)
        except BenchError as error:
            if self._watch is None:
                # The journal has nothing from this stop, and the fault says nothing of the others.
                raise self.rig.blamed(error) from None
            raise
        self._count(len(readings))
        return np.array(readings)

    def read(self, active: Active, phased: bool = True) -> complex:
        """One reading, for no journal."""
        self._arrive()
        if phased and self._halves is not None:
            return self._halves.field(active)
        return self.rig.read(*codes_of(active, self.rig.station.profile.array.parts))

    def not_resumed(self, error: BenchError) -> BeamctlError:
        return self.rig.blamed(
            error, "If the bench cannot be as it was before the interruption, pass --restart."
        )

    def _new_watch(self) -> Watch[Setting]:
        return Watch(SAME_BENCH_DB, [(active, True) for active in self.others])

    def _resume(self, watch: Watch[Setting], *, may_restart: bool) -> None:
        """A journal that has no reference yet is held to its strongest reading."""
        held = self.journal.readings
        own = [key for key in held if key.startswith(self._stop)]
        if references := [key for key in own if _REFERENCE in key]:
            self._drop_unchecked()
        readings = sorted((key for key in own if ":" in key), key=lambda key: abs(held.get(key, 0)))
        if not (keys := references or readings):
            return
        codes = re.findall(r"(\d+),(\d+),(\d+)", keys[-1])
        active = tuple((int(n) - 1, int(a), int(p)) for n, a, p in codes)
        watch.reference = (active, True), held[keys[-1]]
        try:
            self._answered(watch, watch.check())
        except BenchError as error:
            if not may_restart:
                raise self.not_resumed(error) from None
            self.journal.forget(self._stop)
            self._watch, self._halves = self._new_watch(), self._new_halves()

    def _check(self) -> None:
        """The journal gets the reference, which vouches for all that stands before it."""
        if (watch := self._watch) is None or not watch.has_unchecked:
            return
        try:
            stands = self._answered(watch, watch.check())
        except BenchError:
            self._drop_unchecked()
            raise
        if not stands:
            self._drop_unchecked()
            raise _RetakeError
        assert watch.reference is not None
        (active, _), field = watch.reference
        self.journal.add(f"{self._stop}{_REFERENCE}{_text_of(active)}", field)

    def _drop_unchecked(self) -> None:
        own = [key for key in self.journal.readings if key.startswith(self._stop)]
        checked = [n for n, key in enumerate(own, 1) if key.startswith(self._stop + _REFERENCE)]
        self.journal.drop(own[max(checked, default=0) :])
        self._halves = self._new_halves()

    def _revise(self, watch: Watch[Setting], solution: Solution, paths: ComplexArray) -> bool:
        """Reads the doubtful ones again. Returns whether any was wrong."""
        (keys, settings), held = zip(*self._used, strict=True), self.journal.readings
        nominal, has_phase = self.rig.station.profile.array.parts, self.rig.probe.gives_phase
        readings = np.array([held[key] for key in keys])
        suspects = Outliers(solution, nominal, settings, readings, has_phase=has_phase)
        asking = suspects.settle(watch, [(active, True) for active in settings], paths)
        replaced, dropped = self._answered(watch, asking)
        for place, field in replaced.items():
            self.journal.add(keys[place], field)
        self.journal.drop([keys[place] for place in dropped])
        self.mended += [BenchError(Fault.UNSTEADY)] * bool(replaced)
        return bool(replaced)

    def _answered(self, watch: Watch[Setting], asking: Asking[Setting, Outcome]) -> Outcome:
        outcome = answered(asking, lambda setting: self.read(*setting), self.rig.reopen)
        self.mended, watch.passed = self.mended + watch.passed, []
        return outcome

    def _new_halves(self) -> Halves | None:
        return Halves(self.rig, self._recall) if self.rig.probe.kind.has_two_halves else None

    def _counted(self, key: str, take: Callable[[], complex]) -> complex:
        value = self._recall(key, take)
        self._count()
        return value

    def _recall(self, key: str, take: Callable[[], complex]) -> complex:
        if (key := self._stop + key) not in self.journal.readings:
            self._arrive()
            self.journal.add(key, complex(take()))
        return self.journal.readings[key]

    def _arrive(self) -> None:
        if self._azimuth_deg is not None:
            self.stands_deg, self._azimuth_deg = self.rig.turn(self._azimuth_deg), None

    def _count(self, count: int = 1) -> None:
        """The share does not fall while readings are taken again."""
        self.done += count
        share = (self.done - self.earlier) / max(self.total - self.earlier, 1)
        self._share = min(max(share, self._share), 1)
        self._progress(self._share)


def warn_of_mended(errors: Sequence[BenchError]) -> None:
    if errors:
        warn(f"Some readings were taken again, and now agree. The first fault was that {errors[0]}")


def _text_of(active: Active) -> str:
    return ";".join(f"{n + 1},{a},{p}" for n, a, p in active)
