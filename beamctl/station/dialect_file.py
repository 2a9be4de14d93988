"""Reading a dialect file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from beamctl.errors import InputError, quoted, unknown
from beamctl.storage.schema import Table, beside, load_toml
from beamctl_drivers.dialects import SHIPPED
from beamctl_drivers.dialects.dialect import Command, Dialect, Word
from beamctl_drivers.dialects.grammar import IDENTITY_NAMES
from beamctl_drivers.dialects.template import PARTS, Template

Latin1 = Annotated[str, Field(max_length=256, pattern=r"^[\x00-\xff]*$")]
_VALUE_NAMES = ("channel", *PARTS, *(f"{part}s" for part in PARTS))


class WordTable(Table):
    unit: Literal["code", "db", "degrees"] = "code"
    format: Annotated[str, Field(pattern=r"^(0\d\d?)?([dxXb]|\.\d[fg])$")] | None = None
    separator: Annotated[str, Field(pattern=r"^[ ,;:|/\t]{0,3}$")] = " "
    table: list[Annotated[int, Field(ge=0, lt=1 << 32)]] | None = None
    invert: bool = False
    bit_order: Literal["msb_first", "lsb_first"] = "msb_first"
    bits: Annotated[int, Field(ge=1, le=32)] | None = None
    byte_order: Literal["big", "little"] = "big"

    @model_validator(mode="after")
    def _fits_its_unit(self) -> Self:
        if self.unit != "code":
            self.check_keys(f'the unit "{self.unit}"', ("unit", "format", "separator"))
        return self

    def word(self) -> Word:
        table = None if self.table is None else tuple(self.table)
        return Word(**self.model_dump(exclude={"table"}), table=table)


class CommandTable(Table):
    send: Annotated[Latin1, Field(min_length=1)]
    reply: list[Annotated[Latin1, Field(min_length=1)]] = Field(default=[])
    when: Literal["always", "one_channel", "several_channels"] = "always"

    @field_validator("reply", mode="before")
    @classmethod
    def _may_be_one_line(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given


class DialectFile(Table):
    format: int
    mode: Literal["text", "bytes"] = "text"
    baud: Annotated[int, Field(ge=50, le=12_000_000)] = 115200
    rts: bool = True
    terminator: Latin1 = "\n"
    network_terminator: Latin1 | None = None
    prompt: Latin1 = ""
    first_channel: Annotated[int, Field(ge=0, le=255)] = 1
    timeout_s: Annotated[float, Field(gt=0, le=60)] = 1.0
    boot_s: Annotated[float, Field(ge=0, le=20)] = 0.0
    settle_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    attenuator: WordTable = Field(default_factory=WordTable)
    phase_shifter: WordTable = Field(default_factory=WordTable)
    errors: dict[Latin1, str] = Field(default={})
    identity: list[CommandTable] = Field(default=[])
    writes: Annotated[list[CommandTable], Field(min_length=1, alias="set")]
    read: list[CommandTable] = Field(default=[])

    @model_validator(mode="after")
    def _has_fitting_units(self) -> Self:
        if self.attenuator.unit == "degrees" or self.phase_shifter.unit == "db":
            raise ValueError(
                "an attenuator's unit is code or db, a phase shifter's code or degrees"
            )
        if self.mode == "bytes":
            for key in sorted(
                self.model_fields_set & {"terminator", "network_terminator", "prompt"}
            ):
                raise ValueError(f'{key} does not apply to mode = "bytes". Put its bytes in send')
            if {self.attenuator.unit, self.phase_shifter.unit} != {"code"}:
                raise ValueError('mode = "bytes" sends codes. Use a table for other values')
        return self


def find_dialect(station: Path, driver: str) -> Path | None:
    """A shipped dialect by its name, or a user's own by its path. None for any other driver."""
    if driver.lower() in SHIPPED:
        return SHIPPED[driver.lower()]
    return beside(station, driver) if {"/", "\\", "."} & set(driver) else None


def load_dialect(path: Path) -> Dialect:
    file = load_toml(path, DialectFile)
    raw = file.mode == "bytes"

    def template(place: str, text: str, names: tuple[str, ...], *, is_reply: bool) -> Template:
        try:
            parsed = Template.parse(text, raw=raw, is_reply=is_reply)
        except ValueError as error:
            raise InputError(f"{path}: {place}: {error}.") from None
        for name in sorted(parsed.names - set(names)):
            why = unknown("placeholder", name, names) if names else f"{{{name}}} has no value here."
            raise InputError(f"{path}: {place}: {why}")
        return parsed

    def commands(
        key: str, tables: list[CommandTable], sent: tuple[str, ...], got: tuple[str, ...]
    ) -> tuple[Command, ...]:
        found = []
        for number, table in enumerate(tables, 1):
            place = f"{key}[{number}]"
            send = template(f"{place}.send", table.send, sent, is_reply=False)
            replies = [template(f"{place}.reply", r, got, is_reply=True) for r in table.reply]
            carriers = {"set": [send], "read": replies}.get(key)
            if carriers is not None and not any(carrier.parts for carrier in carriers):
                raise InputError(f"{path}: {place}: names no {{attenuator}} or {{phase_shifter}}.")
            found.append(Command(send, tuple(replies), table.when))
        return tuple(found)

    plain = {"baud", "rts", "network_terminator", "prompt", "first_channel"}
    return Dialect(
        **file.model_dump(include=plain | {"timeout_s", "boot_s", "settle_s"}),
        raw=raw,
        terminator="" if raw else file.terminator,
        attenuator=file.attenuator.word(),
        phase_shifter=file.phase_shifter.word(),
        errors=tuple(
            (template(f"errors.{quoted(text)}", text, (), is_reply=True), meaning)
            for text, meaning in file.errors.items()
        ),
        identity=commands("identity", file.identity, (), IDENTITY_NAMES),
        set=commands("set", file.writes, _VALUE_NAMES, _VALUE_NAMES),
        read=commands("read", file.read, ("channel",), _VALUE_NAMES),
    )
