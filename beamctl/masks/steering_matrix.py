"""The linear map from weights, by group of elements, to the field in given directions.

A small or irregular array has it as a dense matrix. On a lattice, the samples of a mesh are two
small matrix products, and only the few others need rows of their own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from beamctl.array.elements import AnalyticElements
from beamctl.array.feed import FedElements
from beamctl.array.lattice import Lattice
from beamctl.array.model import ArrayModel
from beamctl.array.paths import path_phasors
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.masks.sampling import Mesh

# Up to this many entries a dense block stays in the cache, and beats the lattice's two steps.
_MOST_DENSE_ENTRIES = 1 << 19
# Rows of a Gram matrix's dense part that are formed at once, which bounds its memory.
_GRAM_ENTRIES = 1 << 18


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of a matrix: each is the field in a direction, times a scale."""

    directions: FloatArray
    scale: FloatArray
    cells: IntArray
    """Each row's place in the mesh, or −1."""

    def __len__(self) -> int:
        return len(self.scale)

    def take(self, rows: IntArray) -> "Samples":
        return Samples(self.directions[rows], self.scale[rows], self.cells[rows])

    def insert(self, at: IntArray, other: "Samples") -> "Samples":
        """`other` may come from another mesh."""
        return Samples(
            np.insert(self.directions, at, other.directions, axis=0),
            np.insert(self.scale, at, other.scale),
            np.insert(self.cells, at, -1),
        )


class SteeringMatrix(Protocol):
    samples: Samples

    @property
    def work(self) -> float:
        """About the time of one product, in entries of a dense matrix."""

    def fields(self, weights: ComplexArray) -> ComplexArray:
        """By candidate, polarisation and row."""

    def back(self, pulls: ComplexArray) -> ComplexArray:
        """The product with the transpose, by candidate and group."""

    def dense(self, rows: IntArray) -> ComplexArray:
        """By polarisation, row and group."""

    def gram(self, weighting: FloatArray) -> ComplexArray:
        """AᴴΛA in double precision."""

    def take(self, rows: IntArray) -> "SteeringMatrix": ...

    def insert(self, at: IntArray, samples: Samples) -> "SteeringMatrix": ...


def steering_matrix(
    array: ArrayModel, members: IntArray, samples: Samples, mesh: Mesh | None
) -> SteeringMatrix:
    """Each column of `members` lists a group's elements, padded with −1."""
    elements = array.elements.unfed if isinstance(array.elements, FedElements) else array.elements
    if isinstance(elements, AnalyticElements) and elements.lattice is not None:
        return LatticeMatrix(_Factors(array, members, elements, elements.lattice, mesh), samples)
    return DenseMatrix(array, members, samples, _dense_rows(array, members, samples))


@dataclass(eq=False)
class DenseMatrix:
    array: ArrayModel
    members: IntArray
    samples: Samples
    entries: ComplexArray

    @property
    def work(self) -> float:
        return self.entries.size

    def fields(self, weights: ComplexArray) -> ComplexArray:
        flat = self.entries.reshape(-1, self.entries.shape[-1])
        fields = weights.astype(np.complex64, copy=False) @ flat.T
        return fields.reshape(len(weights), *self.entries.shape[:2])

    def back(self, pulls: ComplexArray) -> ComplexArray:
        return pulls.reshape(len(pulls), -1) @ self.entries.reshape(-1, self.entries.shape[-1])

    def dense(self, rows: IntArray) -> ComplexArray:
        return np.take(self.entries, rows, axis=1)

    def gram(self, weighting: FloatArray) -> ComplexArray:
        groups = self.entries.shape[-1]
        return _add_gram(np.zeros((groups, groups), complex), self, weighting)

    def take(self, rows: IntArray) -> "DenseMatrix":
        return DenseMatrix(self.array, self.members, self.samples.take(rows), self.dense(rows))

    def insert(self, at: IntArray, samples: Samples) -> "DenseMatrix":
        new = _dense_rows(self.array, self.members, samples)
        entries = np.ascontiguousarray(np.insert(self.entries, at, new, axis=1))
        return DenseMatrix(self.array, self.members, self.samples.insert(at, samples), entries)


