"""What the controller knows of a station."""

from dataclasses import dataclass

from beamctl_drivers.boards.board import Codes


@dataclass(frozen=True, kw_only=True)
class BoardSetup:
    name: str
    address: str
    attenuators: tuple[int, ...]
    """The element on each channel, counted from 1. 0 is an unused channel."""
    phase_shifters: tuple[int, ...]
    highest_code: int
    safe_code: int
    latches: bool
    reads_back: bool
    has_serial: bool
    """The station gives its serial number, which its driver checks."""
    longest_job_s: float
    """The driver's own timeouts end any job sooner, unless the operating system hangs."""

    def share(self, codes: Codes) -> Codes:
        """This board's channels of an array's codes. An unused channel stays quiet."""
        return Codes(
            tuple([codes.attenuators[n - 1] if n else self.safe_code for n in self.attenuators]),
            tuple([codes.phases[n - 1] if n else 0 for n in self.phase_shifters]),
        )


@dataclass(frozen=True, kw_only=True)
class Setup:
    boards: tuple[BoardSetup, ...]
    elements: int
    identity_file: str
    """For the message that says how to accept a changed board."""
    serves_beams: bool = True
    """False for a calibration or a direct safe. They load no codebook, and store only safe."""
    start: str = "last"
    """"last", "safe" or a beam's name."""
    restores: bool = True
    safe_on_exit: bool = False
    safe_after_offline_s: float | None = None

    @property
    def starts_on_a_beam(self) -> bool:
        return self.start not in ("last", "safe")
