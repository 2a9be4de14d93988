"""The station file's tables for its boards, its instrument and its positioner."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from beamctl.errors import quoted
from beamctl.storage.ranges import RANGES
from beamctl.storage.schema import Positive, Table

NATIVE, ADAR1000 = "beamctl", "adar1000"
OWN_RECEIVER = "mqtt"
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Port = Annotated[int, Field(ge=1, le=65535)]
Channels = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=4096), RANGES]
INSTRUMENT_TIMEOUT_S = 10.0
_IIOD_PORT = 30431
_IIO = re.compile(r"(?:ip:)?(?!(?:ip|usb|serial|local|xml):)([\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?")


def iio_endpoint(uri: str) -> tuple[str, int]:
    found = _IIO.fullmatch(uri.strip().lower())
    if not found or not 0 < int(found[2] or _IIOD_PORT) < 1 << 16:
        raise ValueError(
            f'{quoted(uri)} is not "ip:HOST" or "ip:HOST:PORT". A device on USB has such an '
            "address too"
        )
    return found[1].strip("[]"), int(found[2] or _IIOD_PORT)


def iio_uri(host: str, port: int) -> str:
    return f"ip:{f'[{host}]' if ':' in host else host}" + f":{port}" * (port != _IIOD_PORT)


IioUri = Annotated[str, AfterValidator(lambda uri: iio_uri(*iio_endpoint(uri)))]


class DeviceTable(Table):
    """Where a board or an instrument is plugged in."""

    IIO_DRIVER: ClassVar[str]
    OWN_KEYS: ClassVar[dict[str, tuple[str, ...]]]
    """By driver, the keys that no other takes."""
    driver: str
    port: Text | None = None
    visa: Text | None = None
    iio: IioUri | None = None
    simulated: bool = False
    visa_library: Text = "@py"
    baud: Annotated[int, Field(ge=50, le=12_000_000)] | None = None
    timeout_s: Annotated[float, Field(gt=0, le=60)] | None = None
    options: dict[str, Any] | None = None
    """For another package's driver."""

    @classmethod
    def keys_of(cls, kind: str) -> list[str]:
        others = {key for driver, keys in cls.OWN_KEYS.items() if driver != kind for key in keys}
        return [key for key in cls.model_fields if key not in others]

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        places = self.given("port", "visa", "iio") + ["simulated"] * self.simulated
        if not self.has_a_place:
            if places:
                raise ValueError(f"{places[0]} does not apply to the driver {self.driver}")
        elif not self.uses_iio:
            if len(places) != 1:
                raise ValueError("give exactly one of port, visa and simulated = true")
        elif places not in (["iio"], ["simulated"]):
            raise ValueError(f'the driver {self.driver} needs iio = "ip:HOST" or simulated = true')
        for driver, keys in self.OWN_KEYS.items():
            for key in sorted(self.model_fields_set & set(keys)):
                if self.driver.lower() != driver:
                    raise ValueError(f"{key} applies only to the driver {driver}")
        return self

    @property
    def has_a_place(self) -> bool:
        return True

    @property
    def uses_iio(self) -> bool:
        return self.driver.lower() == self.IIO_DRIVER

    @property
    def address(self) -> str:
        return (
            self.port or self.visa or self.iio or ("simulated" if self.simulated else self.driver)
        )

    @property
    def is_networked(self) -> bool:
        return self.uses_iio or self.address.lower().startswith(("socket://", "tcpip"))

    @property
    def has_own_connection(self) -> bool:
        """Over the network, which may drop it without a word. The IIO client sees to its own."""
        is_remote_port = self.address.lower().startswith("rfc2217://")
        return (self.is_networked or is_remote_port) and not self.uses_iio


class BoardTable(DeviceTable):
    IIO_DRIVER = ADAR1000
    OWN_KEYS: ClassVar = {ADAR1000: ("iio", "chip", "path", "bias_current")}
    name: Annotated[Text, Field(max_length=64)]
    driver: Text = NATIVE
    serial: Text | None = None
    attenuators: Channels = Field(default=[])
    phase_shifters: Channels = Field(default=[])
    safe_db: Positive | None = None
    boot_s: Annotated[float, Field(ge=0, le=20)] | None = None
    terminator: Literal["", "\n", "\r", "\r\n"] | None = None
    chip: Annotated[Text, Field(max_length=64)] | None = None
    path: Literal["rx", "tx"] = "rx"
    bias_current: Annotated[int, Field(ge=0, le=127)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.attenuators and not self.phase_shifters:
            raise ValueError("lists no attenuators and no phase_shifters")
        if self.uses_iio and self.chip is None:
            raise ValueError(
                'the driver adar1000 needs the label of its chip, as in chip = "BEAM0"'
            )
        return self


class InstrumentTable(DeviceTable):
    IIO_DRIVER = "pluto"
    OWN_KEYS: ClassVar = {
        "power-meter": ("unit", "second_azimuth_deg"),
        "pluto": ("iio", "gain_db", "if_hz"),
        OWN_RECEIVER: ("topic", "key"),
    }
    driver: Annotated[Text, AfterValidator(lambda name: name.strip().lower())]
    topic: Annotated[Text, Field(max_length=1024)] | None = None
    key: Text | None = None
    azimuth_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    elevation_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    distance_m: Positive | None = None
    settle_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    averages: Annotated[int, Field(ge=1, le=1000)] = 1
    unit: Literal["dbm", "w"] = "dbm"
    second_azimuth_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    gain_db: Annotated[int, Field(ge=-3, le=71)] = 6
    if_hz: Annotated[float, Field(ge=70e6, le=6e9)] = 2.2e9

    @property
    def has_a_place(self) -> bool:
        """The user's own receiver is reached through the station's broker."""
        return self.driver != OWN_RECEIVER

    @property
    def longest_reading_s(self) -> float:
        """With an opening and a second try. Of many averages, each takes a second at most."""
        timeout_s = self.timeout_s or INSTRUMENT_TIMEOUT_S
        return self.settle_s + 6 * timeout_s + self.averages * min(timeout_s, 1)

    @model_validator(mode="after")
    def _fits_its_driver(self) -> Self:
        if self.key and not self.topic:
            raise ValueError("key needs topic")
        if {"+", "#"} & set(self.topic or ""):
            raise ValueError("topic names one receiver, so it has no + or #")
        if self.second_azimuth_deg == self.azimuth_deg:
            raise ValueError("second_azimuth_deg must differ from azimuth_deg")
        return self


class PositionerTable(Table):
    """A turntable under the array."""

    driver: Literal["rotctld"]
    host: Text | None = None
    port: Port = 4533
    simulated: bool = False
    zero_deg: Annotated[float, Field(ge=-720, le=720)] = 0.0
    clockwise: bool = True
    tolerance_deg: Annotated[float, Field(gt=0, le=10)] = 0.5
    settle_s: Annotated[float, Field(ge=0, le=60)] | None = None
    timeout_s: Annotated[float, Field(gt=0, le=600)] = 5.0

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if bool(self.host) == self.simulated:
            raise ValueError("give exactly one of host and simulated = true")
        return self

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}" if self.host else "simulated"
