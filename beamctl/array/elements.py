"""What each element radiates at weight 1, with time as exp(+jωt)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from beamctl.array.geometry import Geometry
from beamctl.array.lattice import Lattice, find_lattice
from beamctl.array.near_field import NearElements
from beamctl.array.paths import path_phasors
from beamctl.array.types import ComplexArray, FloatArray, IntArray


class Elements(Protocol):
    @property
    def positions_wl(self) -> FloatArray:
        """The elements' phase centres. They set how finely a pattern is sampled."""

    @property
    def covers_sphere(self) -> bool:
        """Whether the field is known in every direction, as directivity needs."""

    @property
    def lattice(self) -> Lattice | None: ...

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        """For weights by candidate and element. By polarisation, direction and candidate."""

    def steering(self, directions: FloatArray) -> ComplexArray:
        """f[n](u) exp(+jk r[n]·u), by polarisation, direction and element."""

    def at(self, distance_wl: float | None) -> "Elements":
        """As they are seen on the sphere of that radius. None is the far field."""

    def mirror(self, axis: int) -> IntArray | None:
        """Each element's twin across a coordinate plane, where all have one that radiates its
        mirror image."""


@dataclass(frozen=True, eq=False)
class AnalyticElements:
    """Isotropic elements, or cos^exponent of the angle from the normal and nothing behind."""

    geometry: Geometry
    exponent: float | None = None
    covers_sphere = True

    @property
    def positions_wl(self) -> FloatArray:
        return self.geometry.positions_wl

    @cached_property
    def lattice(self) -> Lattice | None:
        return find_lattice(self.geometry)

    def mirror(self, axis: int) -> IntArray | None:
        return self.geometry.mirror(axis)

    def steering(self, directions: FloatArray) -> ComplexArray:
        return self._of(self.geometry, directions)[None]

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        if (lattice := self.lattice) is None:
            return self.steering(directions) @ weights.T
        across, up = self.row_steering(directions), path_phasors(directions, lattice.offsets_wl)
        spread = lattice.spread(weights).reshape(-1, lattice.shape[1])
        by_repeat = (across @ spread.T).reshape(len(directions), len(weights), -1)
        return np.asarray(np.einsum("dwr,dr->dw", by_repeat, up))[None]

    def at(self, distance_wl: float | None) -> Elements:
        return self if distance_wl is None else NearElements(self, distance_wl)

    def own_patterns(self, towards: FloatArray, seen_from: FloatArray) -> ComplexArray:
        cosine = np.einsum("dnx,nx->dn", towards, self.geometry.normals)
        return self._shaped(cosine)[None].astype(np.complex64)

    def _shaped(self, cosine: FloatArray) -> FloatArray:
        cosine = cosine.astype(np.float32)
        if self.exponent is None:
            return np.ones_like(cosine)
        return np.where(cosine > 1e-12, np.abs(cosine) ** np.float32(self.exponent), 0)

    def row_steering(self, directions: FloatArray) -> ComplexArray:
        """Of the lattice's row, by direction and place."""
        assert self.lattice is not None
        return self._of(self.lattice.row, directions)

    def in_common(self, directions: FloatArray) -> ComplexArray:
        """Of a flat lattice: the element's pattern, and the phase of its plane."""
        assert self.lattice is not None
        row = self.lattice.row
        return self._of(Geometry(row.positions_wl[:1] * [1, 0, 0], row.normals[:1]), directions)[
            :, 0
        ]

    def _of(self, geometry: Geometry, directions: FloatArray) -> ComplexArray:
        field = path_phasors(directions, geometry.positions_wl)
        if self.exponent is not None:
            normals = geometry.normals
            distinct = normals[:1] if (normals == normals[0]).all() else normals
            field *= self._shaped(directions @ distinct.T)
        return field
