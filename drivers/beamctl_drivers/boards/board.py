"""The interface of a board, and what the host expects to find."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from beamctl_drivers.errors import MismatchError, ReplyError


class Codes(NamedTuple):
    attenuators: tuple[int, ...]
    phases: tuple[int, ...]


@dataclass(frozen=True)
class BoardSpec:
    attenuators: int
    attenuator_bits: int
    phase_shifters: int
    phase_bits: int
    serial: str | None = None
    step_db: float | None = None
    safe_db: float | None = None
    timeout_s: float = 0.5
    boot_s: float = 2.5
    """How long a board that resets when its port is opened may take to answer."""

    @property
    def safe_code(self) -> int:
        """The most attenuation. One past the highest code stands for `safe_db`."""
        return (1 << self.attenuator_bits) - (self.safe_db is None)

    def check_serial(self, found: str | None) -> None:
        if self.serial is not None and found != self.serial:
            raise MismatchError(f"its serial number is {found!r}, and {self.serial!r} is expected")


class Board(Protocol):
    """Every call blocks and comes from one thread at a time. Failures are `DriverError`s."""

    @property
    def reads_back(self) -> bool:
        """Whether the board can say what it holds."""

    def open(self) -> str:
        """Opens the link and checks the board against its spec. Returns its identity."""

    def close(self) -> None: ...

    def set(self, codes: Codes) -> None:
        """Applies the codes, and confirms them where the board can answer."""

    def read(self) -> Codes | None:
        """The applied codes. None where the board cannot say, or holds a value that is no code."""


@runtime_checkable
class Latching(Protocol):
    def load(self, codes: Codes) -> None:
        """Stages codes without applying them."""

    def latch(self, codes: Codes) -> None:
        """Applies the staged codes, and confirms that they are `codes`."""


def confirm(sent: Codes, held: Codes) -> None:
    for part, wanted, found in zip(("attenuator", "phase shifter"), sent, held, strict=True):
        for channel, (code, actual) in enumerate(zip(wanted, found, strict=True), 1):
            if code != actual:
                raise ReplyError(f"{part} channel {channel} holds code {actual}, not {code}")
