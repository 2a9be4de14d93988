"""The station file's tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from beamctl.protocol.topics import check_id
from beamctl.storage.schema import Positive, Table

Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Channels = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=4096)]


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
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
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


class DeviceTable(Table):
    """Where a board or an instrument is plugged in."""

    port: Text | None = None
    visa: Text | None = None
    simulated: bool = False
    visa_library: Text = "@py"
    baud: Annotated[int, Field(ge=50, le=12_000_000)] | None = None
    timeout_s: Annotated[float, Field(gt=0, le=60)] | None = None

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if len(self.given("port", "visa")) + self.simulated != 1:
            raise ValueError("give exactly one of port, visa and simulated = true")
        return self

    @property
    def address(self) -> str:
        return self.port or self.visa or "simulated"

    @property
    def is_networked(self) -> bool:
        return self.address.lower().startswith(("socket://", "tcpip"))


class BoardTable(DeviceTable):
    name: Annotated[Text, Field(max_length=64)]
    driver: Text = "beamctl"
    serial: Text | None = None
    attenuators: Channels = Field(default=[])
    phase_shifters: Channels = Field(default=[])
    safe_db: Positive | None = None
    boot_s: Annotated[float, Field(ge=0, le=20)] | None = None
    terminator: Literal["", "\n", "\r", "\r\n"] | None = None

    @model_validator(mode="after")
    def _has_a_channel(self) -> Self:
        if not self.attenuators and not self.phase_shifters:
            raise ValueError("lists no attenuators and no phase_shifters")
        return self


class InstrumentTable(DeviceTable):
    driver: Literal["nanovna", "keysight-pna", "keysight-ena", "rs-znb", "power-meter"]
    azimuth_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    elevation_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    distance_m: Positive | None = None
    settle_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    averages: Annotated[int, Field(ge=1, le=1000)] = 1
    unit: Literal["dbm", "w"] = "dbm"
    second_azimuth_deg: Annotated[float, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _fits_its_driver(self) -> Self:
        for key in sorted(self.model_fields_set & {"unit", "second_azimuth_deg"}):
            if self.driver != "power-meter":
                raise ValueError(f"{key} applies only to a power meter")
        if self.second_azimuth_deg == self.azimuth_deg:
            raise ValueError("second_azimuth_deg must differ from azimuth_deg")
        return self


class SimulationTable(Table):
    """The errors that a simulated array hides from the daemon."""

    seed: Annotated[int, Field(ge=0)] = 0
    random_cable_phases: bool = False
    gain_spread_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    attenuator_phase_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    phase_error_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    opposite_direction: bool = False
    dead_elements: list[Annotated[int, Field(ge=1)]] = Field(default=[])
    noise_db: Annotated[float, Field(ge=-200, le=20)] = -55.0


class StationFile(Table):
    format: int
    id: Annotated[str, AfterValidator(check_id)]
    profile: Text
    codebook: Text | None = None
    state_dir: Text | None = None
    start: Text = "last"
    on_recovery: Literal["restore", "safe"] = "restore"
    on_exit: Literal["keep", "safe"] = "keep"
    safe_after_offline_s: Positive | None = None
    mqtt: MqttTable = Field(default_factory=MqttTable)
    boards: Annotated[list[BoardTable], Field(min_length=1)]
    instrument: InstrumentTable | None = None
    simulation: SimulationTable | None = None
