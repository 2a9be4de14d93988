"""What simulated boards would radiate, errors and all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray
from beamctl.design.evaluation import judged
from beamctl.errors import InputError
from beamctl.masks.mask import Mask
from beamctl.measurement.probe import ProbePlan
from beamctl.profile.codebook import BeamFigures
from beamctl.profile.profile import load_uncalibrated
from beamctl.station.schema import SimulationTable
from beamctl.station.station import Station
from beamctl_drivers.simulated.device import SimulatedBoard

# The S21 of one element at full strength, through the air to the probe.
_PATH_GAIN = 0.03


class SimulatedArray:
    """It looks only at the boards themselves, never at what the daemon says of them."""

    def __init__(self, station: Station, boards: Mapping[str, SimulatedBoard]) -> None:
        self._station, self._boards = station, boards
        self._errors = station.file.simulation or SimulationTable()
        self._noise = np.random.default_rng([self._errors.seed, 1])
        self._paths: ComplexArray | None = None
        if max(self._errors.dead_elements, default=0) > station.profile.elements:
            raise InputError(f"{station.path}: simulation.dead_elements: no such element.")

    @cached_property
    def model(self) -> ArrayModel:
        """The true array."""
        profile = self._station.profile
        if self._station.file.simulation is None:
            return profile.array
        nominal = load_uncalibrated(profile.path).array
        return replace(nominal, parts=_with_errors(nominal.parts, self._errors))

    def codes(self) -> tuple[list[int], list[int]]:
        """The attenuator and phase codes on the boards, in element order."""
        profile = self._station.profile
        attenuators: dict[int, int] = {}
        phases: dict[int, int] = {}
        for table in self._station.file.boards:
            held = self._boards[table.name].history[-1]
            attenuators.update(zip(table.attenuators, held.attenuators, strict=True))
            phases.update(zip(table.phase_shifters, held.phases, strict=True))
        elements, highest = range(1, profile.elements + 1), 2**profile.file.attenuator_bits - 1
        return (
            [min(attenuators[n], highest) for n in elements if n in attenuators],
            [phases[n] for n in elements if n in phases],
        )

    def weights(self) -> ComplexArray:
        return self.model.parts.weights(*self.codes())

    def figures(self, mask: Mask) -> BeamFigures:
        return judged(self.model, mask, self.weights())

    def move_probe(self, azimuth_deg: float) -> None:
        self._paths = ProbePlan(self._station).paths(azimuth_deg)

    def at_probe(self) -> complex:
        """One noisy reading."""
        assert self._paths is not None
        noise = complex(*self._noise.normal(0, 10 ** (self._errors.noise_db / 20) / 2**0.5, 2))
        return _PATH_GAIN * (complex(self.weights() @ self._paths) + noise)


def _with_errors(parts: Parts, errors: SimulationTable) -> Parts:
    rng = np.random.default_rng([errors.seed, 0])
    (count, levels), turns = parts.attenuator.shape, parts.phase_shifter
    cables = np.exp(2j * np.pi * rng.random((count, 1)) * errors.random_cable_phases)
    gains = 10 ** (rng.standard_normal((count, 1)) * errors.gain_spread_db / 20)
    shift = np.exp(1j * np.radians(np.linspace(0, errors.attenuator_phase_deg, levels)))
    scatter = np.exp(1j * np.radians(errors.phase_error_deg) * rng.standard_normal(turns.shape))
    turns = turns.conj() if errors.opposite_direction else turns
    true = Parts(parts.attenuator * cables * gains / gains.mean() * shift, turns * scatter)
    return true.without(tuple(number - 1 for number in errors.dead_elements))
