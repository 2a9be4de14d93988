"""From a station's board tables to drivers, links and simulated twins."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from beamctl.errors import InputError
from beamctl.station.device_schema import (
    BoardTable,
    DeviceTable,
    iio_endpoint,
)
from beamctl.station.dialect_file import find_dialect, load_dialect
from beamctl.station.entry_points import BOARDS, find_driver
from beamctl.station.wiring import Wiring
from beamctl_drivers.boards import adar1000, native, open_source_ris
from beamctl_drivers.boards.board import Board, BoardSpec
from beamctl_drivers.boards.dialect_board import DialectBoard
from beamctl_drivers.dialects import SHIPPED
from beamctl_drivers.dialects.grammar import Grammar
from beamctl_drivers.external import ExternalBoard
from beamctl_drivers.iio import adar1000_map
from beamctl_drivers.iio.client import IioClient
from beamctl_drivers.links.link import Link, LoggedLink
from beamctl_drivers.links.serial_link import SerialLink
from beamctl_drivers.links.tcp_link import TcpLink
from beamctl_drivers.simulated.adar1000 import SimulatedAdar1000, phaser_host
from beamctl_drivers.simulated.device import SimulatedBoard, SimulatedDevice
from beamctl_drivers.simulated.dialect_board import SimulatedDialectBoard
from beamctl_drivers.simulated.iiod import SimulatedIiod
from beamctl_drivers.simulated.native import SimulatedNativeBoard
from beamctl_drivers.simulated.open_source_ris import SimulatedOpenSourceRis
from beamctl_drivers.simulated.ports import InProcessLink

# Opening a port, connecting and writing have limits of their own, which add up to about this.
_OPENING_S = 6.0
# A job's exchanges besides those for each channel: identity, parts and catching up.
_OTHER_EXCHANGES = 4
_IIO_TIMEOUT_S = 1.0


class BoardPlan(ABC):
    """One board of a station. Making a plan checks it, and opens nothing."""

    dialect_path: Path | None = None
    terminator: str | None = None
    """Of a dialect's commands."""
    confirms_writes, is_external = True, False
    connection: Link | None = None
    """The last driver's link, if the network may drop it without a word."""

    def __init__(self, station: Wiring, table: BoardTable, **defaults: Any) -> None:
        self.table, self.place = table, station.place(table)
        if not self.is_external:
            self._refuse("a shipped driver or a dialect", "options")
        own = {"serial", "timeout_s", "boot_s", "safe_db"}
        self.spec = BoardSpec(
            attenuators=len(table.attenuators),
            attenuator_bits=station.parts.attenuator_bits,
            phase_shifters=len(table.phase_shifters),
            phase_bits=station.parts.phase_bits,
            **defaults | table.model_dump(include=own, exclude_none=True),
        )

    @property
    def longest_job_s(self) -> float:
        """If every exchange of a job took all of its timeout."""
        return _OPENING_S + self.spec.boot_s + _OTHER_EXCHANGES * self.spec.timeout_s

    @abstractmethod
    def twin(self) -> SimulatedBoard: ...

    def board(self, twin: SimulatedBoard | None = None) -> Board:
        """The driver. A simulated board gets `twin`, or a new one."""
        return self._board((twin or self.twin()) if self.table.simulated else None)

    @abstractmethod
    def _board(self, twin: SimulatedBoard | None) -> Board: ...

    def _link(self, baud: int, twin: SimulatedBoard | None, *, rts: bool = True) -> Link:
        link = link_to(self.table, baud, twin, rts=rts)
        self.connection = link if self.table.has_own_connection else None
        return link

    def _refuse(self, what: str, *keys: str) -> None:
        for key in self.table.given(*keys):
            raise InputError(f"{self.place}: {key} does not apply to {what}.")


class NativePlan(BoardPlan):
    def __init__(self, station: Wiring, table: BoardTable) -> None:
        super().__init__(station, table)
        self._refuse("the beamctl protocol", "safe_db", "terminator")

    def twin(self) -> SimulatedBoard:
        return SimulatedNativeBoard(self.spec)

    def _board(self, twin: SimulatedBoard | None) -> Board:
        return native.NativeBoard(self._link(native.BAUD, twin), self.spec)


class _DialectPlan(BoardPlan):
    def __init__(self, station: Wiring, table: BoardTable, dialect_path: Path) -> None:
        self.dialect_path = dialect_path
        self._dialect = dialect = load_dialect(dialect_path)
        step_db = station.parts.attenuator_step_db
        super().__init__(
            station, table, timeout_s=dialect.timeout_s, boot_s=dialect.boot_s, step_db=step_db
        )
        try:
            self._grammar = Grammar(dialect, self.spec)
        except ValueError as error:
            raise InputError(f"{self.place}: driver {table.driver}: {error}.") from None
        grammar = self._grammar
        self.confirms_writes = grammar.reads_back or any(each.replies for each in grammar.writes)
        networked = dialect.network_terminator if table.is_networked else None
        self.terminator = self._terminator = next(
            end for end in (table.terminator, networked, dialect.terminator) if end is not None
        )

    @property
    def longest_job_s(self) -> float:
        # Each channel may be written, waited for and read back.
        exchanges = 3 * (self.spec.attenuators + self.spec.phase_shifters)
        return super().longest_job_s + self._dialect.settle_s + exchanges * self.spec.timeout_s

    def twin(self) -> SimulatedBoard:
        return SimulatedDialectBoard(self._grammar, self._terminator)

    def _board(self, twin: SimulatedBoard | None) -> Board:
        link = self._link(self._dialect.baud, twin, rts=self._dialect.rts)
        is_remote = self.connection is not None
        return DialectBoard(link, self._grammar, self._terminator, self.table.baud, is_remote)


