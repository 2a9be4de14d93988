"""The interface of a board, and what the host expects to find."""

import threading
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from beamctl_drivers.errors import MismatchError, ReplyError

NEVER = threading.Event()
"""For a call that nothing may stop."""


class Codes(NamedTuple):
    attenuators: tuple[int, ...]
    phases: tuple[int, ...]


@dataclass(frozen=True)
class BoardSpec:
    attenuators: int
    attenuator_bits: int
    """0 where the whole array has no attenuators, and likewise `phase_bits`."""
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
            raise MismatchError(
                f"its serial number is {found!r}, and {self.serial!r} is expected", found
            )


class Board(Protocol):
    """Every call blocks and comes from one thread at a time. Failures are `DriverError`s.

    A call that takes several commands looks at `stop` between any two, and raises
    `PreemptedError` once it is set.
    """

    @property
    def hardware_id(self) -> str | None:
        """The model and serial number that `open` found, without the firmware's version."""

    @property
    def unverified(self) -> str | None:
        """Why `read` is no proof of what the parts hold, if `open` has found a reason."""

    @property
    def reads_back(self) -> bool:
        """Whether the board can say what it holds."""

    def open(self) -> str:
        """Opens the link and checks the board against its spec. Returns its identity."""

    def close(self) -> None: ...

    def set(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        """Applies the codes, and confirms them where the board can answer."""

    def quiet(self, codes: Codes) -> Codes | None:
        """Like `set`, for the safe codes. Every attenuator is tried, whatever the others do, and
        even after a failed `open`. One that attenuates more already may stay. In an array without
        attenuators, that goes for the phase codes. Returns as `read`."""

    def read(self, stop: threading.Event = NEVER) -> Codes | None:
        """The applied codes. None where the board cannot say, or holds a value that is no code.
        More attenuation than the safe code reads as the code after it."""


@runtime_checkable
class Latching(Protocol):
    def load(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        """Stages codes without applying them."""

    def latch(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        """Applies the staged codes, and confirms that they are `codes`."""


def confirm(sent: Codes, held: Codes) -> None:
    for part, wanted, found in zip(("attenuator", "phase shifter"), sent, held, strict=True):
        for channel, (code, actual) in enumerate(zip(wanted, found, strict=True), 1):
            if code != actual:
                raise ReplyError(f"{part} channel {channel} holds code {actual}, not {code}")
