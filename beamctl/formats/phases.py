"""What a column of phases says about its own unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.headings import DEGREES, Heading

_TURN = 2 * np.pi
# An element's own phase, or a part's, spans no more turns than this when it is unwrapped.
_MOST_TURNS = 2
# A step of this share of a turn between two rows is where the phase wraps round.
_WRAP = 0.95


@dataclass(frozen=True)
class Phases:
    """The numbers are as they were written."""

    path: Path
    heading: Heading
    lowest: float
    highest: float
    largest_step: float

    @classmethod
    def of(cls, path: Path, heading: Heading, degrees: FloatArray) -> Self:
        written = degrees / DEGREES[heading.unit]
        step = np.abs(np.diff(written)).max(initial=0)
        return cls(path, heading, float(written.min()), float(written.max()), float(step))

    @property
    def wraps_as_radians(self) -> bool:
        turns = np.array([self.lowest, self.highest]) / _TURN
        is_one_turn = any((np.abs(turns - middle) <= 0.501).all() for middle in (-0.5, 0, 0.5))
        return is_one_turn and self.largest_step > _WRAP * _TURN


def check_unit(columns: Sequence[Phases], *, holds_paths: bool = False) -> list[str]:
    """The doubt about all the columns of one array or part, unless they are surely radians.

    Phases that hold each element's path from the origin may run over any number of turns.
    """
    for unit in dict.fromkeys(column.heading.unit for column in columns):
        alike = [column for column in columns if column.heading.unit == unit]
        low, high = min(c.lowest for c in alike), max(c.highest for c in alike)
        found = f"{alike[0].path}: the column {alike[0].heading} runs from {low:.3g} to {high:.3g}"
        is_small = max(-low, high) <= 2 * _MOST_TURNS * _TURN
        if unit == "rad":
            if not is_small and not holds_paths:
                return [
                    f"{found}, which looks like degrees. If so, head it phase_deg, not radians."
                ]
        elif wrapped := next((column for column in alike if column.wraps_as_radians), None):
            cause = (
                f"{wrapped.path}: the column {wrapped.heading} jumps by 2π, as radians do. If so, "
                "head it phase_rad"
            )
            if not unit:
                raise InputError(f"{cause}, and otherwise phase_deg.")
            return [f"{cause}."]
        elif not unit and is_small and 0 < high - low <= _MOST_TURNS * _TURN:
            return [
                f"{found} and names no unit. It is taken as degrees, but looks like radians. Head "
                "it phase_rad or phase_deg."
            ]
    return []
