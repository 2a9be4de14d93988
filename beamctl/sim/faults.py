"""Faults for simulated devices, given as lines of text."""

import shlex
from collections.abc import Mapping

from beamctl.errors import InputError, unknown
from beamctl_drivers.simulated.device import SimulatedBoard

USAGE = {
    "delay": "delay BOARD SECONDS [COUNT]",
    "drop": "drop BOARD [COUNT]",
    "garble": "garble BOARD [COUNT]",
    "reset": "reset BOARD",
    "unplug": "unplug BOARD",
    "plug": "plug BOARD",
    "mend": "mend BOARD",
    "codes": "codes BOARD",
}
_MOST_COUNT, _MOST_DELAY_S = 1_000_000, 3600


def obey(line: str, boards: Mapping[str, SimulatedBoard]) -> str:
    """Returns the line to answer with."""
    try:
        verb, name, *numbers = shlex.split(line)
    except ValueError:
        raise InputError(f"Say one of: {', '.join(USAGE.values())}.") from None
    if (verb := verb.lower()) not in USAGE:
        raise InputError(unknown("command", verb, USAGE))
    if name not in boards:
        raise InputError(unknown("board", name, boards))
    board = boards[name]
    if verb == "codes":
        return f"attenuators {board.attenuator_codes} phases {board.phase_codes}"
    try:
        seconds = [float(numbers.pop(0))] if verb == "delay" else []
        counts = [int(number) for number in numbers]
        if not all(0 <= s <= _MOST_DELAY_S for s in seconds) or max([0, *counts]) > _MOST_COUNT:
            raise ValueError
        getattr(board, verb)(*seconds, *counts)
    except (IndexError, TypeError, ValueError):
        raise InputError(f"Say: {USAGE[verb]}.") from None
    return "ok"
