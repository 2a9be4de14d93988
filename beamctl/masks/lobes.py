"""Several pencils at once, in free directions."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from beamctl.array.directions import EDGE_DEG, Sector, unit, wrap_deg
from beamctl.array.types import FloatArray
from beamctl.masks.mask import Limits, Mask
from beamctl.masks.outline import Angles, Outline, joined

# Of the ring that marks a lobe's centre on a map. Lobes that are nearer together are one.
_MARK = Outline(1.0)


@dataclass(frozen=True)
class Lobe:
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    level_db: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Lobes(Mask):
    """The top is the lobes' centres. The beam's own direction is that of the first."""

    kind: ClassVar[str] = "lobes"
    has_one_peak: ClassVar[bool] = False
    lobes: tuple[Lobe, ...]
    ripple_db: float

    def steered(self, azimuth_deg: float, elevation_deg: float) -> Self:
        """All lobes move by the same angles."""
        across, up = azimuth_deg - self.azimuth_deg, elevation_deg - self.elevation_deg
        lobes = tuple(
            Lobe(float(wrap_deg(lobe.azimuth_deg + across)), lobe.elevation_deg + up, lobe.level_db)
            for lobe in self.lobes
        )
        return replace(self, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, lobes=lobes)

    @property
    def main_lobes(self) -> list[tuple[Mask, float]]:
        return [
            (Mask(azimuth_deg=lobe.azimuth_deg, elevation_deg=lobe.elevation_deg), lobe.level_db)
            for lobe in self.lobes
        ]

    @property
    def is_for_gain(self) -> bool:
        return self.sidelobe_start is None

    def surroundings(self, outline: Outline) -> Sector:
        sectors = [outline.sector(centre) for centre in self._centres]
        across, up = np.array([(s.azimuth_deg, s.elevation_deg) for s in sectors]).swapaxes(0, 1)
        return Sector((across.min(), across.max()), (up.min(), up.max()))

    def past_deg(self, outline: Outline, azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
        return np.asarray(self._past_each_deg(outline, azimuth, elevation).min(axis=0))

    def is_centred(self, axis: int) -> bool:
        sign = (-1, 1) if axis == 1 else (1, -1)
        own = {(lobe.azimuth_deg, lobe.elevation_deg, lobe.level_db) for lobe in self.lobes}
        return own == {(sign[0] * across, sign[1] * up, level) for across, up, level in own}

    def misfit(self, view: Sector) -> str | None:
        for number, centre in enumerate(self._centres, 1):
            if abs(centre[1]) > 90 or not view.contains(*centre):
                return f"lobe {number} is outside the field of view ({view})"
            if any(null.sector.contains(*centre) for null in self.nulls):
                return f"a null covers lobe {number}"
        outline = self.sidelobe_start or _MARK
        for (first, one), (second, other) in combinations(enumerate(self._centres, 1), 2):
            if outline.past_deg(one, unit(*other)) < 0:
                return (
                    f"lobes {first} and {second} overlap: each lies in the other's main lobe. Move"
                    ' them apart, or cover both with kind = "flat_top"'
                )
        return super().misfit(view)

    def edges(self, view: Sector, step_deg: float) -> Angles:
        azimuth, elevation = np.array(self._centres).T
        rims = [
            o.edge(centre, view, step_deg) for o in self._outlines() for centre in self._centres
        ]
        return joined([(azimuth, elevation), *rims])

    @property
    def _centres(self) -> list[tuple[float, float]]:
        return [(lobe.azimuth_deg, lobe.elevation_deg) for lobe in self.lobes]

    def _past_each_deg(
        self, outline: Outline, azimuth: FloatArray, elevation: FloatArray
    ) -> FloatArray:
        directions = unit(azimuth, elevation)
        return np.array([outline.past_deg(centre, directions) for centre in self._centres])

    def _curves(self, outline: Outline) -> list[Angles]:
        return [curve for lobe, _ in self.main_lobes for curve in lobe._curves(outline)]

    def _top_curves(self) -> list[Angles]:
        return self._curves(_MARK)

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray) -> Limits:
        past_deg = self._past_each_deg(Outline(0), azimuth, elevation)
        level_db = np.array([lobe.level_db for lobe in self.lobes])[past_deg.argmin(axis=0)]
        return self._top(past_deg.min(axis=0) <= EDGE_DEG, level_db, self.ripple_db)
