"""What a dialect file says."""

from dataclasses import dataclass, field
from typing import Literal

from beamctl_drivers.dialects.template import Template


@dataclass(frozen=True, kw_only=True)
class Word:
    """How one part's code is written: look-up table, then inversion, then bit order."""

    unit: Literal["code", "db", "degrees"] = "code"
    format: str | None = None
    separator: str = " "
    table: tuple[int, ...] | None = None
    invert: bool = False
    bit_order: Literal["msb_first", "lsb_first"] = "msb_first"
    bits: int | None = None
    byte_order: Literal["big", "little"] = "big"


@dataclass(frozen=True)
class Command:
    send: Template
    replies: tuple[Template, ...] = ()
    when: Literal["always", "one_channel", "several_channels"] = "always"


@dataclass(frozen=True, kw_only=True)
class Dialect:
    raw: bool = False
    baud: int = 115200
    rts: bool = True
    terminator: str = "\n"
    network_terminator: str | None = None
    prompt: str = ""
    first_channel: int = 1
    timeout_s: float = 1.0
    boot_s: float = 0.0
    settle_s: float = 0.0
    attenuator: Word = field(default_factory=Word)
    phase_shifter: Word = field(default_factory=Word)
    errors: tuple[tuple[Template, str], ...] = ()
    identity: tuple[Command, ...] = ()
    set: tuple[Command, ...] = ()
    read: tuple[Command, ...] = ()
