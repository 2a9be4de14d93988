"""A whole calibration: measure, solve, check on fresh codes, and divide out the paths."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from beamctl.array.parts import Parts
from beamctl.array.types import BoolArray, ComplexArray, IntArray
from beamctl.errors import BeamctlError, InputError, warn
from beamctl.measurement import coherent, rotating
from beamctl.measurement.readings import (
    CHECKS,
    HIDDEN,
    Comparison,
    Solution,
    confirmed,
    error_db,
    random_codes,
    scaled,
)
from beamctl.measurement.recorder import Progress, Recorder
from beamctl.measurement.rig import Rig
from beamctl.profile.calibration import Calibration, ElementGains, Gains
from beamctl.storage.schema import FORMAT

# The wrong direction has to predict the second position's readings this much worse.
_CLEARLY_DB = 6


class Procedure:
    """Making one checks it, and touches no hardware."""

    def __init__(self, rig: Rig, journal_path: Path) -> None:
        self._rig, self._probe = rig, rig.probe
        self._array = rig.station.profile.array
        self._live = np.delete(np.arange(self._array.count), self._array.failed)
        self._paths = self._probe.paths(self._probe.table.azimuth_deg)
        self._method = coherent if self._probe.gives_phase else rotating
        self._check_plan()
        second = self._probe.table.second_azimuth_deg
        self._azimuths = [self._probe.table.azimuth_deg] + ([] if second is None else [second])
        total = self._method.count(self._array.parts, len(self._live))
        self.recorder = Recorder(rig, journal_path, total + CHECKS * len(self._azimuths))

    def run(self, progress: Progress, most_residual_db: float) -> Calibration:
        probe, recorder = self._probe, self.recorder
        with recorder.running(self._azimuths, progress):
            self._paths = probe.paths(self._rig.face_probe())
            solution = recorder.solved(
                lambda read: self._method.solve(read, self._array.parts, self._paths, self._live),
                self._paths,
            )
            residual_db = self._final_check(solution, most_residual_db)
            parts = self._divided(solution.parts)
            passed = residual_db <= most_residual_db
            moves = passed and len(self._azimuths) > 1
            if moves:
                parts = self._likelier(solution)
        is_measured = probe.gives_phase or moves
        return record(self._rig, recorder, parts, solution.dead, residual_db, passed, is_measured)

    def _final_check(self, solution: Solution, most_residual_db: float) -> float:
        """The residual in dB."""
        done = self.recorder.done

        def compare() -> Comparison:
            self.recorder.done = done
            *codes, readings = self._fresh_readings(solution, seed=0)
            predicted = solution.predict(*codes)
            predicted = predicted if self._probe.reads_phase else np.abs(predicted)
            # The Phaser's gains are ratios, which the drift of its source does not enter.
            is_relative = self._probe.kind.has_two_halves
            return Comparison(scaled(predicted, readings) if is_relative else predicted, readings)

        (found := confirmed(compare(), compare, most_residual_db)).check_followed()
        return found.residual_db

    def _check_plan(self) -> None:
        probe, sizes = self._probe, np.abs(self._paths[self._live])
        for n in self._live[sizes <= sizes.max() * HIDDEN][:1]:
            raise InputError(
                f"{probe.place}: element {n + 1} hardly radiates toward the probe, so it cannot be "
                "measured. Move the probe, list the element in failed_elements, or use `beamctl "
                "measure --elements`."
            )
        if not probe.gives_phase and (self._array.parts.turns < 4 or len(sizes) < 2):
            raise InputError(f"{probe.place}: a power meter needs two elements and 2-bit phases.")
        if probe.table.second_azimuth_deg is not None:
            probe.paths(probe.table.second_azimuth_deg)
        elif not probe.gives_phase:
            warn(
                "From one position a power meter cannot tell delay from advance, so the profile's "
                "direction is taken on trust. Give second_azimuth_deg to have it measured."
            )
        probe.check_distance()

    def _fresh_readings(
        self, solution: Solution, seed: int
    ) -> tuple[IntArray, IntArray, ComplexArray]:
        codes = random_codes(self._array.parts, solution.dead, CHECKS, seed)
        return *codes, self.recorder.fresh(*codes, phased=False)

    def _likelier(self, solution: Solution) -> Parts:
        """Of the gains and their conjugates, those that explain what is read elsewhere."""
        self.recorder.go_to(self._azimuths[1], "second")
        *codes, readings = self._fresh_readings(solution, seed=1)
        azimuth_deg = self.recorder.stands_deg
        found, paths = solution.parts, self._probe.paths(azimuth_deg)
        mirrored = Parts(found.attenuator.conj(), found.phase_shifter.conj())
        candidates = [self._divided(found), self._divided(mirrored)]
        predictions = (np.abs(parts.weights(*codes) @ paths) for parts in candidates)
        errors = [error_db(scaled(predicted, readings), readings) for predicted in predictions]
        if abs(errors[0] - errors[1]) < _CLEARLY_DB:
            raise BeamctlError(
                f"The readings at azimuth {azimuth_deg:g}° fit neither phase direction better. Was "
                "the probe moved? Put it back at its first position and run this again."
            )
        return candidates[int(np.argmin(errors))]

    def _divided(self, parts: Parts) -> Parts:
        """Without the paths, and with each phase shifter's states at a mean size of 1."""
        sizes = np.abs(parts.phase_shifter).mean(axis=1, keepdims=True)
        scale = np.where(sizes > 0, sizes * np.exp(1j * np.angle(parts.phase_shifter[:, :1])), 1)
        gains = parts.attenuator * scale / np.where(sizes > 0, self._paths[:, None], 1)
        return Parts(gains / np.abs(gains).max(), parts.phase_shifter / scale)


def record(
    rig: Rig,
    recorder: Recorder,
    parts: Parts,
    dead: BoolArray,
    residual_db: float,
    passed: bool,
    direction_is_measured: bool,
) -> Calibration:
    return Calibration(
        format=FORMAT,
        profile=rig.station.profile.name,
        frequency_hz=rig.probe.frequency_hz,
        measured_at=datetime.now(UTC).isoformat(timespec="seconds"),
        instrument=rig.identity,
        readings=recorder.done,
        residual_db=round(residual_db, 2),
        passed=passed,
        phase_direction=_direction(parts),
        phase_direction_measured=direction_is_measured and parts.turns > 2,
        dead_elements=(1 + np.flatnonzero(dead)).tolist(),
        elements=[
            ElementGains(attenuator=Gains.of(gains), phase_shifter=Gains.of(turns))
            for gains, turns in zip(parts.attenuator, parts.phase_shifter, strict=True)
        ],
    )


def _direction(parts: Parts) -> Literal["delay", "advance"]:
    """Half a turn has no direction."""
    steps = parts.phase_shifter[:, 1:] * parts.phase_shifter[:, :-1].conj()
    return "advance" if parts.turns > 2 and steps.sum().imag > 0 else "delay"
