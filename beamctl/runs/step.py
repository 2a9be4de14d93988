"""What a run yields, is sent, and ends with."""

from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from beamctl.array.types import IntArray
from beamctl.runs import watch

Angles = tuple[float, float]
"""Azimuth and elevation, in degrees."""
SAME_CHANNEL_DB = 3.0
"""A live link fades, so a run takes a reading to have come back if it is within this."""


class Reading(NamedTuple):
    level_db: float
    phase_deg: float | None = None

    @property
    def size(self) -> float:
        return float(10 ** (self.level_db / 20))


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
    reopen: bool = False
    """Whether the instrument is to be set up again first."""


@dataclass(frozen=True, eq=False)
class Ending:
    setting: Setting | None
    """None is what was applied before the run."""
    reply: dict[str, Any]


Run = Generator[Step, Reading, Ending]


def watched(
    asking: watch.Asking[watch.Setting, watch.Outcome],
    read: Callable[[watch.Setting], Generator[Step, Reading, object]],
) -> Generator[Step, Reading, watch.Outcome]:
    """Takes the readings that the watch asks for, each with the one step of `read`."""
    try:
        ask = next(asking)
        while True:
            step = next(reading := read(ask.setting))
            taken = yield replace(step, reopen=True) if ask.reopen else step
            with suppress(StopIteration):
                reading.send(taken)
            ask = asking.send(taken.size)
    except StopIteration as stopped:
        return stopped.value  # type: ignore[no-any-return]
