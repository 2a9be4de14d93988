"""Arrays that repeat one row of elements, whose field needs no matrix of directions by elements.

With the row's own fields a[c](u) and an offset d[r] for each repeat,

    F(u) = Σ_r exp(+jk d[r]·u) Σ_c w[r, c] a[c](u)

Panels and cylinders repeat a row upward. A long line repeats a stretch of itself.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.array.geometry import Geometry
from beamctl.array.types import ComplexArray, FloatArray, IntArray

# Under this many elements, the whole matrix is small and one product with it is faster.
_LEAST_ELEMENTS = 48
_LEAST_LINE_ELEMENTS = 400
# A triangular lattice fills half of its places, and a round outline most of the rest.
_MOST_PLACES_PER_ELEMENT = 3
# Places that agree to this many decimals, in wavelengths, are one.
_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Lattice:
    row: Geometry
    offsets_wl: FloatArray
    places: IntArray
    """By element, its repeat times the row's length, plus its place in the row."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.offsets_wl), len(self.row.positions_wl)

    @property
    def is_upright(self) -> bool:
        """Whether the repeats stand above each other."""
        return not self.offsets_wl[:, :2].any()

    @property
    def is_flat(self) -> bool:
        """Whether all elements lie in one plane of equal x, and face one way."""
        return not (np.ptp(self.row.positions_wl[:, 0]) or np.ptp(self.row.normals, axis=0).any())

    def spread(self, weights: ComplexArray) -> ComplexArray:
        """From weights by candidate and element to weights by candidate, repeat and place."""
        spread = np.zeros((len(weights), np.prod(self.shape)), weights.dtype)
        spread[:, self.places] = weights
        return spread.reshape(len(weights), *self.shape)


def find_lattice(geometry: Geometry) -> Lattice | None:
    """None where the elements repeat no row, or are too few for it to pay."""
    count = len(geometry.positions_wl)
    if count < _LEAST_ELEMENTS:
        return None
    in_plan = np.hstack([geometry.positions_wl[:, :2], geometry.normals])
    _, first, column = np.unique(in_plan.round(_DECIMALS) + 0.0, True, True, axis=0)
    _, lowest, row = np.unique(geometry.positions_wl[:, 2].round(_DECIMALS), True, True)
    places = row * len(first) + column.ravel()
    if min(len(first), len(lowest)) == 1:
        return _folded_line(geometry)
    is_sparse = len(first) * len(lowest) > _MOST_PLACES_PER_ELEMENT * count
    if is_sparse or len(np.unique(places)) < count:
        return None
    offsets = geometry.positions_wl[lowest] * [0, 0, 1]
    return Lattice(
        Geometry(geometry.positions_wl[first] * [1, 1, 0], geometry.normals[first]), offsets, places
    )


def _folded_line(geometry: Geometry) -> Lattice | None:
    positions, count = geometry.positions_wl, len(geometry.positions_wl)
    pitch = (positions[-1] - positions[0]) / (count - 1)
    astray = np.abs(positions - positions[0] - np.outer(np.arange(count), pitch)).max()
    if (
        count < _LEAST_LINE_ELEMENTS
        or astray > 10.0**-_DECIMALS
        or np.ptp(geometry.normals, axis=0).any()
    ):
        return None
    length = int(np.ceil(count**0.5))
    offsets = np.outer(np.arange(0.0, count, length), pitch)
    return Lattice(
        Geometry(positions[:length], geometry.normals[:length]), offsets, np.arange(count)
    )
