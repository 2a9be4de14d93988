"""Checks that an author can run on their own board driver, for the promises that depend on it."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from beamctl.station.entry_points import BOARDS, find_driver
from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.errors import DriverError
from beamctl_drivers.external import ExternalBoard

Held = tuple[Sequence[int], Sequence[int]]


def check_board_driver(
    name: str,
    port: str,
    *,
    attenuator_bits: int,
    phase_bits: int,
    held: Callable[[], Held],
    reset: Callable[[], object],
    unplug: Callable[[], object],
    plug: Callable[[], object],
    options: dict[str, Any] | None = None,
    timeout_s: float = 0.5,
) -> None:
    """Drives the installed driver as the daemon does, and raises AssertionError where it fails.

    It writes every code. It checks that opening moves no beam, that `read` really asks the board,
    that a board which is gone raises, and that it goes safe once it is back.

    The four functions act on the board or its twin, and not through the driver. `held` gives
    the attenuator and phase codes that it really has, and `reset` has it lose them.
    """
    attenuators, phases = map(len, held())
    spec = BoardSpec(attenuators, attenuator_bits, phases, phase_bits)
    board = ExternalBoard(find_driver("kit", BOARDS, name), port, options or {}, spec)

    def truth() -> Codes:
        return Codes(*map(tuple, held()))

    def codes(first: int) -> Codes:
        parts = (attenuators, attenuator_bits), (phases, phase_bits)
        return Codes(*(tuple((first + n) % 2**bits for n in range(count)) for count, bits in parts))

    def works(call: Callable[..., object], *arguments: object) -> bool:
        began = time.monotonic()
        try:
            call(*arguments)
        except DriverError as error:
            causes.append(str(error))
            return False
        finally:
            _require(
                call == board.open or time.monotonic() - began < 4 * timeout_s,
                "a call outlasts its timeout",
            )
        return True

    causes: list[str] = []
    try:
        is_written = works(board.open) and works(board.set, codes(1))
        _require(is_written, f"it fails: {causes}")
        before, is_open = truth(), works(board.open)
        _require(is_open, f"it cannot be opened again after close: {causes}")
        _require(truth() == before, "closing or opening changes the codes, which moves a beam")
        for first in range(2 ** max(attenuator_bits, phase_bits)):
            is_applied = works(board.set, codes(first)) and truth() == codes(first)
            _require(
                is_applied, f"{codes(first)} was written, and the board has {truth()} {causes}"
            )
        board.set(codes(1))
        reset()
        _require(truth() != codes(1), "reset does not change the codes")
        _require(
            board.read() in (None, truth()), "read gives what was written, and not what is held"
        )
        unplug()
        _require(not works(board.set, codes(2)), "a write to a board that is gone raises nothing")
        _require(not works(board.open), "a board that is gone can be opened")
        plug()
        safe = Codes((spec.safe_code,) * attenuators, (0,) * phases)
        is_safe = works(board.open) and works(board.quiet, safe) and truth() == safe
        _require(is_safe, f"it does not go safe once the board is back: {causes[-1]}")
    finally:
        board.close()


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(f"The driver breaks a promise: {otherwise}.")
