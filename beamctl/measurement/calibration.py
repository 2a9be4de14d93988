"""A whole calibration: measure, solve, check on fresh codes, and divide out the paths."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, IntArray
from beamctl.errors import BeamctlError, BeamctlWarning, InputError
from beamctl.measurement import coherent, rotating
from beamctl.measurement.journal import Journal
from beamctl.measurement.readings import Active, Solution
from beamctl.measurement.rig import Rig
from beamctl.profile.calibration import Calibration, ElementGains, Gains
from beamctl.profile.profile import digest
from beamctl.storage.schema import FORMAT
from beamctl_drivers.boards.board import Codes

_CHECKS = 32
_HIDDEN_UNDER_DB = 26
# The wrong direction has to predict the second position's readings this much worse.
_CLEARLY_DB = 6


class Procedure:
    """Making one checks it, and touches no hardware."""

    def __init__(self, rig: Rig, journal_path: Path) -> None:
        self._rig, self._probe, station = rig, rig.probe, rig.station
        self._array = station.profile.array
        self._live = np.delete(np.arange(self._array.count), self._array.failed)
        self._paths = self._probe.paths(self._probe.table.azimuth_deg)
        self._method = coherent if self._probe.gives_phase else rotating
        self._check_plan()
        setup = [
            station.profile.array_fingerprint,
            [(b.driver, b.attenuators, b.phase_shifters) for b in station.file.boards],
            self._probe.table.model_dump(
                include={"driver", "azimuth_deg", "elevation_deg", "distance_m", "unit"}
            ),
        ]
        self.journal = Journal(journal_path, digest(setup))
        self._moves = self._probe.table.second_azimuth_deg is not None
        self.total = self._method.count(self._array.parts, len(self._live))
        self.total += _CHECKS * (1 + self._moves)
        self._seen: Counter[Active] = Counter()
        self._done = 0

    def run(
        self,
        progress: Callable[[float], None],
        move_probe: Callable[[float], None],
        most_residual_db: float,
    ) -> Calibration:
        """`move_probe` returns once the probe stands at the azimuth that it is given."""
        self._progress = progress
        with self._rig, self.journal:
            solution = self._method.solve(self._read, self._array.parts, self._paths, self._live)
            *codes, readings = self._fresh_readings(solution, seed=0)
            predicted = solution.predict(*codes)
            predicted = predicted if self._probe.gives_phase else np.abs(predicted)
            residual_db = _error_db(predicted, readings)
            parts = self._divided(solution.parts)
            passed = residual_db <= most_residual_db
            if (second := self._probe.table.second_azimuth_deg) is not None and passed:
                self._rig.go_safe()
                move_probe(second)
                parts = self._likelier(solution, second)
        # Dead elements are passed over, so there may have been fewer readings than planned.
        progress(1.0)
        profile = self._rig.station.profile
        return Calibration(
            format=FORMAT,
            profile=profile.name,
            frequency_hz=profile.file.array.frequency_hz,
            measured_at=datetime.now(UTC).isoformat(timespec="seconds"),
            instrument=self._rig.identity,
            readings=self._done,
            residual_db=round(residual_db, 2),
            passed=passed,
            phase_direction=_direction(parts),
            phase_direction_measured=self._probe.gives_phase or (self._moves and passed),
            dead_elements=(1 + np.flatnonzero(solution.dead)).tolist(),
            elements=[
                ElementGains(attenuator=Gains.of(gains), phase_shifter=Gains.of(turns))
                for gains, turns in zip(parts.attenuator, parts.phase_shifter, strict=True)
            ],
        )

    def _check_plan(self) -> None:
        probe, sizes = self._probe, np.abs(self._paths[self._live])
        for n in self._live[sizes <= sizes.max() * 10 ** (-_HIDDEN_UNDER_DB / 20)][:1]:
            raise InputError(
                f"{probe.place}: element {n + 1} hardly radiates toward the probe, so it cannot be "
                "measured. Move the probe, or list the element in failed_elements."
            )
        if not probe.gives_phase and (self._array.parts.turns < 4 or len(sizes) < 2):
            raise InputError(f"{probe.place}: a power meter needs two elements and 2-bit phases.")
        if probe.table.second_azimuth_deg is not None:
            probe.paths(probe.table.second_azimuth_deg)
        elif not probe.gives_phase:
            _warn(
                "From one position a power meter cannot tell delay from advance, so the profile's "
                "direction is taken on trust. Give second_azimuth_deg to have it measured."
            )
        if probe.table.distance_m is None:
            _warn("The instrument has no distance_m, so its probe is taken to be in the far field.")

    def _read(self, settings: Sequence[Active]) -> ComplexArray:
        count, highest = self._array.count, self._array.parts.levels - 1
        values = []
        for active in settings:
            self._seen[active] += 1
            key = f"{self._seen[active]}:" + ";".join(f"{n + 1},{a},{p}" for n, a, p in active)
            if key not in self.journal.readings:
                attenuators, phases = [highest] * count, [0] * count
                for n, attenuator, phase in active:
                    attenuators[n], phases[n] = attenuator, phase
                self.journal.add(key, self._rig.read(Codes(tuple(attenuators), tuple(phases))))
            values.append(self.journal.readings[key])
            self._count()
        return np.array(values)

    def _fresh_readings(
        self, solution: Solution, seed: int
    ) -> tuple[IntArray, IntArray, ComplexArray]:
        """All elements at once on random codes. They are never taken from the journal, so they
        also show whether the bench has changed since an interruption."""
        rng, parts = np.random.default_rng(seed), self._array.parts
        shape, levels = (_CHECKS, self._array.count), parts.levels
        attenuators = np.where(solution.dead, levels - 1, rng.integers(levels // 2 + 1, size=shape))
        phases = rng.integers(parts.turns, size=shape)
        readings = []
        for codes in zip(attenuators.tolist(), phases.tolist(), strict=True):
            readings.append(self._rig.read(Codes(*map(tuple, codes))))
            self._count()
        return attenuators, phases, np.array(readings)

    def _likelier(self, solution: Solution, azimuth_deg: float) -> Parts:
        """Of the gains and their conjugates, those that explain what is read elsewhere."""
        *codes, readings = self._fresh_readings(solution, seed=1)
        found, paths = solution.parts, self._probe.paths(azimuth_deg)
        mirrored = Parts(found.attenuator.conj(), found.phase_shifter.conj())
        candidates, errors = [self._divided(found), self._divided(mirrored)], []
        for parts in candidates:
            predicted = np.abs(parts.weights(*codes) @ paths)
            scale = predicted @ readings.real / (predicted @ predicted + 1e-300)
            errors.append(_error_db(scale * predicted, readings))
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

    def _count(self) -> None:
        self._done += 1
        self._progress(self._done / self.total)


def _error_db(predicted: ComplexArray, readings: ComplexArray) -> float:
    error, size = (float(np.linalg.norm(x)) for x in (predicted - readings, readings))
    return float(decibels(error / max(size, 1e-300)))


def _direction(parts: Parts) -> Literal["delay", "advance"]:
    steps = parts.phase_shifter[:, 1:] * parts.phase_shifter[:, :-1].conj()
    return "advance" if steps.sum().imag > 0 else "delay"


def _warn(text: str) -> None:
    warnings.warn(text, BeamctlWarning, stacklevel=1)
