"""Every element's pattern in one cut, and the gains of its codes.

At each azimuth, two readings of an element give its field: their difference cancels all the others.
Then each element's codes are measured as in a calibration, from a direction in which it is strong.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from beamctl.array.parts import Parts
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.errors import InputError, warn
from beamctl.measurement import coherent
from beamctl.measurement.azimuths import Azimuths, warn_if_near
from beamctl.measurement.calibration import record
from beamctl.measurement.pattern_fit import PatternFit
from beamctl.measurement.readings import (
    CHECKS,
    HIDDEN,
    Active,
    Comparison,
    confirmed,
    error_db,
    find_dead,
    random_codes,
)
from beamctl.measurement.recorder import Progress, Recorder
from beamctl.measurement.rig import Rig
from beamctl.measurement.stops import Stops, check_drift
from beamctl.profile.calibration import Calibration

PER_LOBE = 6
"""Half as many would do for smooth patterns, but not for one that ends at a ground plane."""
# At a whole lobe to the step, the outer elements' phases turn too fast to tell where they stand.
_WIDEST_STEP_LOBES = 0.8
# An element's codes are measured where its field is at least this share of its peak.
_STRONG = 0.5


@dataclass(frozen=True, eq=False)
class MeasuredElements:
    azimuth_deg: FloatArray
    patterns: ComplexArray
    """By azimuth and element, in the far field, with each phase referred to its own place."""
    places: IntArray
    """By element, the profile's element in whose place it radiates."""
    calibration: Calibration
    """Each element's gains, over that of its codes 0."""


@dataclass(frozen=True, eq=False)
class _Check:
    stop: int
    azimuth_deg: float
    codes: tuple[IntArray, IntArray]
    readings: ComplexArray