class _Factors:
    """What all matrices on one mesh share."""

    def __init__(
        self,
        array: ArrayModel,
        members: IntArray,
        elements: AnalyticElements,
        lattice: Lattice,
        mesh: Mesh | None,
    ) -> None:
        self.array, self.members, self.elements, self.lattice = array, members, elements, lattice
        self.mesh, groups = mesh, members.shape[1]
        self.places = np.where(members >= 0, lattice.places[members], np.prod(lattice.shape))
        """As `members`, in places of the lattice. The padding is one place past its end."""
        self.group_at = np.full(np.prod(lattice.shape) + 1, groups)
        self.group_at[self.places] = np.arange(groups)
        self.group_at = self.group_at[:-1]
        self.is_plain = np.array_equal(self.group_at, np.arange(groups))
        self.illumination: ComplexArray | None = None
        """By repeat and place."""
        if isinstance(array.elements, FedElements):
            self.illumination = lattice.spread(array.elements.illumination[None])[0]
        if mesh is not None:
            self.up = path_phasors(np.outer(mesh.heights, [0, 0, 1]), lattice.offsets_wl)
            if mesh.in_sines:
                self.across = path_phasors(
                    np.outer(mesh.across, [0, 1, 0]), lattice.row.positions_wl
                )
            else:
                rings = mesh.directions()
                self.across = np.stack([elements.row_steering(ring) for ring in rings])

    def spread(self, weights: ComplexArray) -> ComplexArray:
        weights = weights.astype(np.complex64, copy=False)
        if not self.is_plain:
            weights = np.take(np.pad(weights, ((0, 0), (0, 1))), self.group_at, axis=1)
        return self._lit(weights.reshape(len(weights), *self.lattice.shape))

    def gather(self, by_place: ComplexArray) -> ComplexArray:
        flat = self._lit(by_place).reshape(len(by_place), -1)
        return flat if self.is_plain else np.pad(flat, ((0, 0), (0, 1)))[:, self.places].sum(axis=1)

    def _lit(self, by_place: ComplexArray) -> ComplexArray:
        return by_place if self.illumination is None else by_place * self.illumination


