"""Masks that follow a curve along one plane: a table of bounds, or cosecant squared."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from beamctl.array.directions import EDGE_DEG, Sector, angles, unit, wrap_deg
from beamctl.array.types import BoolArray, FloatArray
from beamctl.masks.mask import DRAWING_STEP_DEG, Limits, Mask
from beamctl.masks.outline import Angles, Outline, joined

# An upper bound this low, with no lower bound under it, is a sidelobe limit and earns margin.
# Higher would count the shoulders of the main lobe as sidelobes.
SIDELOBES_UNDER_DB = -6.0
# An upper bound this near the reference leaves a ridge less room than rounding moves it by.
_NO_ROOM_DB = 0.01


@dataclass(frozen=True, kw_only=True)
class AlongPlane(Mask):
    """Angles count from the beam's azimuth and elevation, along `plane`. The top is a stretch of
    that cut, and `sidelobes_from_deg` counts from its nearest point."""

    has_one_peak: ClassVar[bool] = False
    plane: Literal["azimuth", "elevation"] = "azimuth"

    @property
    def stretch_deg(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def strongest_deg(self) -> float:
        raise NotImplementedError

    @property
    def knots_deg(self) -> list[float]:
        """Angles at which a limit starts or bends."""
        return list(self.stretch_deg)

    @property
    def centre(self) -> tuple[float, float]:
        azimuth, elevation = self._on_cut(np.array(self.strongest_deg))
        return float(azimuth), float(elevation)

    def surroundings(self, outline: Outline) -> Sector:
        first, last = (outline.sector(end) for end in self._ends)
        across = first.azimuth_deg + last.azimuth_deg
        return Sector((min(across), max(across)), (first.elevation_deg[0], last.elevation_deg[1]))

    def is_centred(self, axis: int) -> bool:
        return axis == (2 if self.plane == "azimuth" else 1) and super().is_centred(axis)

    def past_deg(self, outline: Outline, azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
        directions = unit(azimuth, elevation)
        if self.plane == "azimuth":
            along = self._offsets(azimuth, elevation)[0]
        else:
            ahead = directions @ unit(self.azimuth_deg, 0)
            along = np.degrees(np.arctan2(directions[..., 2], ahead)) - self.elevation_deg
        return outline.past_deg(self._on_cut(np.clip(along, *self.stretch_deg)), directions)

    def misfit(self, view: Sector) -> str | None:
        if not (view.spans_azimuth if self.plane == "azimuth" else view.spans_elevation):
            return f"its plane is {self.plane}, which the field of view does not span ({view})"
        if not view.contains(*self._on_cut(np.array(self.stretch_deg))).all():
            return f"the top reaches outside the field of view ({view})"
        return super().misfit(view)

    def edges(self, view: Sector, step_deg: float) -> tuple[FloatArray, FloatArray]:
        azimuth, elevation = self._on_cut(np.array(self.knots_deg))
        pieces = [(azimuth, elevation)]
        if not view.is_cut:
            side = view.elevation_deg if self.plane == "azimuth" else view.azimuth_deg
            across = np.linspace(*side, int((side[1] - side[0]) / step_deg) + 2)
            mesh = (azimuth, across) if self.plane == "azimuth" else (across, elevation)
            azimuths, elevations = np.meshgrid(*mesh)
            pieces.append((azimuths.ravel(), elevations.ravel()))
        if (start := self.sidelobe_start) is not None:
            pieces += [start.edge(end, view, step_deg) for end in self._ends]
            pieces += self._flanks(start, step_deg)
        return joined(pieces)

    @property
    def _ends(self) -> list[tuple[float, float]]:
        return list(zip(*self._on_cut(np.array(self.stretch_deg)), strict=True))

    def _flanks(self, outline: Outline, step_deg: float) -> list[Angles]:
        """The two sides of `outline`, when it is drawn along the top."""
        low, high = self.stretch_deg
        azimuth, elevation = self._on_cut(np.linspace(low, high, int((high - low) / step_deg) + 2))
        turns = self.plane == "azimuth"
        aside = unit(azimuth, elevation + 90) if turns else unit(azimuth + 90, 0)
        reach = np.radians(outline.half_axes_deg[int(turns)])
        on_top = np.cos(reach) * unit(azimuth, elevation)
        return [angles(on_top + side * np.sin(reach) * aside) for side in (-1, 1)]

    def _curves(self, outline: Outline) -> list[Angles]:
        pieces = [outline.curve(end, DRAWING_STEP_DEG) for end in self._ends]
        azimuth, elevation = joined(pieces + self._flanks(outline, DRAWING_STEP_DEG))
        kept = self.past_deg(outline, azimuth, elevation) >= -EDGE_DEG
        middle = np.mean(self._ends, axis=0)
        across, up = wrap_deg(azimuth[kept] - middle[0]), elevation[kept] - middle[1]
        order = np.arctan2(up, across).argsort()
        return [(across[order] + middle[0], up[order] + middle[1])]

    def _top_curves(self) -> list[Angles]:
        return [self._on_cut(np.array(self.stretch_deg))]

    def _on_cut(self, along_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        turns = self.plane == "azimuth"
        return self.azimuth_deg + along_deg * turns, self.elevation_deg + along_deg * (not turns)

    def _offsets(self, azimuth: FloatArray, elevation: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The angle along the plane, and whether each direction lies on the cut."""
        offsets = wrap_deg(azimuth - self.azimuth_deg), elevation - self.elevation_deg
        along, across = offsets if self.plane == "azimuth" else offsets[::-1]
        return along, np.abs(across) <= EDGE_DEG


