"""The best codes that a search has seen."""

from collections.abc import Callable

import numpy as np

from beamctl.array.types import FloatArray, IntArray
from beamctl.synthesis.problem import Problem, best_distinct

# More kept codes give more varied parents, but each newcomer is scored on the fine grid.
_KEPT = 12
# Smaller gains would only clutter the convergence record.
_REPORTED_GAIN_DB = 1e-4


class Shortlist:
    """`ranks` holds them in rising order of `costs`, which are those of the fine grid."""

    def __init__(self, problem: Problem, improved: Callable[[str, float], None]) -> None:
        self._problem, self._improved = problem, improved
        self.ranks: IntArray = np.empty((0, *problem.shape), int)
        self.costs: FloatArray = np.empty(0)

    @property
    def best_cost(self) -> float:
        return float(self.costs[0]) if len(self.costs) else np.inf

    def offer(self, ranks: IntArray, stage: str) -> None:
        problem, before = self._problem, self.best_cost
        if len(ranks) > _KEPT:
            ranks = ranks[
                best_distinct(problem.cost(problem.weights(ranks), problem.working), _KEPT)
            ]
        costs = np.concatenate([self.costs, problem.fine_cost(problem.weights(ranks))])
        kept = best_distinct(costs, _KEPT)
        self.ranks, self.costs = np.concatenate([self.ranks, ranks])[kept], costs[kept]
        if self.best_cost < before - _REPORTED_GAIN_DB:
            self._improved(stage, self.best_cost)

    def score_again(self) -> None:
        """After the problem's limits or penalties have changed."""
        costs = self._problem.fine_cost(self._problem.weights(self.ranks))
        order = np.argsort(costs, kind="stable")
        self.ranks, self.costs = self.ranks[order], costs[order]
