"""Taguchi's method on a three-level orthogonal array, a baseline in Li et al. (2010)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.array.types import IntArray
from beamctl.synthesis.methods.space import Method, Population, Space, require

# Three levels this far apart divide the range evenly. Closer ones search only near the start.
_FIRST_LEVEL_SPACING = 0.25


@dataclass(frozen=True, kw_only=True)
class Taguchi(Method):
    """Each round tries three levels of every setting, centres on the level with the best mean,
    and narrows. Costs are in dB, so their mean is Taguchi's mean signal-to-noise ratio."""

    rounds: int = 73
    """The paper's 5,913 evaluations are 73 rounds of 81."""
    reduction: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.reduction < 1, "reduction must lie between 0 and 1")

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        design = orthogonal_array(space.size)[:, rng.permutation(space.size)]
        best = centre = np.full((1, space.size), 0.5) if space.seeds is None else space.seeds[:1]
        best_cost, spacing = space.cost(best), _FIRST_LEVEL_SPACING
        for _ in range(self.rounds):
            points = space.inside(centre + spacing * (design - 1))
            costs = space.cost(points)
            response = np.stack([costs @ (design == level) for level in range(3)])
            centre = space.inside(centre + spacing * (response.argmin(axis=0) - 1))
            points = np.vstack([best, centre, points])
            costs = np.concatenate([best_cost, space.cost(centre), costs])
            best, best_cost = points[[costs.argmin()]], costs[[costs.argmin()]]
            spacing *= self.reduction
            yield points, costs


def orthogonal_array(factors: int) -> IntArray:
    """OA(3^m, factors, 3, 2): any two columns hold each pair of levels equally often."""
    digits = 1
    while (3**digits - 1) // 2 < factors:
        digits += 1
    words = np.arange(3**digits)[:, None] // 3 ** np.arange(digits) % 3
    leading = words[np.arange(len(words)), (words > 0).argmax(axis=1)]
    return np.asarray(words @ words[leading == 1][:factors].T % 3)