class SurfacePlan(BoardPlan):
    def __init__(self, station: Wiring, table: BoardTable) -> None:
        super().__init__(station, table)
        self._refuse("this surface", "safe_db", "terminator")
        spec, count = self.spec, open_source_ris.SIDE**2
        if spec.attenuators or spec.phase_shifters != count:
            raise InputError(
                f"{self.place}: the surface has {count} phase shifters and no attenuators. List "
                f'them as phase_shifters = "1-{count}".'
            )
        if spec.phase_bits != 1:
            raise InputError(f"{self.place}: the profile's [phase_shifter] needs bits = 1.")

    def twin(self) -> SimulatedBoard:
        return SimulatedOpenSourceRis(self.spec)

    def _board(self, twin: SimulatedBoard | None) -> Board:
        link = self._link(open_source_ris.BAUD, twin)
        return open_source_ris.OpenSourceRisBoard(link, self.spec)


@dataclass
class _IioHost:
    """What the chips at one address share."""

    chips: int = 0
    twin: SimulatedIiod = field(default_factory=phaser_host)
    client: IioClient | None = None
    claims: dict[tuple[str, str], str] = field(default_factory=dict)


class Adar1000Plan(BoardPlan):
    def __init__(self, station: Wiring, table: BoardTable, host: _IioHost) -> None:
        super().__init__(station, table, timeout_s=_IIO_TIMEOUT_S)
        self._refuse("an ADAR1000", "safe_db", "terminator", "serial", "boot_s", "baud")
        self._host, spec, bits = host, self.spec, adar1000_map.BITS
        host.chips += 1
        if {spec.attenuators, spec.phase_shifters} - {0, adar1000_map.CHANNELS}:
            raise InputError(f"{self.place}: the chip has 4 channels. List an unused one as 0.")
        if spec.attenuators and (spec.attenuator_bits != bits or station.parts.attenuator_step_db):
            raise InputError(
                f"{self.place}: the chip's gain is a code, not a step in dB. The profile's "
                f'[attenuator] needs bits = {bits}, and law = "linear" or measured.'
            )
        if spec.phase_shifters and spec.phase_bits > bits:
            raise InputError(f"{self.place}: the profile's [phase_shifter] has over {bits} bits.")

    @property
    def longest_job_s(self) -> float:
        # Each of its exchanges may have to wait for one of every other chip.
        return 2 * super().longest_job_s * self._host.chips

    def twin(self) -> SimulatedBoard:
        return SimulatedAdar1000(self.spec, self._host.twin, str(self.table.chip), self.table.path)

    def _board(self, twin: SimulatedBoard | None) -> Board:
        host, table = self._host, self.table
        if host.client is None:
            host.client = iio_client(table, twin.host if twin else None, self.spec.timeout_s)
        current = adar1000.BIAS_CURRENT if table.bias_current is None else table.bias_current
        return adar1000.Adar1000Board(
            host.client, host.claims, self.spec, str(table.chip), table.path, current
        )


class _ExternalPlan(NativePlan):
    """Another package's driver. In a simulation, a `beamctl` board takes its place."""

    is_external = True

    def __init__(self, station: Wiring, table: BoardTable, driver: Any) -> None:
        BoardPlan.__init__(self, station, table)
        self._refuse("another package's driver", "safe_db", "terminator", "visa", "baud")
        self._driver = driver

    def _board(self, twin: SimulatedBoard | None) -> Board:
        if twin is not None:
            return super()._board(twin)
        return ExternalBoard(self._driver, self.table.address, self.table.options or {}, self.spec)


def plans_for(station: Wiring) -> list[BoardPlan]:
    hosts: dict[str, _IioHost] = {}

    def plan(table: BoardTable) -> BoardPlan:
        if (dialect_path := find_dialect(station.path, table.driver)) is not None:
            return _DialectPlan(station, table, dialect_path)
        driver = find_driver(station.place(table), BOARDS, table.driver, list(SHIPPED))
        if not issubclass(driver, BoardPlan):
            return _ExternalPlan(station, table, driver)
        shared = [hosts.setdefault(table.address, _IioHost())] if table.uses_iio else []
        return cast("BoardPlan", driver(station, table, *shared))

    return [plan(table) for table in station.file.boards]


def iio_client(table: DeviceTable, twin: SimulatedDevice | None, timeout_s: float) -> IioClient:
    return IioClient(link_to(table, 0, twin), timeout_s)


def link_to(
    table: DeviceTable, baud: int, twin: SimulatedDevice | None, *, rts: bool = True
) -> Link:
    link: Link
    if twin is not None:
        link = InProcessLink(twin)
    elif table.iio is not None:
        link = TcpLink(*iio_endpoint(table.iio), "iiod")
    elif table.visa is None:
        link = SerialLink(table.address, table.baud or baud, rts=rts)
    else:
        # Imported here: pyvisa takes long to load.
        from beamctl_drivers.links.visa_link import VisaLink

        link = VisaLink(table.visa, table.baud or baud, table.visa_library, rts=rts)
    if isinstance(table, BoardTable) and not table.uses_iio:
        return LoggedLink(link, table.name)
    return LoggedLink(link, f"{table.driver} {table.address}")