class ElementCuts:
    """Making one checks it, and touches no hardware."""

    def __init__(self, rig: Rig, sweep: Azimuths) -> None:
        self._rig, self._sweep, array = rig, sweep, rig.station.profile.array
        self._nominal, self._live = array.parts, np.delete(np.arange(array.count), array.failed)
        self._check_plan()
        self._expected = np.array([rig.probe.paths(azimuth) for azimuth in sweep.azimuths_deg])
        self._other = (
            np.full(array.count, 0 if self._nominal.turns > 1 else self._nominal.levels - 1),
            np.array([coherent.furthest_phase(self._nominal, n) for n in range(array.count)]),
        )
        """The codes of each element's second reading."""

    def prepare(self, journal_path: Path) -> Recorder:
        azimuths, live = self._sweep.azimuths_deg.tolist(), len(self._live)
        total = 2 * live * len(azimuths) + coherent.count(self._nominal, live) + CHECKS
        self.recorder = Recorder(self._rig, journal_path, total, azimuths)
        return self.recorder

    def run(self, progress: Progress, most_residual_db: float) -> MeasuredElements:
        recorder, targets = self.recorder, self._sweep.azimuths_deg.tolist()
        with recorder.running(targets, progress):
            cut = Stops(recorder, targets, self._differences, self._difference).read()
            sizes, expected = np.abs(cut.readings), np.abs(self._expected).max(axis=0)
            expected = np.maximum(expected, HIDDEN * expected.max())
            dead = find_dead(sizes.max(axis=0), expected + 0j, self._live)
            parts, dead, checks = self._measure_codes(sizes, dead)
            change = parts.weights(*np.zeros((2, len(dead)), int)) - parts.weights(*self._other)
            fields = cut.readings / np.where(dead, 1, change)
            fit = PatternFit(self._rig, cut.azimuths_deg, fields, self._expected, dead)
            pairs = [self._compared(check, parts, fit, most_residual_db) for check in checks]
        check_drift(cut)
        residual_db = error_db(*(np.concatenate(side) for side in zip(*pairs, strict=True)))
        passed = residual_db <= most_residual_db
        calibration = record(self._rig, recorder, parts, dead, residual_db, passed, True)
        return MeasuredElements(*fit.far_field(self._sweep), fit.places, calibration)

    def _differences(self) -> ComplexArray:
        differences = np.zeros(len(self._nominal.attenuator), complex)
        for n in self._live.tolist():
            differences[n] = np.subtract(*self.recorder.fields(self._pair(n)))
        return differences

    def _difference(self, n: int) -> complex:
        """Afresh. An element that the profile lists as failed is not read."""
        if n not in self._live:
            return 0j
        first, second = map(self.recorder.read, self._pair(n))
        return first - second

    def _pair(self, n: int) -> list[Active]:
        return [((n, 0, 0),), ((n, int(self._other[0][n]), int(self._other[1][n])),)]

    def _measure_codes(
        self, sizes: FloatArray, dead: BoolArray
    ) -> tuple[Parts, BoolArray, list[_Check]]:
        recorder, nominal, dead = self.recorder, self._nominal, dead.copy()
        tables = np.ones_like(nominal.attenuator), np.ones_like(nominal.phase_shifter)
        groups, checks = _groups(sizes, dead), []
        recorder.total += CHECKS * (len(groups) - 1)
        # From the end at which the turntable stands.
        for stop, group in sorted(groups.items(), reverse=True):
            recorder.go_to(float(self._sweep.azimuths_deg[stop]), f"codes {stop}")
            solve = partial(coherent.solve, nominal=nominal, paths=sizes[stop] + 0j, live=group)
            solution = recorder.solved(solve, sizes[stop] + 0j, may_restart=True)
            dead[group] = solution.dead[group]
            found, alive = solution.parts, group[~dead[group]]
            for table, gains in zip(tables, (found.attenuator, found.phase_shifter), strict=True):
                table[alive] = gains[alive] / gains[alive, :1]
            codes = random_codes(nominal, dead, CHECKS, seed=stop)
            readings = recorder.fresh(*codes, phased=True)
            checks.append(_Check(stop, recorder.stands_deg, codes, readings))
        return Parts(*tables).without(tuple(np.flatnonzero(dead))), dead, checks

    def _compared(
        self, check: _Check, parts: Parts, fit: PatternFit, most_residual_db: float
    ) -> Comparison:
        def compare(check: _Check) -> Comparison:
            return Comparison(self._predicted(check, parts, fit), check.readings)

        def again() -> Comparison:
            recorder = self.recorder
            recorder.come_back(float(self._sweep.azimuths_deg[check.stop]))
            recorder.done -= CHECKS
            readings = recorder.fresh(*check.codes, phased=True)
            return compare(_Check(check.stop, recorder.stands_deg, check.codes, readings))

        return confirmed(compare(check), again, most_residual_db)

    @staticmethod
    def _predicted(check: _Check, parts: Parts, fit: PatternFit) -> ComplexArray:
        """But for leakage, and a phase common to all, which a cable that has flexed adds."""
        fields = parts.weights(*check.codes) @ fit.fields_near(check.stop, check.azimuth_deg)
        fields, leakage = fields - fields.mean(), check.readings.mean()
        turn = np.exp(1j * np.angle(np.vdot(fields, check.readings - leakage)))
        return np.asarray(fields * turn + leakage)

    def _check_plan(self) -> None:
        probe, sweep, profile = self._rig.probe, self._sweep, self._rig.station.profile
        if not probe.gives_phase:
            raise InputError(
                f"{probe.place}: a power meter gives no phase, which element patterns need. Use a "
                "network analyser or a PlutoSDR."
            )
        if sweep.step_deg > (widest := _WIDEST_STEP_LOBES * sweep.lobe_deg):
            raise InputError(
                f"--step-deg {sweep.step_deg:g}: the phases of this array's outer elements need "
                f"steps of {widest:.2g}° or less."
            )
        for name, mask in profile.masks.items():
            if misfit := mask.misfit(sweep.view):
                raise InputError(
                    f"{profile.path}: beams.{name}: the patterns would cover only this cut, and "
                    f"{misfit}."
                )
        if sweep.view != profile.view:
            warn(f"The new profile's field of view is only what is measured: {sweep.view}.")
        if profile.file.array.bandwidth_hz:
            warn("The patterns are measured at one frequency, so the new profile has no bandwidth.")
        probe.check_distance()
        warn_if_near(self._rig, "That is allowed for, but only roughly where elements are coupled.")


def _groups(sizes: FloatArray, dead: BoolArray) -> dict[int, IntArray]:
    """As few stops as it takes, each with the elements that are strong there."""
    shares, waiting = sizes / (sizes.max(axis=0) + 1e-300), ~dead
    groups: dict[int, IntArray] = {}
    while waiting.any():
        strong = (shares >= _STRONG) & waiting
        stop = int((strong * (len(waiting) + shares)).sum(axis=1).argmax())
        groups[stop], waiting = np.flatnonzero(strong[stop]), waiting & ~strong[stop]
    return groups
