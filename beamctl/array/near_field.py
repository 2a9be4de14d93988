"""The elements' fields on a sphere around the origin, and not in the far field.

An element at a distance d from a point on the sphere of radius R gives its own pattern toward that
point, times exp(−jk(d − R)) · R / d. As R grows, that becomes the far field.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from beamctl.array.directions import angles, between_deg, unit
from beamctl.array.paths import turned_by
from beamctl.array.types import ComplexArray, FloatArray, IntArray

if TYPE_CHECKING:
    from beamctl.array.elements import AnalyticElements, Elements
    from beamctl.array.tabulated import TabulatedElements

# An element sees a near point a little off the direction in which that stands, and so perhaps off
# the end or the plane of its tabulated cut. Its own pattern is taken to change little over this.
_MOST_PARALLAX_DEG = 10


@dataclass(frozen=True, eq=False)
class NearElements:
    far: "AnalyticElements | TabulatedElements"
    """Their `own_patterns` are f[n] without any path, each in directions of its own. Those are by
    point and element, and the polarisations are those at each point's direction from the origin."""
    distance_wl: float
    covers_sphere = False
    """Directivity belongs to the far field."""
    lattice = None

    @property
    def positions_wl(self) -> FloatArray:
        return self.far.positions_wl

    def mirror(self, axis: int) -> IntArray | None:
        return self.far.mirror(axis)

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        return self.steering(directions) @ weights.T

    def steering(self, directions: FloatArray) -> ComplexArray:
        radius = self.distance_wl
        gaps = radius * directions[:, None] - self.positions_wl
        lengths = np.sqrt(np.einsum("dnx,dnx->dn", gaps, gaps))
        towards = gaps / lengths[..., None]
        own = self.far.own_patterns(towards, directions)
        if np.isnan(own).any():
            in_the_cut = unit(angles(towards)[0], angles(directions)[1][:, None])
            for nearby in (in_the_cut, np.broadcast_to(directions[:, None], towards.shape)):
                is_near = between_deg(towards, nearby) <= _MOST_PARALLAX_DEG
                lacking = np.isnan(own) & is_near
                own = np.where(lacking, self.far.own_patterns(nearby, directions), own)
        return np.asarray(own * turned_by(radius - lengths) * (radius / lengths).astype(np.float32))

    def at(self, distance_wl: float | None) -> "Elements":
        return self.far.at(distance_wl)
