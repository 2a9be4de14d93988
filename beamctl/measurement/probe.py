"""A station's instrument, and where its probe stands."""

from collections.abc import Callable

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.probe import probe_paths
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.station.board_plan import link_to
from beamctl.station.station import Station
from beamctl_drivers.instruments.instrument import Instrument
from beamctl_drivers.instruments.nanovna import NanoVna
from beamctl_drivers.instruments.scpi import SCRIPTS, ScpiInstrument
from beamctl_drivers.simulated.device import SimulatedDevice
from beamctl_drivers.simulated.instruments import SimulatedNanoVna, SimulatedScpiInstrument

_BAUD, _TIMEOUT_S = 115200, 10.0


class ProbePlan:
    """Making a plan checks it, and opens nothing."""

    def __init__(self, station: Station) -> None:
        if (table := station.file.instrument) is None:
            raise InputError(f"{station.path}: has no [instrument], which a calibration needs.")
        self.table, self.place = table, f"{station.path}: instrument"
        self.gives_phase = table.driver != "power-meter"
        self._profile = station.profile
        name = table.driver if self.gives_phase else f"{table.driver} in {table.unit}"
        self._script = SCRIPTS.get(name)

    def twin(self, field: Callable[[], complex]) -> SimulatedDevice:
        script = self._script
        return SimulatedScpiInstrument(script, field) if script else SimulatedNanoVna(field)

    def instrument(self, twin: SimulatedDevice | None) -> Instrument:
        link, timeout_s = link_to(self.table, _BAUD, twin), self.table.timeout_s or _TIMEOUT_S
        script = self._script
        return ScpiInstrument(link, script, timeout_s) if script else NanoVna(link, timeout_s)

    def paths(self, azimuth_deg: float) -> ComplexArray:
        """The model's path from each element to the probe at that azimuth."""
        elements, distance_wl = self._profile.array.elements, None
        if self.table.distance_m is not None:
            per_metre = self._profile.file.array.frequency_hz / LIGHT_M_S
            distance_wl = self.table.distance_m * per_metre
            reach_wl = np.linalg.norm(elements.positions_wl, axis=1).max()
            if distance_wl < reach_wl + 1:
                raise InputError(
                    f"{self.place}: distance_m counts from the origin of the element positions, "
                    f"and must be over {(reach_wl + 1) / per_metre:.3g} to clear the array."
                )
        paths = probe_paths(elements, unit(azimuth_deg, self.table.elevation_deg), distance_wl)
        if not np.isfinite(paths).all():
            raise InputError(f"{self.place}: the element patterns do not cover the probe.")
        return paths
