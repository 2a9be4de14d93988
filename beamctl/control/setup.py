"""What the controller knows of a station."""

import hashlib
from dataclasses import dataclass

from beamctl.errors import RefusedError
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
            self.share_of_phases(codes.phases),
        )

    def share_of_phases(self, phases: tuple[int, ...]) -> tuple[int, ...]:
        return tuple([phases[n - 1] if n else 0 for n in self.phase_shifters])


@dataclass(frozen=True, kw_only=True)
class Setup:
    boards: tuple[BoardSetup, ...]
    elements: int
    attenuator_bits: int
    """0 for a part that the array lacks. Its list of codes is then empty."""
    phase_bits: int
    phase_states: int
    """The number of phase codes, which may be less than its bits allow."""
    identity_file: str
    """For the message that says how to accept a changed board."""
    serves_beams: bool = True
    """False for a calibration or a direct safe. They load no codebook, and store only safe."""
    start: str = "last"
    """"last", "safe" or a beam's name."""
    restores: bool = True
    safe_on_exit: bool = False
    safe_after_offline_s: float | None = None
    has_instrument: bool = False

    @property
    def starts_on_a_beam(self) -> bool:
        return self.start not in ("last", "safe")

    @property
    def first_safe_phases(self) -> tuple[int, ...]:
        """Safe for an array without attenuators, until the model has given better codes. Random
        phases add up in no direction, whatever the geometry, and these are the same everywhere."""
        noise = hashlib.shake_128(b"beamctl").digest(self.elements)
        return tuple(byte % self.phase_states for byte in noise)

    def misfit(self, codes: Codes) -> str | None:
        """Why the parts cannot take these codes, if they cannot."""
        for key, part, given, count in (
            ("attenuator_codes", "attenuators", codes.attenuators, 1 << self.attenuator_bits),
            ("phase_codes", "phase shifters", codes.phases, self.phase_states),
        ):
            if given and count == 1:
                return f"{key}: this array has no {part}"
            if count > 1 and len(given) != self.elements:
                return f"{key}: needs {self.elements} codes, one an element, and has {len(given)}"
            for element, code in enumerate(given, 1):
                if not 0 <= code < count:
                    limits = f"codes run from 0 to {count - 1}"
                    return f"{key}: element {element} has {str(code)[:20]}, and {limits}"
        return None

    def alone(self, element: int) -> Codes:
        """That element at full strength, and the others as they are in safe. All phases are 0."""
        if not self.attenuator_bits:
            cause = "this array has no attenuators to turn the others down. Give phase_codes"
            raise RefusedError("bad_codes", f"element: {cause}")
        if not 1 <= element <= self.elements:
            raise RefusedError("bad_codes", f"element: the elements are 1 to {self.elements}")
        levels = {n: board.safe_code for board in self.boards for n in board.attenuators}
        return Codes(
            tuple(0 if n == element else levels.get(n, 0) for n in range(1, self.elements + 1)),
            (0,) * self.elements if self.phase_bits else (),
        )
