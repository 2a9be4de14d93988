"""The binary-coded genetic algorithm that Liu et al. (2006) and Li et al. (2010) compare with."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis.methods.genetic import GeneticMethod
from beamctl.synthesis.methods.space import Population, Space, require


@dataclass(frozen=True, kw_only=True)
class Ga(GeneticMethod):
    """Neither paper names its operators. These are the usual ones: tournaments of two,
    one-point crossover, one flipped bit per mutated gene, and the best kept."""

    bits: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.bits <= 30, "bits must be from 1 to 30")

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        count, full = self.population, 2**self.bits - 1
        genes = np.rint(space.first(count, rng) * full).astype(np.int64)
        costs = space.cost(genes / full)
        starts = np.arange(space.size) * self.bits
        for _ in range(self.rounds):
            first, second = rng.integers(count, size=(2, 2, (count + 1) // 2))
            parents = genes[np.where(costs[first] <= costs[second], first, second)]
            cuts = rng.integers(space.size * self.bits, size=(len(parents[0]), 1))
            cuts *= rng.random(cuts.shape) < self.crossover
            swapped = (parents[0] ^ parents[1]) & ~(full >> np.clip(cuts - starts, 0, self.bits))
            children = (parents ^ swapped).reshape(-1, space.size)[:count]
            flips = 1 << rng.integers(self.bits, size=children.shape)
            children ^= flips * (rng.random(children.shape) < self.mutation)
            children[0] = genes[costs.argmin()]
            genes, costs = children, space.cost(children / full)
            yield genes / full, costs
