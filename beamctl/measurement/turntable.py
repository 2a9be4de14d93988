"""A station's positioner, in the array's own azimuths."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from beamctl.errors import BeamctlError, InputError
from beamctl.station.device_schema import PositionerTable
from beamctl_drivers.errors import DriverError
from beamctl_drivers.links.link import LoggedLink
from beamctl_drivers.links.tcp_link import TcpLink
from beamctl_drivers.positioners.rotctld import Rotctld
from beamctl_drivers.simulated.device import SimulatedDevice
from beamctl_drivers.simulated.ports import InProcessLink

# Long enough for a rotator that reports whole degrees, at a few degrees a second, to show a change.
_SETTLE_S = 0.5


def azimuth_at(table: PositionerTable, reading_deg: float) -> float:
    return (reading_deg - table.zero_deg) * (1 if table.clockwise else -1)


def reading_at(table: PositionerTable, azimuth_deg: float) -> float:
    return table.zero_deg + azimuth_deg * (1 if table.clockwise else -1)


class Turntable:
    def __init__(self, place: str, table: PositionerTable, twin: SimulatedDevice | None) -> None:
        self._place, self._table = f"{place}: {table.address}", table
        link = InProcessLink(twin) if twin else TcpLink(str(table.host), table.port, "rotctld")
        settle_s = _SETTLE_S * (twin is None) if table.settle_s is None else table.settle_s
        self._rotator = Rotctld(
            LoggedLink(link, "rotctld"), table.tolerance_deg, settle_s, table.timeout_s
        )

    @contextlib.contextmanager
    def opened(self, azimuths_deg: Sequence[float]) -> Iterator[None]:
        """Checks that it reaches them all. It is told to stop however the block ends."""
        with contextlib.closing(self._rotator):
            with self._translated():
                self._rotator.open()
            self._check_reach(azimuths_deg)
            try:
                yield
            except BaseException as error:
                self._stop(after=str(error))
                raise
            self._stop()

    def turn(self, azimuth_deg: float, meanwhile: Callable[[], None]) -> float:
        """Returns the azimuth that it has reached."""
        with self._translated():
            reading = self._rotator.turn(reading_at(self._table, azimuth_deg), meanwhile)
        return azimuth_at(self._table, reading)

    def _check_reach(self, azimuths_deg: Sequence[float]) -> None:
        """No whole turn is added to make an angle fit: that could wind the cables up."""
        low, high = self._rotator.range_deg
        for azimuth in (min(azimuths_deg), max(azimuths_deg)):
            if not low <= (reading := reading_at(self._table, azimuth)) <= high:
                first, last = sorted(azimuth_at(self._table, end) + 0.0 for end in (low, high))
                raise InputError(
                    f"{self._place}: azimuth {azimuth:g}° is {reading:g}° on the turntable, past "
                    f"its range of {low:g}° to {high:g}°. Stay within azimuths {first:g}° to "
                    f"{last:g}°, or mount the array so that zero_deg lies nearer the middle."
                )

    def _stop(self, after: str = "") -> None:
        try:
            self._rotator.stop()
        except DriverError as error:
            unstopped = f"The turntable could NOT be told to stop: {error}."
            raise BeamctlError(f"{after or f'{self._place}:'} {unstopped}") from None

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except DriverError as error:
            raise BeamctlError(f"{self._place}: {error}.") from None
