"""A reflecting surface: elements that radiate what a horn, aimed at the origin, puts on them."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.elements import Elements
from beamctl.array.lattice import Lattice
from beamctl.array.types import ComplexArray, FloatArray, IntArray

# Each element needs one entry of a steering matrix, so the matrix is formed in small pieces.
_ELEMENTS_AT_ONCE = 128
# Of the strongest element's field. Twins that are lit more unequally are no mirror images.
_SAME_ILLUMINATION = 1e-4


@dataclass(frozen=True, eq=False)
class FedElements:
    unfed: Elements
    illumination: ComplexArray
    """By element."""

    @property
    def positions_wl(self) -> FloatArray:
        return self.unfed.positions_wl

    @property
    def covers_sphere(self) -> bool:
        return self.unfed.covers_sphere

    @property
    def lattice(self) -> Lattice | None:
        return self.unfed.lattice

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        return self.unfed.field(weights * self.illumination, directions)

    def steering(self, directions: FloatArray) -> ComplexArray:
        return self.unfed.steering(directions) * self.illumination

    def at(self, distance_wl: float | None) -> Elements:
        return FedElements(self.unfed.at(distance_wl), self.illumination)

    def mirror(self, axis: int) -> IntArray | None:
        twins, lit = self.unfed.mirror(axis), self.illumination
        if twins is None or np.abs(lit[twins] - lit).max() > _SAME_ILLUMINATION:
            return None
        return twins


def fed(elements: Elements, horn_wl: FloatArray, exponent: float) -> FedElements:
    """An element at distance d gets cos^exponent of its angle off the horn's axis, times its own
    pattern toward the horn, times exp(−jkd) / d. The strongest gets 1, unless none is lit.

    The horn stands neither at the origin nor on an element.
    """
    to_horn = horn_wl - elements.positions_wl
    distance = np.linalg.norm(to_horn, axis=1)
    to_horn /= distance[:, None]
    horn = np.maximum(to_horn @ horn_wl / np.linalg.norm(horn_wl), 0) ** exponent
    lit = horn * _toward(elements, to_horn) * np.exp(-2j * np.pi * distance) / distance
    return FedElements(elements, (lit / (np.abs(lit).max() or 1)).astype(np.complex64))


def _toward(elements: Elements, directions: FloatArray) -> ComplexArray:
    """Each element's own pattern in a direction of its own. Of two polarisations, the total."""
    pieces = np.array_split(np.arange(len(directions)), 1 + len(directions) // _ELEMENTS_AT_ONCE)
    fields = np.hstack(
        [elements.steering(directions[own])[:, np.arange(len(own)), own] for own in pieces]
    )
    if len(fields) > 1:
        return np.asarray(np.linalg.norm(fields, axis=0), complex)
    path = np.einsum("ni,ni->n", directions, elements.positions_wl)
    return np.asarray(fields[0] * np.exp(-2j * np.pi * path))
