"""Taking a rig's readings, each of them once: what the journal holds is not read again."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, IntArray
from beamctl.measurement.halves import Halves
from beamctl.measurement.journal import Journal
from beamctl.measurement.readings import Active, active_of, codes_of
from beamctl.measurement.rig import Rig
from beamctl.profile.profile import digest

Progress = Callable[[float], None]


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
        self.done = self._recalled = 0
        self._seen: Counter[Active] = Counter()
        self._stop, self._halves = "", self._new_halves()
        self._azimuth_deg: float | None = None
        """Where the probe has to be for the next reading, if it is not there yet."""
        self.stands_deg = rig.probe.table.azimuth_deg

    @contextlib.contextmanager
    def running(self, azimuths_deg: Sequence[float], progress: Progress) -> Iterator[None]:
        """`progress` gets the share done of the readings that were still to take."""
        self._progress = progress
        with self.rig.opened(azimuths_deg), self.journal:
            yield
        # Dead elements are passed over, so there may have been fewer readings than planned.
        progress(1.0)

    def go_to(self, azimuth_deg: float, stop: str) -> None:
        """The readings that follow are filed under `stop`. The turn waits for the first of them
        that the journal lacks."""
        self._stop, self._azimuth_deg, self._halves = f"{stop} ", azimuth_deg, self._new_halves()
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

    def has_been_at(self, azimuth_deg: float) -> bool:
        return f"at {azimuth_deg:g} azimuth" in self.journal.readings

    def fields(self, settings: Sequence[Active]) -> ComplexArray:
        """With their phases, if the instrument has any way to find them."""
        values = []
        for active in settings:
            self._seen[active] += 1
            key = f"{self._seen[active]}:" + ";".join(f"{n + 1},{a},{p}" for n, a, p in active)
            values.append(self._counted(key, partial(self._field, active)))
        return np.array(values)

    def level(self, attenuators: Sequence[int], phases: Sequence[int]) -> ComplexArray:
        """One plain reading."""
        return np.array([self._counted("beam:", lambda: self.rig.read(attenuators, phases))])

    def fresh(self, attenuators: IntArray, phases: IntArray, *, phased: bool) -> ComplexArray:
        """One for each row of codes. They are never taken from the journal, so they also show
        whether the bench has changed since an interruption."""
        self._arrive()
        readings = []
        for codes in zip(attenuators, phases, strict=True):
            readings.append(self._field(active_of(*codes)) if phased else self.rig.read(*codes))
            self._count()
        return np.array(readings)

    def _field(self, active: Active) -> complex:
        if self._halves is not None:
            return self._halves.field(active)
        return self.rig.read(*codes_of(active, self.rig.station.profile.array.parts))

    def _new_halves(self) -> Halves | None:
        return Halves(self.rig, self._recall) if self.rig.probe.kind.has_two_halves else None

    def _counted(self, key: str, take: Callable[[], complex]) -> complex:
        self._recalled += self._stop + key in self.journal.readings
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

    def _count(self) -> None:
        self.done += 1
        self._progress(min((self.done - self._recalled) / max(self.total - self._recalled, 1), 1))
