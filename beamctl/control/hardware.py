"""From a station's board tables to drivers, links and simulated twins."""

from beamctl.config.station import Station
from beamctl.config.station_schema import BoardTable, DeviceTable
from beamctl.errors import InputError
from beamctl_drivers.boards import native
from beamctl_drivers.boards.board import Board, BoardSpec
from beamctl_drivers.links.link import Link
from beamctl_drivers.links.serial_link import SerialLink
from beamctl_drivers.simulated.device import SimulatedBoard
from beamctl_drivers.simulated.native import SimulatedNativeBoard
from beamctl_drivers.simulated.ports import InProcessLink


class BoardPlan:
    """One board of a station. Making a plan checks it, and opens nothing."""

    def __init__(self, station: Station, table: BoardTable) -> None:
        self.table, self.place = table, station.place(table)
        if table.driver.lower() != "beamctl":
            raise InputError(f"{self.place}: unknown driver.")
        profile = station.profile.file
        self.spec = BoardSpec(
            attenuators=len(table.attenuators),
            attenuator_bits=profile.attenuator.bits,
            phase_shifters=len(table.phase_shifters),
            phase_bits=profile.phase_shifter.bits,
            **table.model_dump(include={"serial", "timeout_s", "boot_s"}, exclude_none=True),
        )

    def twin(self) -> SimulatedBoard:
        return SimulatedNativeBoard(self.spec)

    def board(self, twin: SimulatedBoard | None = None) -> Board:
        """The driver. A simulated board gets `twin`, or a new one."""
        table = self.table
        link = (
            InProcessLink(twin or self.twin()) if table.simulated else link_to(table, native.BAUD)
        )
        return native.NativeBoard(link, self.spec)


def plans_for(station: Station) -> list[BoardPlan]:
    return [BoardPlan(station, table) for table in station.file.boards]


def link_to(table: DeviceTable, baud: int) -> Link:
    return SerialLink(table.address, table.baud or baud)
