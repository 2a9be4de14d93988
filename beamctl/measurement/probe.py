"""A station's instrument, and where its probe stands."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.probe import probe_paths
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError, warn
from beamctl.measurement.instruments import kind_of
from beamctl.measurement.meter import Meter
from beamctl.profile.checks.units import why_too_far
from beamctl.station.station import Station
from beamctl_drivers.simulated.device import SimulatedBoard, SimulatedDevice


class Simulation(Protocol):
    """The twins that stand in for a station's devices."""

    @property
    def boards(self) -> Mapping[str, SimulatedBoard]: ...

    @property
    def instrument(self) -> SimulatedDevice | None: ...

    @property
    def positioner(self) -> SimulatedDevice | None: ...

    def move_probe(self, azimuth_deg: float) -> None: ...


class ProbePlan:
    """Making a plan checks it, and opens nothing."""

    def __init__(self, station: Station) -> None:
        if (table := station.file.instrument) is None:
            raise InputError(f"{station.path}: has no [instrument], which a measurement needs.")
        self.kind = kind = kind_of(station, table)
        self.table, self.place, self._station = table, kind.place, station
        self.frequency_hz, self.gives_phase = kind.frequency_hz, kind.gives_phase
        self.distance_wl = table.distance_m and table.distance_m * self.frequency_hz / LIGHT_M_S

    @property
    def reads_phase(self) -> bool:
        """Whether a single reading has a phase."""
        return self.gives_phase and not self.kind.has_two_halves

    def meter(self, twins: Simulation | None) -> Meter:
        if twins is None:
            return Meter(self.kind, None, None)
        host = twins.boards[self._station.file.boards[0].name].host
        return Meter(self.kind, twins.instrument, host)

    def paths(self, azimuth_deg: float) -> ComplexArray:
        """The model's path from each element to the probe at that azimuth."""
        elements = self._station.profile.array.elements
        reach_wl = np.linalg.norm(elements.positions_wl, axis=1).max()
        if self.distance_wl is not None and self.distance_wl < reach_wl + 1:
            raise InputError(
                f"{self.place}: distance_m counts from the origin of the element positions, and "
                f"must be over {(reach_wl + 1) * LIGHT_M_S / self.frequency_hz:.3g} to clear the "
                "array."
            )
        paths = probe_paths(elements, unit(azimuth_deg, self.table.elevation_deg), self.distance_wl)
        if not np.isfinite(paths).all():
            raise InputError(
                f"{self.place}: the element patterns do not cover the probe at azimuth "
                f"{azimuth_deg:g}°."
            )
        return paths

    def check_distance(self) -> None:
        positions_wl = self._station.profile.array.elements.positions_wl
        if self.distance_wl is None:
            warn("The instrument has no distance_m, so its probe is taken to be in the far field.")
        elif cause := why_too_far(self.table.distance_m, positions_wl, self.frequency_hz):
            warn(f"{self.place}: distance_m: {cause}")
