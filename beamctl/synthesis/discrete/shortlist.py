"""The best codes that a search has seen."""

from collections.abc import Callable

import numpy as np

from beamctl.array.types import FloatArray, IntArray
from beamctl.synthesis.problem import Problem, best_distinct

# More kept codes give more varied parents, but each newcomer is scored on the fine grid.
_KEPT = 12
# Codes that promise this much more than they keep have a crest that the search should see.
_OVERLOOKED_DB = 0.05


class Shortlist:
    """`ranks` holds them in rising order of `costs`, which are those of the fine grid."""

    def __init__(self, problem: Problem, improved: Callable[[str, float], None]) -> None:
        self._problem, self._improved = problem, improved
        self.ranks: IntArray = np.empty((0, *problem.shape), int)
        self.costs: FloatArray = np.empty(0)
        self.holds_limits = False

    @property
    def best_cost(self) -> float:
        return float(self.costs[0]) if len(self.costs) else np.inf

    def offer(self, ranks: IntArray, stage: str, rough: FloatArray | None = None) -> bool:
        """True if any of them hold the hard limits. `rough` is their cost on the working grid."""
        problem = self._problem
        rough = problem.rough_costs(ranks) if rough is None else rough
        best = best_distinct(rough, _KEPT)
        ranks, rough = ranks[best], rough[best]
        costs, are_broken = problem.strict_cost(problem.weights(ranks), problem.fine)
        if rough[0] < min(self.best_cost, costs.min()) - _OVERLOOKED_DB:
            problem.add_missed_crests(problem.weights(ranks[:1]))
        costs = np.concatenate([self.costs, costs])
        kept = best_distinct(costs, _KEPT)
        self.ranks, self.costs = np.concatenate([self.ranks, ranks])[kept], costs[kept]
        self.holds_limits |= not are_broken.all()
        self._improved(stage, self.best_cost)
        return not are_broken.all()

    def score_again(self) -> None:
        """After the problem's rows have changed."""
        ranks, self.ranks, self.costs = self.ranks, self.ranks[:0], self.costs[:0]
        self.holds_limits = False
        if len(ranks):
            self.offer(ranks, "")
