"""What a run yields, is sent, and ends with."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from beamctl.array.types import IntArray
from beamctl.errors import RefusedError

Angles = tuple[float, float]
"""Azimuth and elevation, in degrees."""
# Two equal levels may be chance, with a receiver that reports whole decibels.
_LEAST_TO_COMPARE = 3


class Reading(NamedTuple):
    level_db: float
    phase_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """Codes by element. A part that the array lacks has none."""

    attenuators: IntArray
    phases: IntArray
    name: str | None = None
    """Of a stored beam."""
    aim: Angles | None = None
    """Of a quick steer."""


@dataclass(frozen=True, eq=False)
class Step:
    setting: Setting
    progress: Callable[[], dict[str, Any]]
    """Called only now and then."""
    rest: Setting | None = None
    """What stays if the run is stopped here. None is what was applied before it."""
    reply: dict[str, Any] | None = None
    """Of a run that goes on until it is stopped. It comes once."""


@dataclass(frozen=True, eq=False)
class Ending:
    setting: Setting | None
    """None is what was applied before the run."""
    reply: dict[str, Any]


Run = Generator[Step, Reading, Ending]


def check_response(levels_db: Iterable[float]) -> None:
    """For readings of codes that cannot all give the same."""
    levels = list(levels_db)
    if len(levels) >= _LEAST_TO_COMPARE and len(set(levels)) == 1:
        raise RefusedError(
            "instrument",
            f"the instrument reads {levels[0]:g} dB whatever the codes. Does it hear the array, "
            "and does it take a fresh reading each time?",
        )
