"""A closed curve around a beam's centre: a cone, an ellipse or a rectangle.

With c the centre, and a and e the unit vectors of rising azimuth and elevation there, a direction u
lies `across` by atan2(u·a, u·c) and `up` by asin(u·e). Ellipses and rectangles are drawn in those.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.directions import Sector, angles, between_deg, unit
from beamctl.array.types import FloatArray

Angles = tuple[FloatArray, FloatArray]
"""Azimuths and elevations in degrees."""
Size = float | tuple[float, float]
"""One angle all around, or across and up."""

# Points on each border of the view, between which a crossing is looked for.
_BORDER_POINTS = 721
# So many rounds of so many points each leave a crossing far closer to the curve than `EDGE_DEG`.
_NARROWINGS, _NARROWING_POINTS = 4, 181
# The steps along a curve from which the sector that holds it is found.
_SECTOR_STEP_DEG = 0.25


@dataclass(frozen=True)
class Outline:
    reach_deg: Size
    """From the centre to the curve."""
    is_rectangle: bool = False

    @property
    def is_cone(self) -> bool:
        return not (self.is_rectangle or isinstance(self.reach_deg, tuple))

    @property
    def half_axes_deg(self) -> FloatArray:
        return np.broadcast_to(np.array(self.reach_deg, float), 2)

    def scaled(self, factor: float, plus_deg: float = 0.0) -> "Outline":
        across, up = (self.half_axes_deg * factor + plus_deg).tolist()
        return Outline(across if self.is_cone else (across, up), self.is_rectangle)

    def past_deg(self, centre: tuple[ArrayLike, ArrayLike], directions: FloatArray) -> FloatArray:
        """How far outside the curve each direction lies. Each may have a centre of its own."""
        if self.is_cone:
            return np.asarray(between_deg(directions, unit(*centre)) - self.half_axes_deg[0])
        ahead, aside, above = (np.einsum("...i,...i", directions, axis) for axis in _axes(centre))
        across = np.degrees(np.abs(np.arctan2(aside, ahead)))
        up = np.degrees(np.abs(np.arcsin(np.clip(above, -1, 1))))
        wide, tall = self.half_axes_deg
        if self.is_rectangle:
            return np.asarray(np.maximum(across - wide, up - tall))
        # In a straight line from the centre, which itself lies inside by the shorter half axis.
        share = np.hypot(across / wide, up / tall)
        radius = np.where(
            share > 0, np.hypot(across, up) / np.maximum(share, 1e-300), min(wide, tall)
        )
        return np.asarray((share - 1) * radius)

    def curve(self, centre: tuple[float, float], step_deg: float) -> Angles:
        """Points all around it, in order, with every corner. Azimuths stay near the centre's."""
        wide, tall = np.radians(self.half_axes_deg)
        if self.is_cone:
            turn = _turns(4 * int(90 * np.sin(wide) / step_deg + 2))
            shares = np.cos(wide) + 0 * turn, *np.sin(wide) * np.stack([np.cos(turn), np.sin(turn)])
        else:
            across, up = self._in_plane(step_deg) * [[wide], [min(tall, np.pi / 2)]]
            shares = np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)
        azimuth, elevation = angles(np.stack(shares, axis=-1) @ np.stack(_axes(centre)))
        return (azimuth - centre[0] + 180) % 360 - 180 + centre[0], elevation

    def edge(self, centre: tuple[float, float], view: Sector, step_deg: float) -> Angles:
        """Where the curve crosses the view's borders, and over an area all around it."""
        if self.half_axes_deg[0] > 180:
            return np.empty(0), np.empty(0)
        if self.is_cone:
            pieces = [_cone_crossings(centre, self.half_axes_deg[0], view)]
        else:
            pieces = [self._crossings(centre, side) for side in view.sides()]
        return joined(pieces if view.is_cut else [*pieces, self.curve(centre, step_deg)])

    def sector(self, centre: tuple[float, float]) -> Sector:
        """The least sector that holds it."""
        if self.is_cone:
            return _around_cone(centre, float(self.half_axes_deg[0]))
        azimuth, elevation = self.curve(centre, _SECTOR_STEP_DEG)
        has_pole = self.past_deg(centre, unit(0, [-90, 90])) <= 0
        low, high = np.where(has_pole, [-90, 90], [elevation.min(), elevation.max()]).tolist()
        reach = 180.0 if has_pole.any() else float(np.abs(azimuth - centre[0]).max())
        return Sector((centre[0] - reach, centre[0] + reach), (low, high))

    def _in_plane(self, step_deg: float) -> FloatArray:
        """Across and up, as shares of the half axes."""
        if not self.is_rectangle:
            turn = _turns(4 * int(np.pi / 2 * self.half_axes_deg.max() / step_deg + 2))
            return np.stack([np.cos(turn), np.sin(turn)])
        level, upright = (
            np.linspace(-1, 1, 2 * int(half / step_deg + 1), endpoint=False)
            for half in self.half_axes_deg
        )
        half_way = np.hstack([[np.ones_like(upright), upright], [-level, np.ones_like(level)]])
        return np.hstack([half_way, -half_way])

    def _crossings(self, centre: tuple[float, float], side: Sector) -> Angles:
        points = np.stack(side.grid(_BORDER_POINTS))
        outside = self.past_deg(centre, unit(*points)) > 0
        at = np.flatnonzero(np.diff(outside))
        first, last = points[:, at], points[:, at + 1]
        for _ in range(_NARROWINGS if len(at) else 0):
            between = np.linspace(first, last, _NARROWING_POINTS, axis=1)
            is_over = (self.past_deg(centre, unit(*between)) > 0) != outside[at]
            over, each = np.maximum(is_over.argmax(axis=0), 1), np.arange(len(at))
            first, last = between[:, over - 1, each], between[:, over, each]
        return first[0], first[1]


def joined(pieces: list[Angles]) -> Angles:
    """Several lists of azimuths and elevations as one."""
    azimuths, elevations = zip(*pieces, strict=True)
    return np.concatenate(azimuths), np.concatenate(elevations)


def _axes(centre: tuple[ArrayLike, ArrayLike]) -> tuple[FloatArray, FloatArray, FloatArray]:
    azimuth, elevation = map(np.asarray, centre)
    return unit(azimuth, elevation), unit(azimuth + 90, 0), unit(azimuth, elevation + 90)


def _turns(count: int) -> FloatArray:
    return np.linspace(0, 2 * np.pi, count, endpoint=False)


def _cone_crossings(centre: tuple[float, float], radius_deg: float, view: Sector) -> Angles:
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
    azimuths = np.append(on_rows, np.tile(view.azimuth_deg, 2))
    elevations = np.append(np.tile(view.elevation_deg, 2), on_columns)
    real = np.isfinite(azimuths + elevations)
    return azimuths[real], elevations[real]


def _around_cone(centre: tuple[float, float], radius_deg: float) -> Sector:
    azimuth, elevation = centre
    if radius_deg and abs(elevation) + radius_deg >= 90:
        reach = 180.0
    else:
        sine = np.sin(np.radians(radius_deg)) / np.cos(np.radians(elevation))
        reach = float(np.degrees(np.arcsin(sine)))
    heights = max(elevation - radius_deg, -90), min(elevation + radius_deg, 90)
    return Sector((azimuth - reach, azimuth + reach), heights)