@dataclass(frozen=True, kw_only=True)
class CosecantSquared(AlongPlane):
    """Power falls as csc² of the angle from `start_deg` to `stop_deg`, within `ripple_db`."""

    kind: ClassVar[str] = "cosecant_squared"
    start_deg: float
    stop_deg: float
    ripple_db: float

    @property
    def stretch_deg(self) -> tuple[float, float]:
        return min(self.start_deg, self.stop_deg), max(self.start_deg, self.stop_deg)

    @property
    def strongest_deg(self) -> float:
        return self.start_deg

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray) -> Limits:
        along, on_cut = self._offsets(azimuth, elevation)
        inside = np.clip(along, *self.stretch_deg)
        law_db = 20 * np.log10(np.sin(np.radians(self.start_deg)) / np.sin(np.radians(inside)))
        return self._top(on_cut & (np.abs(along - inside) <= EDGE_DEG), law_db, self.ripple_db)


@dataclass(frozen=True)
class Bound:
    angle_deg: float
    upper_db: float = 0.0
    lower_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class Shaped(AlongPlane):
    """Bounds run straight from row to row. Over an area, upper bounds hold across the plane."""

    kind: ClassVar[str] = "shaped"
    bounds: tuple[Bound, ...]

    @property
    def stretch_deg(self) -> tuple[float, float]:
        held = [bound.angle_deg for bound in self.bounds if bound.lower_db is not None]
        return held[0], held[-1]

    @property
    def strongest_deg(self) -> float:
        highest = max(bound.lower_db for bound in self.bounds if bound.lower_db is not None)
        at = np.array([bound.angle_deg for bound in self.bounds if bound.lower_db == highest])
        middle = np.array([(at[0] + at[-1]) / 2])
        # Two separate tops have nothing in their middle.
        return float(middle[0] if self._bounds_at(middle)[0][0] >= highest else at[0])

    @property
    def knots_deg(self) -> list[float]:
        return [bound.angle_deg for bound in self.bounds]

    def ridge(self, step_deg: float, aside_deg: float) -> Angles:
        low, high = self.stretch_deg
        along = np.union1d(np.arange(low, high, step_deg), self.knots_deg)
        floor, cap, _ = self._bounds_at(along)
        azimuth, elevation = self._on_cut(along[np.isfinite(floor) & (np.abs(cap) < _NO_ROOM_DB)])
        turns = self.plane == "azimuth"
        sides = aside_deg * np.array([0, -1, 1, -5, 5])
        return joined([(azimuth + s * (not turns), elevation + s * turns) for s in sides])

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray) -> Limits:
        along, on_cut = self._offsets(azimuth, elevation)
        floor, cap, sidelobe = self._bounds_at(along)
        floor = np.where(on_cut, floor, -np.inf)
        plain = self._top(np.isfinite(floor), 0.0, np.inf)
        return replace(
            plain, floor_db=floor, cap_db=np.minimum(plain.cap_db, cap), sidelobe_db=sidelobe
        )

    def _bounds_at(self, along: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The lower bound, the hard upper bound and the sidelobe limit. At a step, the stricter."""
        floor, (cap, sidelobe) = np.full(along.shape, -np.inf), np.full((2, *along.shape), np.inf)
        for left, right in [*pairwise(self.bounds), *zip(self.bounds, self.bounds, strict=True)]:
            ends = [left.angle_deg, right.angle_deg]
            if ends[0] == ends[1] and left is not right:
                continue
            inside = (along >= ends[0] - EDGE_DEG) & (along <= ends[1] + EDGE_DEG)
            upper = np.interp(along[inside], ends, [left.upper_db, right.upper_db])
            if left.lower_db is not None and right.lower_db is not None:
                lower = np.interp(along[inside], ends, [left.lower_db, right.lower_db])
                floor[inside] = np.maximum(floor[inside], lower)
            limit = sidelobe if is_sidelobe(left) and is_sidelobe(right) else cap
            limit[inside] = np.minimum(limit[inside], upper)
        return floor, cap, sidelobe


def is_sidelobe(bound: Bound) -> bool:
    return bound.lower_db is None and bound.upper_db < SIDELOBES_UNDER_DB
