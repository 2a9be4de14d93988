"""A station's instrument, and where its probe stands."""

import warnings

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.probe import probe_paths
from beamctl.array.types import ComplexArray
from beamctl.errors import BeamctlWarning, InputError
from beamctl.station.board_plan import iio_client, link_to
from beamctl.station.station import Station
from beamctl_drivers.instruments import nanovna
from beamctl_drivers.instruments.instrument import Instrument
from beamctl_drivers.instruments.pluto import HIGHEST_HZ, Pluto
from beamctl_drivers.instruments.scpi import SCRIPTS, ScpiInstrument
from beamctl_drivers.simulated.device import SimulatedDevice

_BAUD, _TIMEOUT_S = 115200, 10.0


class ProbePlan:
    """Making a plan checks it, and opens nothing."""

    def __init__(self, station: Station) -> None:
        if (table := station.file.instrument) is None:
            raise InputError(f"{station.path}: has no [instrument], which a measurement needs.")
        self.table, self.place = table, f"{station.path}: instrument"
        self._station, self.frequency_hz = station, station.profile.file.array.frequency_hz
        self.gives_phase = table.driver != "power-meter"
        self.is_phaser = table.driver == "pluto" and self.frequency_hz > HIGHEST_HZ
        """Each of two receivers has one chip's sum, and a reading is the size of the whole."""
        self.script = SCRIPTS.get(
            table.driver if self.gives_phase else f"power-meter in {table.unit}"
        )
        self.distance_wl = table.distance_m and table.distance_m * self.frequency_hz / LIGHT_M_S
        if self.is_phaser:
            self._check_phaser()

    @property
    def reads_phase(self) -> bool:
        """Whether a single reading has a phase."""
        return self.gives_phase and not self.is_phaser

    def instrument(self, twin: SimulatedDevice | None, host: SimulatedDevice | None) -> Instrument:
        """`host` is the twin of the first board's host."""
        table, timeout_s = self.table, self.table.timeout_s or _TIMEOUT_S
        if table.driver == "pluto":
            first = self._station.file.boards[0]
            mixer = iio_client(first, host, timeout_s) if self.is_phaser else None
            return Pluto(iio_client(table, twin, timeout_s), table.gain_db, mixer, table.if_hz)
        if self.script:
            return ScpiInstrument(link_to(table, _BAUD, twin), self.script, timeout_s)
        if self.frequency_hz > nanovna.RATED_HZ:
            warn(
                f"{self.place}: a NanoVNA-H or H4 is rated to {nanovna.RATED_HZ / 1e9:g} GHz, and "
                f"the profile is for {self.frequency_hz / 1e9:g} GHz. It will answer, but its "
                "readings may be noise."
            )
        return nanovna.NanoVna(link_to(table, _BAUD, twin), timeout_s)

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

    def warn_of_no_distance(self) -> None:
        if self.distance_wl is None:
            warn("The instrument has no distance_m, so its probe is taken to be in the far field.")

    def _check_phaser(self) -> None:
        boards = self._station.file.boards
        if len(boards) != 2 or not all(
            board.uses_iio
            and (board.address, board.path) == (boards[0].address, "rx")
            and any(board.attenuators)
            and sorted(board.attenuators) == sorted(board.phase_shifters)
            for board in boards
        ):
            raise InputError(
                f"{self.place}: a PlutoSDR reaches {HIGHEST_HZ / 1e9:g} GHz. Above that it needs "
                "the Phaser's mixers: two adar1000 boards on one host, which receive, and which "
                "list their attenuators and phase shifters."
            )


def warn(text: str) -> None:
    warnings.warn(text, BeamctlWarning, stacklevel=1)
