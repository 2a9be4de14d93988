"""One class for each kind of instrument, which says what it can do and makes its driver."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol, cast

from beamctl.errors import InputError, warn
from beamctl.measurement.receiver import MqttReceiver
from beamctl.protocol.topics import Topics
from beamctl.station.board_plan import iio_client, link_to
from beamctl.station.broker import broker_for
from beamctl.station.device_schema import INSTRUMENT_TIMEOUT_S, InstrumentTable
from beamctl.station.entry_points import INSTRUMENTS, find_driver
from beamctl.station.station import Station
from beamctl_drivers import external
from beamctl_drivers.instruments import nanovna
from beamctl_drivers.instruments.instrument import Instrument
from beamctl_drivers.instruments.pluto import HIGHEST_HZ, Pluto
from beamctl_drivers.instruments.scpi import SCRIPTS, ScpiInstrument
from beamctl_drivers.simulated.device import SimulatedDevice
from beamctl_drivers.simulated.iiod import SimulatedIiod
from beamctl_drivers.simulated.instruments import SimulatedNanoVna, SimulatedScpiInstrument
from beamctl_drivers.simulated.pluto import SimulatedPluto

_BAUD = 115200
# What a PlutoSDR's second receiver gets of the source, on the scale of S21.
_SOURCE_SAMPLE = 0.1
Twin = SimulatedDevice | None


class Fields(Protocol):
    """What a simulated array gives to an instrument's twin."""

    def at_probe(self) -> complex: ...

    def at_each_board(self) -> tuple[complex, complex]: ...


@dataclass
class InstrumentKind(ABC):
    station: Station
    table: InstrumentTable

    gives_phase = True
    has_two_halves = False
    """Each of two receivers has one board's sum, and a reading is the size of the whole."""
    opens_on_a_signal = False
    """It has to hear the source, to find its frequency."""
    retries = True
    """Whether a reading that has failed may succeed after the instrument is opened again."""
    stand_in = ""
    """The shipped driver that reads its twin, if it is not its own."""
    unit_db = 0.0
    """What is added to 20 log10 of a reading to give the level that users expect."""

    @property
    def place(self) -> str:
        return f"{self.station.path}: instrument"

    @property
    def frequency_hz(self) -> float:
        return self.station.profile.file.array.frequency_hz

    @property
    def timeout_s(self) -> float:
        return self.table.timeout_s or INSTRUMENT_TIMEOUT_S

    @property
    def settings(self) -> list[object]:
        """Those of its own keys on which its readings depend."""
        return []

    def heed(self, instrument: Instrument, stop: threading.Event) -> None:  # noqa: B027 (most cannot)
        """Has the driver give up its next reading once `stop` is set."""

    def has_heard(self, instrument: Instrument) -> bool:
        """False if the driver knows that its last reading was only noise."""
        return True

    @abstractmethod
    def driver(self, twin: Twin, host: Twin) -> Instrument:
        """`host` is the twin of the first board's host."""

    @abstractmethod
    def twin(self, fields: Fields, host: Twin) -> Twin: ...


class Analyser(InstrumentKind):
    @property
    def _script_name(self) -> str:
        return self.table.driver

    def driver(self, twin: Twin, host: Twin) -> Instrument:
        link = link_to(self.table, _BAUD, twin)
        return ScpiInstrument(link, SCRIPTS[self._script_name], self.timeout_s)

    def twin(self, fields: Fields, host: Twin) -> Twin:
        return SimulatedScpiInstrument(self._script_name, fields.at_probe, self.frequency_hz)


class PowerMeter(Analyser):
    gives_phase, unit_db = False, 30.0

    @property
    def _script_name(self) -> str:
        return f"power-meter in {self.table.unit}"


