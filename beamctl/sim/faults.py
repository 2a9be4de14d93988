"""Faults for simulated devices, given as lines of text."""

import math
import shlex

from beamctl.errors import InputError, unknown
from beamctl.sim.hardware import Twins

USAGE = {
    "delay": "delay BOARD SECONDS [COUNT]",
    "drop": "drop BOARD [COUNT]",
    "garble": "garble BOARD [COUNT]",
    "reset": "reset BOARD",
    "unplug": "unplug BOARD",
    "plug": "plug BOARD",
    "mend": "mend BOARD",
    "codes": "codes BOARD",
    "turn": "turn AZIMUTH",
    "block": "block READING|off",
    "source": "source NAME AZIMUTH|on|off",
}
_MOST_COUNT, _MOST_DELAY_S = 1_000_000, 3600


def obey(line: str, twins: Twins) -> str:
    """Returns the line to answer with."""
    try:
        verb, name, *numbers = shlex.split(line)
    except ValueError:
        raise InputError(f"Say one of: {', '.join(USAGE.values())}.") from None
    if (verb := verb.lower()) not in USAGE:
        raise InputError(unknown("command", verb, USAGE))
    if verb in ("turn", "block"):
        return _move(verb, name, numbers, twins)
    if verb == "source":
        return _change_source(name, numbers, twins)
    if name not in (boards := twins.boards):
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


def _change_source(name: str, words: list[str], twins: Twins) -> str:
    if name not in (sources := twins.array.sources):
        raise InputError(unknown("source", name, sources))
    try:
        (word,) = words
        if word.lower() in ("on", "off"):
            sources[name].on = word.lower() == "on"
        elif math.isfinite(azimuth_deg := float(word.rstrip("°"))):
            sources[name].azimuth_deg = azimuth_deg
        else:
            raise ValueError
    except ValueError:
        raise InputError(f"Say: {USAGE['source']}.") from None
    return "ok"


def _move(verb: str, word: str, more: list[str], twins: Twins) -> str:
    """Turns the array as a person would, or puts something in its turntable's way."""
    try:
        angle_deg = None if (verb, word.lower()) == ("block", "off") else float(word.rstrip("°"))
        if more or not math.isfinite(angle_deg or 0):
            raise ValueError
    except ValueError:
        raise InputError(f"Say: {USAGE[verb]}, in degrees.") from None
    if verb == "turn":
        twins.move_probe(angle_deg or 0.0)
    elif twins.positioner is None:
        raise InputError("This station has no [positioner] to block.")
    else:
        twins.positioner.blocked_deg = angle_deg
    return "ok"
