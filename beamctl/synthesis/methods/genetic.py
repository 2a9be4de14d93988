"""What the genetic algorithms have in common."""

from dataclasses import dataclass

from beamctl.synthesis.methods.space import Method, require


@dataclass(frozen=True, kw_only=True)
class GeneticMethod(Method):
    population: int = 24
    crossover: float = 0.8
    """The chance that a pair of parents is crossed."""
    mutation: float = 0.05
    """The chance that a gene mutates."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(2 <= self.population <= 10_000, "population must be from 2 to 10,000")
        chances = self.crossover, self.mutation
        require(all(0 <= p <= 1 for p in chances), "crossover and mutation must be from 0 to 1")
