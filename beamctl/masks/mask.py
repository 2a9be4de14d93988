"""What a beam must do, direction by direction. Levels are in dB from the beam's reference."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from beamctl.array.directions import EDGE_DEG, Sector, unit
from beamctl.array.types import BoolArray, FloatArray
from beamctl.masks.outline import Angles, Outline, Size, joined

# How far a level may pass the reference by default. More lets the peak stray, less costs margin.
OVERSHOOT_DB = 0.5
# Points a side, to find a null that overlaps the top. Fewer could miss a narrow overlap.
_NULL_CHECK_POINTS = 15
# Points a side, to find any sidelobe region. The small grid is quick, and the large one thorough.
_VIEW_CHECK_POINTS = (3, 181)
# Between the points of a curve that is drawn. Longer steps would show as corners.
DRAWING_STEP_DEG = 1.5


@dataclass(frozen=True)
class Null:
    """A ceiling over a sector of the array's own angles. Steering does not move it."""

    sector: Sector
    level_db: float


@dataclass(frozen=True, eq=False)
class Limits:
    """A mask at a list of directions. An infinite value is no limit."""

    top: BoolArray
    """The reference level is the highest `level − shape_db` over these directions."""
    shape_db: FloatArray
    floor_db: FloatArray
    cap_db: FloatArray
    """An upper limit that must hold. Room under it earns nothing."""
    sidelobe_db: FloatArray
    ceiling_db: FloatArray
    """The sidelobe limit and the nulls. The least room under it is the margin."""


