"""What each element radiates at weight 1, with time as exp(+jωt)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.array.geometry import Geometry
from beamctl.array.types import ComplexArray, FloatArray, IntArray


class Elements(Protocol):
    @property
    def positions_wl(self) -> FloatArray:
        """The elements' phase centres. They set how finely a pattern is sampled."""

    @property
    def covers_sphere(self) -> bool:
        """Whether the field is known in every direction, as directivity needs."""

    def steering(self, directions: FloatArray) -> ComplexArray:
        """f[n](u) exp(+jk r[n]·u), by polarisation, direction and element."""

    def mirror(self, axis: int) -> IntArray | None:
        """Each element's twin across a coordinate plane, where all have one that radiates its
        mirror image."""


def path_phasors(directions: FloatArray, positions_wl: FloatArray) -> ComplexArray:
    """exp(+jk r·u), by direction and element.

    Whole turns are dropped in double precision, so the fast single-precision sine and cosine
    stay exact to 1e-7 at any aperture.
    """
    turns = directions @ positions_wl.T
    turns -= np.rint(turns)
    phase = turns.astype(np.float32)
    phase *= np.float32(2 * np.pi)
    phasors = np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
    return phasors


@dataclass(frozen=True, eq=False)
class AnalyticElements:
    """Isotropic elements, or cos^exponent of the angle from the normal and nothing behind."""

    geometry: Geometry
    exponent: float | None = None
    covers_sphere = True

    @property
    def positions_wl(self) -> FloatArray:
        return self.geometry.positions_wl

    def mirror(self, axis: int) -> IntArray | None:
        return self.geometry.mirror(axis)

    def steering(self, directions: FloatArray) -> ComplexArray:
        field = path_phasors(directions, self.positions_wl)
        if self.exponent is not None:
            normals = self.geometry.normals
            distinct = normals[:1] if (normals == normals[0]).all() else normals
            cosine = (directions @ distinct.T).astype(np.float32)
            field *= np.where(cosine > 1e-12, np.abs(cosine) ** np.float32(self.exponent), 0)
        return field[None]
