"""The station file's tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from beamctl.protocol.topics import check_id
from beamctl.station.device_schema import (
    ADAR1000,
    OWN_RECEIVER,
    BoardTable,
    IioUri,
    InstrumentTable,
    Port,
    PositionerTable,
    Text,
    iio_endpoint,
    iio_uri,
)
from beamctl.storage.ranges import RANGES
from beamctl.storage.schema import Positive, Table, composed

Elements = Annotated[list[Annotated[int, Field(ge=1)]], RANGES]
# Where the Phaser's Raspberry Pi forwards the PlutoSDR that is plugged into it.
_PLUTO_PORT = 50901
# The largest array takes this many boards of four channels. Each has a thread of its own.
MOST_BOARDS = 1024


class TlsTable(Table):
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class MqttTable(Table):
    host: Text = "127.0.0.1"
    port: Port | None = None
    username: Text | None = None
    password_file: Text | None = None
    tls: TlsTable | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    refuse_retain_flag: bool = False
    home_assistant: bool = False
    home_assistant_prefix: Annotated[str, Field(pattern=r"^[\w-]+(/[\w-]+)*$")] = "homeassistant"

    @model_validator(mode="before")
    @classmethod
    def _holds_no_password(cls, given: Any) -> Any:
        if isinstance(given, dict) and any(key.lower() == "password" for key in given):
            raise ValueError("a password does not belong in this file. Use password_file")
        return given

    @field_validator("tls", mode="before")
    @classmethod
    def _true_is_an_empty_table(cls, given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    @field_validator("protocol", mode="before")
    @classmethod
    def _may_be_a_number(cls, given: Any) -> Any:
        return "5" if given in (5, "5.0") else "3.1.1" if given == 311 else given

    @model_validator(mode="after")
    def _has_what_its_keys_need(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs username")
        if self.refuse_retain_flag and self.protocol != "5":
            raise ValueError('refuse_retain_flag needs protocol = "5". MQTT 3.1.1 hides the flag')
        return self


class SourceTable(Table):
    """A transmitter that a simulated array hears."""

    azimuth_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    elevation_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    level_db: Annotated[float, Field(ge=-100, le=60)] = 0.0
    on: bool = True
    swing_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    period_s: Positive = 60.0


class SimulationTable(Table):
    """The errors that a simulated array hides from the daemon."""

    profile: Text | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    random_cable_phases: bool = False
    gain_spread_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    attenuator_phase_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    phase_error_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    opposite_direction: bool = False
    dead_elements: Elements = Field(default=[])
    swapped_cables: Elements = Field(default=[])
    coupling_db: Annotated[float, Field(ge=-100, le=-6)] | None = None
    noise_db: Annotated[float, Field(ge=-200, le=20)] = -55.0
    source_hz: Positive | None = None
    echo_db: Annotated[float, Field(ge=-100, le=20)] | None = None
    sources: Annotated[dict[Text, SourceTable], Field(max_length=16)] = Field(default={})

    @model_validator(mode="after")
    def _swaps_pairs(self) -> Self:
        if len(self.swapped_cables) % 2 or len(set(self.swapped_cables)) < len(self.swapped_cables):
            raise ValueError("swapped_cables lists pairs of different elements, as in [3, 6]")
        return self


class Whereabouts(Table):
    """As much of a station as it takes to find its daemon on this machine."""

    format: int
    id: Annotated[str, AfterValidator(check_id)]
    state_dir: Text | None = None


class BrokerAddress(Whereabouts):
    """As much as it takes to find it from any other."""

    mqtt: MqttTable


class StationFile(Whereabouts):
    profile: Text
    codebook: Text | None = None
    start: Annotated[Text, AfterValidator(composed)] = "last"
    on_recovery: Literal["restore", "safe"] = "restore"
    on_exit: Literal["keep", "safe"] = "keep"
    safe_after_offline_s: Positive | None = None
    mqtt: MqttTable = Field(default_factory=MqttTable)
    simulated: bool = False
    iio: IioUri | None = None
    boards: Annotated[list[BoardTable], Field(min_length=1)]
    instrument: InstrumentTable | None = None
    positioner: PositionerTable | None = None
    simulation: SimulationTable | None = None

    @field_validator("boards", mode="before")
    @classmethod
    def _has_few_enough(cls, given: Any) -> Any:
        if isinstance(given, list) and len(given) > MOST_BOARDS:
            raise ValueError(f"{len(given):,} are over the limit of {MOST_BOARDS:,}")
        return given

    @model_validator(mode="before")
    @classmethod
    def _places_its_devices(cls, given: Any) -> Any:
        """The station's `simulated` or `iio` stands for each device that names no place."""
        if not isinstance(given, dict):
            return given
        top = _lowered(given)
        places: dict[str, Any] = {}
        if top.get("simulated") is True:
            if "iio" in top:
                raise ValueError("give either simulated = true or iio, not both")
        elif isinstance(uri := top.get("iio"), str):
            try:
                places = {ADAR1000: uri, "pluto": iio_uri(iio_endpoint(uri)[0], _PLUTO_PORT)}
            except ValueError as error:
                raise ValueError(f"iio: {error}") from None
        else:
            return given

        def placed(table: Any) -> Any:
            if isinstance(table, list):
                return [placed(each) if isinstance(each, dict) else each for each in table]
            own = _lowered(table) if isinstance(table, dict) else {"simulated": None}
            if own.keys() & {"port", "visa", "iio", "host", "simulated"}:
                return table
            driver = str(own.get("driver")).lower()
            if not places:
                return table if driver == OWN_RECEIVER else table | {"simulated": True}
            return table | {"iio": places[driver]} if driver in places else table

        devices = "boards", "instrument", "positioner"
        return {k: placed(v) if str(k).strip().lower() in devices else v for k, v in given.items()}


def _lowered(table: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in table.items()}