class LatticeMatrix:
    def __init__(self, factors: _Factors, samples: Samples) -> None:
        self._factors, self.samples = factors, samples
        self._on_mesh = np.flatnonzero(samples.cells >= 0)
        self._loose = np.flatnonzero(samples.cells < 0)

    @property
    def work(self) -> float:
        factors, cells = self._factors, self._factors.mesh.size if self._factors.mesh else 0
        return cells * factors.lattice.shape[1] + len(self._loose) * len(factors.group_at)

    def fields(self, weights: ComplexArray) -> ComplexArray:
        factors, count, mesh = self._factors, len(weights), self._factors.mesh
        spread, cells = factors.spread(weights), mesh.size if mesh else 0
        every = np.empty((count, cells + len(self._loose)), np.complex64)
        if mesh is not None:
            on_mesh = every[:, :cells].reshape(count, len(mesh.heights), -1)
            if mesh.in_sines:
                np.matmul(factors.up, spread @ factors.across.T, out=on_mesh)
            else:
                by_ring = (factors.up @ spread).transpose(1, 0, 2)
                np.matmul(by_ring, factors.across.mT, out=on_mesh.transpose(1, 0, 2))
        if (block := self._loose_block) is not None:
            every[:, cells:] = block.fields(weights)[:, 0]
        else:
            up, across = self._loose_factors
            for each, out in zip(spread, every[:, cells:], strict=True):
                np.einsum("rp,rp->p", each @ across, up, out=out)
        fields = np.take(every, self._sources, axis=1)
        fields *= self._scale
        return fields[:, None]

    def back(self, pulls: ComplexArray) -> ComplexArray:
        factors, count, mesh = self._factors, len(pulls), self._factors.mesh
        cells = mesh.size if mesh else 0
        scaled = np.zeros((count, len(self.samples) + 1), np.complex64)
        np.multiply(pulls[:, 0], self._scale, out=scaled[:, :-1])
        every = np.take(scaled, self._rows, axis=1)
        by_place = np.zeros((count, *factors.lattice.shape), np.complex64)
        if mesh is not None:
            on_mesh = every[:, :cells].reshape(count, len(mesh.heights), -1)
            if mesh.in_sines:
                by_place += factors.up.T @ on_mesh @ factors.across
            else:
                by_ring = on_mesh.transpose(1, 0, 2) @ factors.across
                by_place += factors.up.T @ by_ring.transpose(1, 0, 2)
        if (block := self._loose_block) is not None:
            return factors.gather(by_place) + block.back(every[:, cells:])
        up, across = self._loose_factors
        for each, out in zip(every[:, cells:], by_place, strict=True):
            out += (up * each) @ across.T
        return factors.gather(by_place)

    def dense(self, rows: IntArray) -> ComplexArray:
        return _dense_rows(self._factors.array, self._factors.members, self.samples.take(rows))

    def gram(self, weighting: FloatArray) -> ComplexArray:
        factors, mesh, groups = self._factors, self._factors.mesh, self._factors.members.shape[1]
        if mesh is None or len(factors.members) > 1 or factors.illumination is not None:
            return _add_gram(np.zeros((groups, groups), complex), self, weighting)
        on_mesh = np.zeros(mesh.size)
        rows = self._on_mesh
        on_mesh[self.samples.cells[rows]] = weighting[rows] * np.abs(self._scale[rows]) ** 2
        rings = on_mesh.reshape(len(mesh.heights), -1)
        across = np.broadcast_to(factors.across, (len(rings), *factors.across.shape[-2:]))
        # Over one ring, the matrix is that of the row times that of the repeats.
        of_row = np.stack(
            [(a.T.conj() * ring) @ a.astype(complex) for a, ring in zip(across, rings, strict=True)]
        )
        up, (repeats, length) = factors.up.astype(complex), factors.lattice.shape
        repeat, place = np.divmod(factors.places[0], length)
        gram = np.empty((groups, groups), complex)
        for first in range(repeats):
            block = ((up[:, [first]].conj() * up).T @ of_row.reshape(len(up), -1)).reshape(
                -1, length, length
            )
            own = np.flatnonzero(repeat == first)
            gram[own] = block[repeat, place[own, None], place]
        loose = np.zeros(len(weighting))
        loose[self._loose] = weighting[self._loose]
        return _add_gram(gram, self, loose)

    def take(self, rows: IntArray) -> "LatticeMatrix":
        return LatticeMatrix(self._factors, self.samples.take(rows))

    def insert(self, at: IntArray, samples: Samples) -> "LatticeMatrix":
        return LatticeMatrix(self._factors, self.samples.insert(at, samples))

    @cached_property
    def _sources(self) -> IntArray:
        """By row, its place among the mesh's cells and then the loose samples."""
        sources, mesh = self.samples.cells.copy(), self._factors.mesh
        sources[self._loose] = (mesh.size if mesh else 0) + np.arange(len(self._loose))
        return sources

    @cached_property
    def _rows(self) -> IntArray:
        """The other way round. A cell that is no row points one past the last."""
        mesh = self._factors.mesh
        rows = np.full((mesh.size if mesh else 0) + len(self._loose), len(self.samples))
        rows[self._sources] = np.arange(len(self.samples))
        return rows

    @cached_property
    def _scale(self) -> ComplexArray:
        """On a mesh of sines the products leave out what all elements have in common."""
        scale, factors = self.samples.scale.astype(np.complex64), self._factors
        if factors.mesh is not None and factors.mesh.in_sines:
            scale[self._on_mesh] *= factors.elements.in_common(
                self.samples.directions[self._on_mesh]
            )
        return scale

    @cached_property
    def _loose_block(self) -> DenseMatrix | None:
        array, members = self._factors.array, self._factors.members
        if len(self._loose) * members.shape[1] > _MOST_DENSE_ENTRIES:
            return None
        loose = self.samples.take(self._loose)
        loose = Samples(loose.directions, np.ones(len(loose)), loose.cells)
        return DenseMatrix(array, members, loose, _dense_rows(array, members, loose))

    @cached_property
    def _loose_factors(self) -> tuple[ComplexArray, ComplexArray]:
        directions, factors = self.samples.directions[self._loose], self._factors
        up = path_phasors(directions, factors.lattice.offsets_wl)
        return up.T.copy(), factors.elements.row_steering(directions).T.copy()


def _dense_rows(array: ArrayModel, members: IntArray, samples: Samples) -> ComplexArray:
    pieces = []
    for block in array.blocks(samples.directions):
        steering = array.elements.steering(block)
        folded = np.take(steering, members[0], axis=-1)
        for twins in members[1:]:
            folded += np.take(steering, twins, axis=-1) * (twins >= 0)
        pieces.append(folded)
    entries = np.concatenate(pieces, axis=1)
    entries *= samples.scale.astype(np.float32)[:, None]
    return entries


def _add_gram(gram: ComplexArray, matrix: SteeringMatrix, weighting: FloatArray) -> ComplexArray:
    rows, groups = np.flatnonzero(weighting), len(gram)
    at_once = max(_GRAM_ENTRIES // groups, 1)
    for start in range(0, len(rows), at_once):
        some = rows[start : start + at_once]
        part = (matrix.dense(some) * np.sqrt(weighting[some], dtype=float)[:, None]).reshape(
            -1, groups
        )
        for first in range(0, groups, at_once):
            gram[first : first + at_once] += part[:, first : first + at_once].T.conj() @ part
    return gram
