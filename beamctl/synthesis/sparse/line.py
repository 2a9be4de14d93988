"""A sparse line array with equal weights, symmetric about its middle, and its pattern.

A layout is given by its slack: how far each element of one half has moved outward from the
tightest packing, as a share of the room that the aperture leaves. Any rising slack is feasible.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import FloatArray

# The search's time and memory grow with the elements times the aperture.
MOST_ELEMENTS, MOST_APERTURE_WL = 512, 500
# Every step of the search pays for the coarse samples. The fine ones must find each crest.
COARSE_PER_LOBE, FINE_PER_LOBE = 10, 256
# Denser again, so that the figures do not rest on the samples that the polish was fitted to.
_FIGURES_PER_LOBE = 4 * FINE_PER_LOBE
# A shorter line is sampled as if this long, or it would get only a handful of samples.
_LEAST_SAMPLED_APERTURE_WL = 4
# Lobes inside a null are narrow, so they get this many times the samples.
_NULL_DENSITY = 2
# The weight k2 of Meng and Cai (2021), eq. 5.
_NULL_PENALTY = 20.0


@dataclass(frozen=True)
class LayoutNull:
    """Angles count from broadside. The pattern is symmetric, so the mirror image gets it too."""

    from_deg: float
    to_deg: float
    level_db: float

    @property
    def sines(self) -> FloatArray:
        return np.sort(np.abs(np.sin(np.radians([self.from_deg, self.to_deg]))))


@dataclass(frozen=True)
class LayoutFigures:
    met: bool
    sidelobe_db: float
    """The highest level past the first minimum."""
    null_db: tuple[float, ...]
    first_minimum_deg: float


@dataclass(frozen=True)
class SparseLine:
    elements: int
    aperture_wl: float
    min_spacing_wl: float
    nulls: tuple[LayoutNull, ...] = ()

    def impossible(self) -> str | None:
        """Why no layout can do this, where that is plain beforehand."""
        if not 3 <= self.elements <= MOST_ELEMENTS:
            return f"a layout takes 3 to {MOST_ELEMENTS} elements"
        if not (0 < self.aperture_wl <= MOST_APERTURE_WL and self.min_spacing_wl > 0):
            return f"the spacing must be above 0, and the aperture from 0 to {MOST_APERTURE_WL} λ"
        if (needed := (self.elements - 1) * self.min_spacing_wl) > self.aperture_wl + 1e-9:
            return (
                f"{self.elements} elements at least {self.min_spacing_wl:g} λ apart need an "
                f"aperture of {needed:g} λ, and {self.aperture_wl:g} λ is given"
            )
        for null in self.nulls:
            named = f"the null at {null.from_deg:g} to {null.to_deg:g}°"
            if not (-90 <= null.from_deg <= null.to_deg <= 90 and -200 <= null.level_db < 0):
                return f"{named} needs rising angles within ±90° and a level from -200 to 0 dB"
            # Near broadside no pair of elements has a smaller sum than the outermost pair.
            least = np.cos(min(np.pi * self.aperture_wl * null.sines[0], np.pi / 2))
            if null.from_deg <= 0 <= null.to_deg or decibels(least) > null.level_db:
                return f"{named} lies in the main lobe of any layout with this aperture"
        return None

    @property
    def size(self) -> int:
        """The elements that can move: those of one half, but for the outermost."""
        return self.elements // 2 - 1

    @cached_property
    def packed_wl(self) -> FloatArray:
        # The tiny excess keeps every spacing at or over the least one through rounding.
        spacing = min(self.min_spacing_wl + 1e-12, self.aperture_wl / (self.elements - 1))
        return (np.arange(self.size + 1) + (1 + self.elements % 2) / 2) * spacing

    @property
    def room_wl(self) -> float:
        return max(self.aperture_wl / 2 - float(self.packed_wl[-1]), 0.0)

    def half_wl(self, slack: FloatArray) -> FloatArray:
        half = np.full((*slack.shape[:-1], self.size + 1), self.aperture_wl / 2)
        half[..., :-1] = self.packed_wl[:-1] + self.room_wl * slack
        return half

    def positions_wl(self, slack: FloatArray) -> FloatArray:
        half = self.half_wl(slack)
        return np.concatenate([-half[::-1], np.zeros(self.elements % 2), half])

    def sines(self, per_lobe: int) -> FloatArray:
        """Samples of sin θ from broadside to endfire, denser in the nulls and on their edges."""
        per_unit = per_lobe * max(self.aperture_wl, _LEAST_SAMPLED_APERTURE_WL)
        spans = [((0.0, 1.0), 1), *((tuple(null.sines), _NULL_DENSITY) for null in self.nulls)]
        pieces = [np.linspace(a, b, int((b - a) * per_unit * times) + 2) for (a, b), times in spans]
        return np.unique(np.concatenate(pieces))

    def ceilings(self, sines: FloatArray) -> FloatArray:
        """The nulls' limit on the field at each sample."""
        limits = np.full(len(sines), np.inf)
        for null in self.nulls:
            inside = (sines >= null.sines[0]) & (sines <= null.sines[1])
            limits[inside] = np.minimum(limits[inside], 10 ** (null.level_db / 20))
        return limits

    def field(self, slack: FloatArray, sines: FloatArray) -> FloatArray:
        """F(u) = (1/N) Σ cos(2π x u), by layout and sample, in the precision of `sines`."""
        total = np.full((*slack.shape[:-1], len(sines)), self.elements % 2 / 2, sines.dtype)
        for turns in np.moveaxis(2 * np.pi * self.half_wl(slack), -1, 0).astype(sines.dtype):
            total += np.cos(np.multiply.outer(turns, sines))
        return total * (2 / self.elements)

    def cost(self, slack: FloatArray, per_lobe: int = COARSE_PER_LOBE) -> FloatArray:
        """By layout, the peak sidelobe in dB plus the penalty for a null that passes its limit."""
        sines = self.sines(per_lobe)
        level = np.abs(
            self.field(slack, sines.astype(np.float32) if per_lobe < FINE_PER_LOBE else sines)
        )
        beyond = np.arange(len(sines)) >= first_minimum(level)[..., None]
        excess = decibels((level / self.ceilings(sines)).max(axis=-1))
        return decibels((level * beyond).max(axis=-1)) + _NULL_PENALTY * np.maximum(excess, 0)

    def figures(self, slack: FloatArray) -> LayoutFigures:
        sines = self.sines(_FIGURES_PER_LOBE)
        level = decibels(np.abs(self.field(slack, sines)))
        first = int(first_minimum(level))
        depths = [level[(sines >= n.sines[0]) & (sines <= n.sines[1])].max() for n in self.nulls]
        return LayoutFigures(
            met=all(depth <= null.level_db for depth, null in zip(depths, self.nulls, strict=True)),
            sidelobe_db=float(level[first:].max()),
            null_db=tuple(map(float, depths)),
            first_minimum_deg=float(np.degrees(np.arcsin(sines[first]))),
        )


def first_minimum(level: FloatArray) -> np.ndarray:
    """The index at which the level first stops falling, or the last one."""
    rises = np.diff(level, append=np.inf) > 0
    return np.asarray(rises.argmax(axis=-1))