class NanoVna(InstrumentKind):
    def driver(self, twin: Twin, host: Twin) -> Instrument:
        if self.frequency_hz > nanovna.RATED_HZ:
            warn(
                f"{self.place}: a NanoVNA-H or H4 is rated to {nanovna.RATED_HZ / 1e9:g} GHz, and "
                f"the profile is for {self.frequency_hz / 1e9:g} GHz. It will answer, but its "
                "readings may be noise."
            )
        return nanovna.NanoVna(link_to(self.table, _BAUD, twin), self.timeout_s)

    def twin(self, fields: Fields, host: Twin) -> Twin:
        return SimulatedNanoVna(fields.at_probe)


class PlutoSdr(InstrumentKind):
    @property
    def settings(self) -> list[object]:
        return [[self.table.gain_db, self.table.if_hz]]

    @property
    def _source_hz(self) -> float:
        errors = self.station.file.simulation
        return (errors and errors.source_hz) or self.frequency_hz

    def has_heard(self, instrument: Instrument) -> bool:
        return cast("Pluto", instrument).hears_source

    def driver(self, twin: Twin, host: Twin) -> Instrument:
        return Pluto(iio_client(self.table, twin, self.timeout_s), self.table.gain_db)

    def twin(self, fields: Fields, host: Twin) -> Twin:
        return SimulatedPluto(lambda: (fields.at_probe(), _SOURCE_SAMPLE), self._source_hz)


@dataclass
class _PlutoBehindMixers(PlutoSdr):
    """As in the Phaser."""

    has_two_halves = opens_on_a_signal = True

    def __post_init__(self) -> None:
        boards = self.station.file.boards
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

    def driver(self, twin: Twin, host: Twin) -> Instrument:
        table, mixer = self.table, iio_client(self.station.file.boards[0], host, self.timeout_s)
        return Pluto(iio_client(table, twin, self.timeout_s), table.gain_db, mixer, table.if_hz)

    def twin(self, fields: Fields, host: Twin) -> Twin:
        assert isinstance(host, SimulatedIiod)
        return SimulatedPluto(fields.at_each_board, self._source_hz, host)


class OwnReceiver(InstrumentKind):
    gives_phase = retries = False

    def driver(self, twin: Twin, host: Twin) -> Instrument:
        file, table = self.station.file, self.table
        broker = broker_for(self.station.path, file.mqtt)
        return MqttReceiver(broker, Topics(file.id), table.topic, table.key, self.timeout_s)

    def twin(self, fields: Fields, host: Twin) -> Twin:
        """It is the user's own program, also beside a simulated array."""
        return None

    def heed(self, instrument: Instrument, stop: threading.Event) -> None:
        cast("MqttReceiver", instrument).stop = stop


@dataclass
class _External(Analyser):
    """Another package's driver. In a simulation, a shipped one of its kind takes its place."""

    driver_class: Any

    def __post_init__(self) -> None:
        self.gives_phase = external.gives_phase(self.driver_class)
        self.stand_in = "rs-znb" if self.gives_phase else "power-meter"
        for key in self.table.given("visa", "baud"):
            raise InputError(f"{self.place}: {key} does not apply to another package's driver.")

    @property
    def settings(self) -> list[object]:
        return [repr(self.table.options)]

    @property
    def _script_name(self) -> str:
        return "rs-znb" if self.gives_phase else "power-meter in dbm"

    def driver(self, twin: Twin, host: Twin) -> Instrument:
        if twin is not None:
            return super().driver(twin, host)
        table = self.table
        return external.ExternalInstrument(self.driver_class, table.address, table.options or {})


def kind_of(station: Station, table: InstrumentTable) -> InstrumentKind:
    driver = find_driver(f"{station.path}: instrument", INSTRUMENTS, table.driver)
    if not issubclass(driver, InstrumentKind):
        return _External(station, table, driver)
    if table.options is not None:
        raise InputError(f"{station.path}: instrument: options does not apply to a shipped driver.")
    if driver is PlutoSdr and station.profile.file.array.frequency_hz > HIGHEST_HZ:
        driver = _PlutoBehindMixers
    return cast("InstrumentKind", driver(station, table))
