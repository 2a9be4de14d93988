"""The modified genetic algorithm for element positions (Chen, He and Han, 2006)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis.methods.genetic import GeneticMethod
from beamctl.synthesis.methods.space import Population, Space, require


@dataclass(frozen=True, kw_only=True)
class Mga(GeneticMethod):
    """Real-coded. Genes are sorted after crossover and mutation, so every child is feasible."""

    rounds: int = 300
    population: int = 200
    crossover: float = 0.5
    mutation: float = 0.01
    truncation: float = 0.5
    """The best share of a generation, from which all parents come."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.truncation <= 1, "truncation must be above 0 and at most 1")

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        count = self.population
        genes = space.first(count, rng)
        costs = space.cost(genes)
        for _ in range(self.rounds):
            fittest = np.argsort(costs, kind="stable")[: max(round(count * self.truncation), 1)]
            parents = genes[rng.choice(fittest, (2, (count + 1) // 2))]
            crossed = rng.random((len(parents[0]), 1)) < self.crossover
            # The paper's discrete recombination: the parents trade single genes.
            traded = crossed & (rng.random(parents[0].shape) < 0.5)
            children = np.where(traded, parents[::-1], parents).reshape(-1, space.size)[:count]
            mutated = rng.random(children.shape) < self.mutation
            children = space.inside(np.where(mutated, rng.random(children.shape), children))
            children[0] = genes[fittest[0]]
            genes, costs = children, space.cost(children)
            yield genes, costs
