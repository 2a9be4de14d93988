"""What a beam must do, direction by direction. Levels are in dB from the beam's reference."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from beamctl.array.directions import EDGE_DEG, Sector, angles, between_deg, unit
from beamctl.array.types import BoolArray, FloatArray

# How far any level may pass the reference. More lets the peak stray, and less costs margin.
OVERSHOOT_DB = 0.5
# Points a side, to find a null that overlaps the top. Fewer could miss a narrow overlap.
_NULL_CHECK_POINTS = 15
# Points a side, to find any sidelobe region. The small grid is quick, and the large one thorough.
_VIEW_CHECK_POINTS = (3, 181)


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
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    sidelobes_from_deg: float = np.inf
    sidelobe_db: float = 0.0
    nulls: tuple[Null, ...] = ()
    max_loss_db: float | None = None

    def steered(self, azimuth_deg: float, elevation_deg: float) -> Self:
        return replace(self, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)

    @property
    def centre(self) -> tuple[float, float]:
        """Azimuth and elevation of the direction in which loss is counted."""
        return self.azimuth_deg, self.elevation_deg

    @property
    def top_sector(self) -> Sector:
        """The least sector that holds the top."""
        return self.surroundings(0)

    def surroundings(self, away_deg: float) -> Sector:
        """A sector that holds every direction up to `away_deg` away."""
        return around(self.centre, away_deg)

    def is_centred(self, axis: int) -> bool:
        """Whether the main lobe is its own mirror image when that coordinate changes sign."""
        return bool(abs(unit(*self.centre)[axis]) < 1e-9)

    def away_deg(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """The angle that `sidelobes_from_deg` is measured in."""
        return between_deg(unit(azimuth_deg, elevation_deg), unit(*self.centre))

    def misfit(self, view: Sector) -> str | None:
        """Why this mask makes no sense in `view`, if it does not."""
        top, centre = self.top_sector, self.centre
        if not view.contains(*centre):
            return (
                f"azimuth {centre[0]:g}°, elevation {centre[1]:g}° is outside the field of view"
                f" ({view})"
            )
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
        if not any((self.limits(*grid).sidelobe_db < np.inf).any() for grid in grids):
            return f"the sidelobe limit starts outside the field of view ({view})"
        return None

    def limits(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> Limits:
        away = self.away_deg(azimuth_deg, elevation_deg)
        limits = self._main_lobe(azimuth_deg, elevation_deg, away)
        outside = np.where(away >= self.sidelobes_from_deg - EDGE_DEG, self.sidelobe_db, np.inf)
        ceiling = sidelobe = np.minimum(limits.sidelobe_db, outside)
        for null in self.nulls:
            inside = null.sector.contains(azimuth_deg, elevation_deg)
            ceiling = np.where(inside, np.minimum(ceiling, null.level_db), ceiling)
        return replace(limits, sidelobe_db=sidelobe, ceiling_db=ceiling)

    def edges(self, view: Sector, step_deg: float) -> tuple[FloatArray, FloatArray]:
        """Directions at which a limit starts. The worst level is often exactly there."""
        return cone_edge(self.centre, self.sidelobes_from_deg, view, step_deg)

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray, away: FloatArray) -> Limits:
        return top_limits(away <= EDGE_DEG, 0.0, np.inf)


@dataclass(frozen=True, kw_only=True)
class FlatTop(Mask):
    kind: ClassVar[str] = "flat_top"
    width_deg: float
    ripple_db: float

    @property
    def top_sector(self) -> Sector:
        return self.surroundings(self.width_deg / 2)

    def edges(self, view: Sector, step_deg: float) -> tuple[FloatArray, FloatArray]:
        rim = cone_edge(self.centre, self.width_deg / 2, view, step_deg)
        return joined([super().edges(view, step_deg), rim])

    def _main_lobe(self, azimuth: FloatArray, elevation: FloatArray, away: FloatArray) -> Limits:
        return top_limits(away <= self.width_deg / 2 + EDGE_DEG, 0.0, self.ripple_db)


def top_limits(top: BoolArray, shape_db: FloatArray | float, ripple_db: float) -> Limits:
    """A top that follows `shape_db` to within `ripple_db`, and no ceilings yet."""
    free = np.full(top.shape, np.inf)
    shape = np.where(top, shape_db, 0.0)
    floor = np.where(top, shape - ripple_db, -np.inf)
    return Limits(top, shape, floor, np.full(top.shape, OVERSHOOT_DB), free, free)


def joined(pieces: list[tuple[FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
    """Several lists of azimuths and elevations as one."""
    azimuths, elevations = zip(*pieces, strict=True)
    return np.concatenate(azimuths), np.concatenate(elevations)


def cone_edge(
    centre: tuple[float, float], radius_deg: float, view: Sector, step_deg: float
) -> tuple[FloatArray, FloatArray]:
    """Points on a cone: where it crosses the view's borders, and over an area all around it."""
    if radius_deg > 180:
        return np.empty(0), np.empty(0)
    azimuth, elevation = centre
    radius, tilt = np.radians([radius_deg, elevation])
    rows, columns = np.radians(view.elevation_deg), np.radians(view.azimuth_deg)
    sides = np.array([[-1], [1]])
    with np.errstate(invalid="ignore", divide="ignore"):
        cosine = (np.cos(radius) - np.sin(rows) * np.sin(tilt)) / (np.cos(rows) * np.cos(tilt))
        on_rows = azimuth + sides * np.degrees(np.arccos(cosine))
        ahead = np.cos(tilt) * np.cos(columns - np.radians(azimuth))
        reach = np.arccos(np.cos(radius) / np.hypot(ahead, np.sin(tilt)))
        on_columns = np.degrees(np.arctan2(np.sin(tilt), ahead) + sides * reach)
    pieces: list[tuple[FloatArray, FloatArray]] = [
        (on_rows.ravel(), np.tile(view.elevation_deg, 2)),
        (np.tile(view.azimuth_deg, 2), on_columns.ravel()),
    ]
    if not view.is_cut:
        count = 4 * int(90 * np.sin(radius) / step_deg + 2)
        turn = np.arange(count)[:, None] * 2 * np.pi / count
        across = np.cos(turn) * unit(azimuth + 90, 0) + np.sin(turn) * unit(azimuth, elevation + 90)
        pieces.append(angles(np.cos(radius) * unit(*centre) + np.sin(radius) * across))
    azimuths, elevations = joined(pieces)
    real = np.isfinite(azimuths + elevations)
    return azimuths[real], elevations[real]


def around(centre: tuple[float, float], radius_deg: float) -> Sector:
    """The least sector that holds a cone."""
    azimuth, elevation = centre
    if radius_deg and abs(elevation) + radius_deg >= 90:
        reach = 180.0
    else:
        sine = np.sin(np.radians(radius_deg)) / np.cos(np.radians(elevation))
        reach = float(np.degrees(np.arcsin(sine)))
    heights = max(elevation - radius_deg, -90), min(elevation + radius_deg, 90)
    return Sector((azimuth - reach, azimuth + reach), heights)
