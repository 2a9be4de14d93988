"""Directions. The array faces +x, z is up, and azimuth turns from +x toward +y."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.types import BoolArray, FloatArray

# A sample computed to lie on an edge must count as on it, whatever its rounding.
EDGE_DEG = 1e-6


def unit(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> FloatArray:
    """Unit vectors, with x, y and z on the last axis."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    x = level * np.cos(azimuth)
    vectors = np.empty((*x.shape, 3))
    vectors[..., 0] = x
    vectors[..., 1] = level * np.sin(azimuth)
    vectors[..., 2] = np.sin(elevation)
    return vectors


def angles(vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuth and elevation in degrees."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def between_deg(first: FloatArray, second: FloatArray) -> FloatArray:
    """The angle between unit vectors, from their chord: arccos is too coarse near zero."""
    gap = first - second
    chord = np.sqrt(np.einsum("...i,...i", gap, gap))
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1))))


def wrap_deg(angle_deg: ArrayLike) -> FloatArray:
    """The same angle in [-180, 180)."""
    return np.asarray((np.asarray(angle_deg, float) + 180) % 360 - 180)


@dataclass(frozen=True)
class Sector:
    """A range of azimuth and one of elevation, ends included."""

    azimuth_deg: tuple[float, float]
    elevation_deg: tuple[float, float]

    @property
    def spans_azimuth(self) -> bool:
        return self.azimuth_deg[1] > self.azimuth_deg[0]

    @property
    def spans_elevation(self) -> bool:
        return self.elevation_deg[1] > self.elevation_deg[0]

    @property
    def is_cut(self) -> bool:
        return not (self.spans_azimuth and self.spans_elevation)

    def contains(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> BoolArray:
        (left, right), (low, high) = self.azimuth_deg, self.elevation_deg
        turned = (np.asarray(azimuth_deg, float) - left + EDGE_DEG) % 360
        elevation = np.asarray(elevation_deg, float)
        return np.asarray(
            (turned <= right - left + 2 * EDGE_DEG)
            & (elevation >= low - EDGE_DEG)
            & (elevation <= high + EDGE_DEG)
        )

    def grid(self, count: int) -> tuple[FloatArray, FloatArray]:
        """Azimuths and elevations at `count` even steps along each side that has a length."""
        azimuth, elevation = np.meshgrid(
            np.linspace(*self.azimuth_deg, count if self.spans_azimuth else 1),
            np.linspace(*self.elevation_deg, count if self.spans_elevation else 1),
        )
        return azimuth.ravel(), elevation.ravel()

    def sides(self) -> list["Sector"]:
        """Its borders, each of them a cut."""
        if self.is_cut:
            return [self]
        upright = [Sector((azimuth, azimuth), self.elevation_deg) for azimuth in self.azimuth_deg]
        return upright + [Sector(self.azimuth_deg, (up, up)) for up in self.elevation_deg]

    def overlap(self, other: "Sector") -> "Sector | None":
        left = max(self.azimuth_deg[0], other.azimuth_deg[0])
        right = min(self.azimuth_deg[1], other.azimuth_deg[1])
        low = max(self.elevation_deg[0], other.elevation_deg[0])
        high = min(self.elevation_deg[1], other.elevation_deg[1])
        return Sector((left, right), (low, high)) if left <= right and low <= high else None

    def __str__(self) -> str:
        return "azimuth {:g} to {:g}°, elevation {:g} to {:g}°".format(
            *self.azimuth_deg, *self.elevation_deg
        )
