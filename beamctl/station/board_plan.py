"""From a station's board tables to drivers, links and simulated twins."""

from typing import Any

from beamctl.errors import InputError
from beamctl.station.dialect_file import NATIVE, find_dialect, load_dialect
from beamctl.station.schema import BoardTable, DeviceTable
from beamctl.station.wiring import Wiring
from beamctl_drivers.boards import native
from beamctl_drivers.boards.board import Board, BoardSpec
from beamctl_drivers.boards.dialect_board import DialectBoard
from beamctl_drivers.dialects.grammar import Grammar
from beamctl_drivers.links.link import Link
from beamctl_drivers.links.serial_link import SerialLink
from beamctl_drivers.simulated.device import SimulatedBoard, SimulatedDevice
from beamctl_drivers.simulated.dialect_board import SimulatedDialectBoard
from beamctl_drivers.simulated.native import SimulatedNativeBoard
from beamctl_drivers.simulated.ports import InProcessLink

# Opening a port, connecting and writing have limits of their own, which add up to about this.
_OPENING_S = 6.0
# A job's exchanges besides those for each channel: identity, parts and catching up.
_OTHER_EXCHANGES = 4


class BoardPlan:
    """One board of a station. Making a plan checks it, and opens nothing."""

    def __init__(self, station: Wiring, table: BoardTable) -> None:
        self.table, self.place = table, station.place(table)
        self.dialect_path, self._grammar, dialect = None, None, None
        if table.driver.lower() != NATIVE:
            self.dialect_path = find_dialect(station.path, self.place, table.driver)
            dialect = load_dialect(self.dialect_path)
        profile = station.parts
        options: dict[str, Any] = {}
        if dialect is not None:
            options = {"timeout_s": dialect.timeout_s, "boot_s": dialect.boot_s}
            options["step_db"] = profile.attenuator_step_db
        own = {"serial", "timeout_s", "boot_s", "safe_db"}
        self.spec = BoardSpec(
            attenuators=len(table.attenuators),
            attenuator_bits=profile.attenuator_bits,
            phase_shifters=len(table.phase_shifters),
            phase_bits=profile.phase_bits,
            **options | table.model_dump(include=own, exclude_none=True),
        )
        if dialect is None:
            for key in table.given("safe_db", "terminator"):
                raise InputError(f"{self.place}: {key} does not apply to the beamctl protocol.")
            return
        try:
            self._grammar = Grammar(dialect, self.spec)
        except ValueError as error:
            raise InputError(f"{self.place}: driver {table.driver}: {error}.") from None
        networked = dialect.network_terminator if table.is_networked else None
        self._terminator = next(
            end for end in (table.terminator, networked, dialect.terminator) if end is not None
        )

    @property
    def longest_job_s(self) -> float:
        """If every exchange of a job took all of its timeout."""
        spec, exchanges, settle_s = self.spec, _OTHER_EXCHANGES, 0.0
        if self._grammar is not None:
            # Each channel may be written, waited for and read back.
            exchanges += 3 * (spec.attenuators + spec.phase_shifters)
            settle_s = self._grammar.dialect.settle_s
        return _OPENING_S + spec.boot_s + settle_s + exchanges * spec.timeout_s

    def twin(self) -> SimulatedBoard:
        if self._grammar is None:
            return SimulatedNativeBoard(self.spec)
        return SimulatedDialectBoard(self._grammar, self._terminator)

    def board(self, twin: SimulatedBoard | None = None) -> Board:
        """The driver. A simulated board gets `twin`, or a new one."""
        twin = (twin or self.twin()) if self.table.simulated else None
        if self._grammar is None:
            return native.NativeBoard(link_to(self.table, native.BAUD, twin), self.spec)
        dialect = self._grammar.dialect
        link = link_to(self.table, dialect.baud, twin, rts=dialect.rts)
        return DialectBoard(link, self._grammar, self._terminator, self.table.baud)


def plans_for(station: Wiring) -> list[BoardPlan]:
    return [BoardPlan(station, table) for table in station.file.boards]


def link_to(
    table: DeviceTable, baud: int, twin: SimulatedDevice | None, *, rts: bool = True
) -> Link:
    if twin is not None:
        return InProcessLink(twin)
    if table.visa is None:
        return SerialLink(table.address, table.baud or baud, rts=rts)
    # Imported here: pyvisa takes long to load.
    from beamctl_drivers.links.visa_link import VisaLink

    return VisaLink(table.visa, table.baud or baud, table.visa_library, rts=rts)
