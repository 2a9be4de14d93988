"""The frequencies at which the masks must hold."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from beamctl.errors import InputError

# A pattern changes smoothly with frequency, and its worst figures lie at or near the edges.
_POINTS = 7
# Each frequency costs a search as much as the first, so a fine sweep is thinned to this many.
_MOST_POINTS = 15


@dataclass(frozen=True)
class Band:
    centre_hz: float
    width_hz: float
    ratios: tuple[float, ...]
    """Of each frequency to the centre's. That comes first, and then the others from the lowest."""

    @classmethod
    def around(cls, centre_hz: float, width_hz: float) -> Self:
        steps = [step for step in np.linspace(-0.5, 0.5, _POINTS) if abs(step) > 1e-9 and width_hz]
        return cls(
            centre_hz, width_hz, (1.0, *(1 + float(s) * width_hz / centre_hz for s in steps))
        )

    @property
    def frequencies_hz(self) -> list[float]:
        return [ratio * self.centre_hz for ratio in self.ratios]

    @property
    def edges_hz(self) -> tuple[float, float]:
        return self.centre_hz - self.width_hz / 2, self.centre_hz + self.width_hz / 2

    def including(self, frequencies_hz: Iterable[float]) -> Self:
        """With those of a file's own frequencies that lie inside and are not sampled yet."""
        low, high = self.edges_hz
        apart_hz = self.width_hz / (_POINTS - 1) / 10
        new = sorted(
            hertz / self.centre_hz
            for hertz in set(frequencies_hz)
            if low < hertz < high and min(abs(hertz - f) for f in self.frequencies_hz) > apart_hz
        )
        picks = np.linspace(0, len(new) - 1, min(len(new), _MOST_POINTS - _POINTS)).round()
        return replace(
            self, ratios=(1.0, *sorted([*self.ratios[1:], *(new[int(n)] for n in picks)]))
        )

    def check_covered(self, path: Path, first_hz: float, last_hz: float, slack: float) -> None:
        """Refuses a file whose frequencies end more than the share `slack` short of an edge."""
        low, high = self.edges_hz
        if self.width_hz and (first_hz > low * (1 + slack) or last_hz < high * (1 - slack)):
            held = " to ".join(f"{hertz / 1e9:g}" for hertz in sorted({first_hz, last_hz}))
            raise InputError(
                f"{path}: does not cover the band from {low / 1e9:g} to {high / 1e9:g} GHz: it "
                f"holds {held} GHz. Export a wider sweep, or narrow bandwidth_hz."
            )
