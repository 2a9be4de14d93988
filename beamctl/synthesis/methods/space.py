"""What every method sees: a unit cube with a cost to minimise."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.array.types import BoolArray, FloatArray

Population = tuple[FloatArray, FloatArray]
"""Points, one a row, and their costs."""


@dataclass(frozen=True, eq=False)
class Space:
    cost: Callable[[FloatArray], FloatArray]
    """Scores a whole population at once."""
    periodic: BoolArray
    """Coordinates that wrap around, as phases do."""
    amplitudes: BoolArray
    """Coordinates whose common scale does not change the pattern."""
    ordered: bool = False
    """Whether the coordinates must rise, as a layout's slack does."""
    seeds: FloatArray | None = None
    """Points that take the first places of the first population."""
    refine: Callable[[FloatArray], Population] | None = None
    """Takes points to the local optima near them."""
    draw: Callable[[int, np.random.Generator], FloatArray] | None = None
    """Gives likely points, in place of uniform ones."""

    @classmethod
    def box(
        cls, cost: Callable[[FloatArray], FloatArray], size: int, *, ordered: bool = False
    ) -> "Space":
        return cls(cost, np.zeros(size, bool), np.zeros(size, bool), ordered)

    @property
    def size(self) -> int:
        return len(self.periodic)

    def random(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.inside(self.draw(count, rng) if self.draw else rng.random((count, self.size)))

    def settled(self, points: FloatArray) -> Population:
        """The points, refined if this space does that, and their costs."""
        return self.refine(points) if self.refine else (points, self.cost(points))

    def first(self, count: int, rng: np.random.Generator) -> FloatArray:
        points = self.random(count, rng)
        if self.seeds is not None:
            points[: len(self.seeds)] = self.seeds[:count]
        return points

    def inside(self, points: FloatArray) -> FloatArray:
        """Wraps or clips points into the cube."""
        points = np.where(self.periodic, points % 1, np.clip(points, 0, 1))
        return np.sort(points, axis=-1) if self.ordered else points

    def toward(self, goal: FloatArray, points: FloatArray) -> FloatArray:
        """goal − points, the short way round."""
        gap = goal - points
        return np.asarray(gap - np.rint(gap) * self.periodic)


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    rounds: int = 1000

    def __post_init__(self) -> None:
        require(1 <= self.rounds <= 1_000_000, "rounds must be from 1 to 1,000,000")

    @abstractmethod
    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        """After each round, the best points so far."""


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