@dataclass(frozen=True, kw_only=True)
class Mask:
    """A pencil beam, and the base of the other kinds."""

    kind: ClassVar[str] = "pencil"
    has_one_peak: ClassVar[bool] = True
    """Whether the top is a single direction, which has a pointing error and no ripple."""
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    sidelobes_from_deg: Size = np.inf
    sidelobe_db: float = 0.0
    nulls: tuple[Null, ...] = ()
    max_loss_db: float | None = None
    overshoot_db: float = OVERSHOOT_DB
    pointing_deg: float | None = None
    outline: Literal["ellipse", "rectangle"] = "ellipse"
    distance_wl: float | None = None
    """The radius of the sphere on which it holds. None is the far field."""

    def steered(self, azimuth_deg: float, elevation_deg: float) -> Self:
        return replace(self, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)

    @property
    def centre(self) -> tuple[float, float]:
        """Azimuth and elevation of the direction in which loss is counted."""
        return self.azimuth_deg, self.elevation_deg

    @property
    def main_lobes(self) -> list[tuple["Mask", float]]:
        """Each with its level in dB. The first has the beam's centre."""
        return [(self, 0.0)]

    @property
    def is_for_gain(self) -> bool:
        """Whether it asks only for the most gain, toward the weakest point of its top."""
        return self.has_one_peak and self.sidelobe_start is None

    @property
    def sidelobe_start(self) -> Outline | None:
        if self.sidelobes_from_deg == np.inf:
            return None
        return Outline(self.sidelobes_from_deg, self.outline == "rectangle")

    @property
    def top_sector(self) -> Sector:
        """The least sector that holds the top."""
        return self.surroundings(Outline(0))

    def surroundings(self, outline: Outline) -> Sector:
        """A sector that holds every direction within `outline`."""
        return outline.sector(self.centre)

    def past_deg(self, outline: Outline, azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
        """How far outside `outline` these directions lie, when it is drawn around this beam."""
        return outline.past_deg(self.centre, unit(azimuth, elevation))

    def is_centred(self, axis: int) -> bool:
        """Whether the main lobe is its own mirror image when that coordinate changes sign."""
        return bool(abs(unit(*self.centre)[axis]) < 1e-9)

    def misfit(self, view: Sector) -> str | None:
        """Why this mask makes no sense in `view`, if it does not."""
        centre = self.centre
        if not view.contains(*centre):
            return (
                f"azimuth {centre[0]:g}°, elevation {centre[1]:g}° is outside the field of view"
                f" ({view})"
            )
        for key in ("width_deg", "sidelobes_from_deg") if view.is_cut else ():
            if isinstance(getattr(self, key, None), tuple):
                return (
                    f"{key} is an outline, [across, up], but the field of view is a single cut"
                    f" ({view}). Give one number, or a field of view that spans both angles"
                )
        top = self.top_sector
        across, upward = np.array(top.azimuth_deg), np.array(top.elevation_deg)
        if (view.spans_azimuth and not view.contains(across, centre[1]).all()) or (
            view.spans_elevation and not view.contains(centre[0], upward).all()
        ):
            return f"the top reaches outside the field of view ({view})"
        for number, null in enumerate(self.nulls, 1):
            inside = view.overlap(null.sector)
            if inside is None:
                return f"null {number} is outside the field of view ({view})"
            if (
                null.sector.contains(*centre)
                or self.limits(*inside.grid(_NULL_CHECK_POINTS)).top.any()
            ):
                return f"null {number} covers the top of the beam"
        grids = (view.grid(n) for n in _VIEW_CHECK_POINTS)
        if self.is_for_gain or any((self.limits(*at).sidelobe_db < np.inf).any() for at in grids):
            return None
        return f"the sidelobe limit starts outside the field of view ({view})"

    def limits(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> Limits:
        limits = self._main_lobe(azimuth_deg, elevation_deg)
        sidelobe = limits.sidelobe_db
        if (start := self.sidelobe_start) is not None:
            outside = self.past_deg(start, azimuth_deg, elevation_deg) >= -EDGE_DEG
            sidelobe = np.where(outside, np.minimum(sidelobe, self.sidelobe_db), sidelobe)
        ceiling = sidelobe
        for null in self.nulls:
            inside = null.sector.contains(azimuth_deg, elevation_deg)
            ceiling = np.where(inside, np.minimum(ceiling, null.level_db), ceiling)
        return replace(limits, sidelobe_db=sidelobe, ceiling_db=ceiling)

    def edges(self, view: Sector, step_deg: float) -> Angles:
        """Directions at which a limit starts. The worst level is often exactly there."""
        pieces = [outline.edge(self.centre, view, step_deg) for outline in self._outlines()]
        return joined([(np.empty(0), np.empty(0)), *pieces])

    def ridge(self, step_deg: float, aside_deg: float) -> Angles:
        """Where no direction beside the top may pass the reference, the pattern's ridge has to run
        exactly along the top. These are directions on that part of it, and to either side."""
        return np.empty(0), np.empty(0)

    def outlines(self) -> dict[str, list[Angles]]:
        """Closed curves to draw on a map: the top, where the sidelobes start, and the nulls."""
        start = self.sidelobe_start
        curves = {
            "top": self._top_curves(),
            "sidelobes": [] if start is None else self._curves(start),
            "nulls": [_corners(null.sector) for null in self.nulls],
        }
        return {
            name: [(np.append(az, az[0]), np.append(el, el[0])) for az, el in found]
            for name, found in curves.items()
        }

    def _outlines(self) -> list[Outline]:
        return [] if self.sidelobe_start is None else [self.sidelobe_start]

    def _curves(self, outline: Outline) -> list[Angles]:
        return [outline.curve(self.centre, DRAWING_STEP_DEG)]

    def _top_curves(self) -> list[Angles]:
        return []

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray) -> Limits:
        return self._top(self.past_deg(Outline(0), azimuth, elevation) <= EDGE_DEG, 0.0, np.inf)

    def _top(self, top: BoolArray, shape_db: FloatArray | float, ripple_db: float) -> Limits:
        """A top that follows `shape_db` to within `ripple_db`, and no ceilings yet."""
        free = np.full(top.shape, np.inf)
        shape = np.where(top, shape_db, 0.0)
        floor = np.where(top, shape - ripple_db, -np.inf)
        return Limits(top, shape, floor, np.full(top.shape, self.overshoot_db, float), free, free)


@dataclass(frozen=True, kw_only=True)
class FlatTop(Mask):
    kind: ClassVar[str] = "flat_top"
    has_one_peak: ClassVar[bool] = False
    width_deg: Size
    ripple_db: float

    @property
    def rim(self) -> Outline:
        return Outline(self.width_deg, self.outline == "rectangle").scaled(1 / 2)

    @property
    def top_sector(self) -> Sector:
        return self.surroundings(self.rim)

    def _outlines(self) -> list[Outline]:
        return [*super()._outlines(), self.rim]

    def _top_curves(self) -> list[Angles]:
        return self._curves(self.rim)

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray) -> Limits:
        on_top = self.past_deg(self.rim, azimuth, elevation) <= EDGE_DEG
        return self._top(on_top, 0.0, self.ripple_db)


@dataclass(frozen=True, kw_only=True)
class Scattered(Mask):
    """No beam at all: every direction is a sidelobe, so the best margin is the lowest peak."""

    kind: ClassVar[str] = "scattered"
    has_one_peak: ClassVar[bool] = False

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray) -> Limits:
        limits = self._top(np.zeros(azimuth.shape, bool), 0.0, np.inf)
        return replace(limits, sidelobe_db=np.zeros(azimuth.shape))


def _corners(sector: Sector) -> Angles:
    return np.array(sector.azimuth_deg)[[0, 1, 1, 0]], np.array(sector.elevation_deg)[[0, 0, 1, 1]]
