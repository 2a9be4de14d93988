"""What simulated boards would radiate, errors and all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.array.probe import probe_paths
from beamctl.array.types import ComplexArray
from beamctl.design.evaluation import judged
from beamctl.errors import InputError
from beamctl.masks.mask import Mask
from beamctl.measurement.probe import ProbePlan
from beamctl.profile.codebook import BeamFigures
from beamctl.profile.locations import find_profile
from beamctl.profile.profile import load_uncalibrated
from beamctl.sim.errors import mixed, true_parts
from beamctl.sim.sources import Source, echoes_for
from beamctl.station.schema import SimulationTable, SourceTable
from beamctl.station.station import Station
from beamctl_drivers.boards.board import Codes
from beamctl_drivers.simulated.device import SimulatedBoard

# The S21 of one element at full strength, through the air to the probe.
_PATH_GAIN = 0.03


class SimulatedArray:
    """It looks only at the boards themselves, never at what the daemon says of them."""

    def __init__(self, station: Station, boards: Mapping[str, SimulatedBoard]) -> None:
        self._station, self._boards = station, boards
        self._errors = station.file.simulation or SimulationTable()
        self._noise = np.random.default_rng([self._errors.seed, 1])
        self.read_back: Codes | None = None
        """Stands in for boards that are simulated in another process."""
        self._paths: dict[str, tuple[tuple[float, float], ComplexArray]] = {}
        probe, rng = station.file.instrument, np.random.default_rng([self._errors.seed, 2])
        place = probe.model_dump(include={"azimuth_deg", "elevation_deg"}) if probe else {}
        tables = {"source": SourceTable(**place)} | self._errors.sources
        self.sources = {
            name: Source(table, echoes_for(station.profile.elements, self._errors.echo_db, rng))
            for name, table in tables.items()
        }
        """`source` stands where the instrument's probe does, unless the station moves it."""
        for key in ("dead_elements", "swapped_cables"):
            if max(getattr(self._errors, key), default=0) > station.profile.elements:
                raise InputError(f"{station.path}: simulation.{key}: no such element.")

    @cached_property
    def model(self) -> ArrayModel:
        """The true array."""
        station, errors, own = self._station, self._errors, self._station.profile
        if station.file.simulation is None:
            return own.array
        named = errors.profile and find_profile(
            errors.profile.replace("\\", "/"), station.path.parent
        )
        profile = load_uncalibrated(named or own.path)
        if (
            len({(p.elements, p.file.attenuator_bits, p.file.phase_states) for p in (own, profile)})
            > 1
        ):
            raise InputError(
                f"{station.path}: simulation.profile: its elements or bits are not the station's."
            )
        centre, *band = (
            replace(
                tuned,
                elements=mixed(tuned.elements, errors),
                parts=true_parts(tuned.parts, station.file, errors),
            )
            for tuned in profile.array.at_each_frequency
        )
        return replace(centre, band=tuple(band))

    def codes(self) -> tuple[list[int], list[int]]:
        """The attenuator and phase codes on the boards, in element order."""
        if self.read_back is not None:
            return list(self.read_back.attenuators), list(self.read_back.phases)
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
        return judged(self.model, mask, self.model.band_weights(*self.codes()))

    def move_probe(self, azimuth_deg: float) -> None:
        self.sources["source"].azimuth_deg = azimuth_deg

    def at_probe(self) -> complex:
        """One noisy reading."""
        return self._noisy(complex(self.weights() @ self._paths_to_probe()))

    def at_each_board(self) -> tuple[complex, complex]:
        """The same for an array of two boards, with their elements summed apart."""
        fields = np.append(0, self.weights() * self._paths_to_probe())
        first, second = sorted(self._station.file.boards, key=lambda board: board.chip or "")
        return self._noisy(fields[first.attenuators].sum()), self._noisy(
            fields[second.attenuators].sum()
        )

    def _noisy(self, field: complex) -> complex:
        noise = complex(*self._noise.normal(0, 10 ** (self._errors.noise_db / 20) / 2**0.5, 2))
        return _PATH_GAIN * (complex(field) + noise)

    def _paths_to_probe(self) -> ComplexArray:
        """All sources are on one frequency, so their fields add."""
        total = np.zeros(self._station.profile.elements, complex)
        for name, source in self.sources.items():
            if source.on:
                paths = self._paths_to(name, source.bearing_deg, source.elevation_deg)
                total += 10 ** (source.level_db / 20) * (paths + np.abs(paths) * source.echoes)
        return total

    def _paths_to(self, name: str, azimuth_deg: float, elevation_deg: float) -> ComplexArray:
        if name not in self._paths or self._paths[name][0] != (azimuth_deg, elevation_deg):
            station, elements = self._station, self.model.elements
            distance_wl = ProbePlan(station).distance_wl if station.file.instrument else None
            paths = probe_paths(elements, unit(azimuth_deg, elevation_deg), distance_wl)
            self._paths[name] = (azimuth_deg, elevation_deg), np.nan_to_num(paths)
        return self._paths[name][1]
