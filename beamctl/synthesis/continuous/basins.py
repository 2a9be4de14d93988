"""The best continuous weights. Each start is descended from, and the best ends are kept."""

from collections.abc import Callable

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.code_space import code_spacing_db
from beamctl.synthesis.continuous.descent import COLD_DB, COOL_DB, HOT_DB, WARM_DB, Descent
from beamctl.synthesis.methods.space import Population
from beamctl.synthesis.problem import Problem

# Each is rounded, since the best weights need not give the best codes.
_KEPT = 6
# Costs that differ by less are one basin at two stages of convergence.
_SAME_BASIN_DB = 0.08
# Of a dB in the codes' spacing, about this much shows in the margin.
_SPACING_SHARE = 0.4
# At each temperature. A top's best basin is often the slowest to descend into.
_STEPS = 5
# Crests move as the weights do, so one look is not enough. Each costs a fine grid and a descent.
_MOST_CONVERGING = 6
# For weights that are never rounded. A cost this sharp allows only short steps, so it takes many.
_POLISHED_DB, _POLISHING_STEPS = COLD_DB / 32, 10
# Of the cost, kept clear of the hard limits, for the last crests. Each polish adds as much again.
_POLISHING_ROOM_DB = 0.04


class Basins:
    """`polar` holds the candidates that promise most, and the first has the least of `costs`."""

    def __init__(self, problem: Problem, effort: float, improved: Callable[[float], None]) -> None:
        self._problem, self._effort, self._improved = problem, effort, improved
        self._steps = _STEPS if problem.has_top else max(_STEPS * min(effort, 1) ** 0.5, 2)
        self.descent = Descent(problem)
        self.polar: FloatArray = np.empty((0, *problem.shape))
        self.costs: FloatArray = np.empty(0)

    def refine(self, starts: FloatArray, first_db: float = HOT_DB) -> Population:
        """Returns where each start has ended, and its cost."""
        descent, polar = Descent(self._problem), self._problem.within_reach(starts)
        if first_db > WARM_DB:
            # Heat frees a poor start, and draws a good one into a broad, shallow basin.
            polar[::2] = descent.cool(polar[::2], first_db, 2 * WARM_DB, self._steps)
        polar = descent.cool(polar, min(first_db, WARM_DB), 2 * COOL_DB, self._steps)
        better = descent.cost_db(polar, COOL_DB).argsort(kind="stable")[: (len(polar) + 1) // 2]
        polar[better] = descent.cool(polar[better], COOL_DB, COOL_DB, self._steps)
        return polar, self._keep(np.concatenate([polar, self.polar]), COOL_DB)[: len(polar)]

    def converge(self) -> None:
        """Takes the kept candidates to their optima, with the crests between samples held too."""
        problem, descent = self._problem, self.descent
        for _ in range(max(round(_MOST_CONVERGING * self._effort**0.5), 1)):
            problem.add_missed_crests(problem.weights_near(self.polar[:1]))
            before = descent.cost_db(self.polar, COLD_DB).min()
            self._keep(descent.cool(self.polar, COLD_DB, COLD_DB, self._steps), COLD_DB)
            if abs(before - self.costs[0]) < _SAME_BASIN_DB:
                return

    def polish(self) -> None:
        """For a study without codes, where no rounding error hides what a missed crest costs."""
        problem, descent, temperature_db = self._problem, self.descent, COLD_DB
        descent.room_db += _POLISHING_ROOM_DB
        while (temperature_db := temperature_db / 2) >= _POLISHED_DB:
            problem.add_missed_crests(problem.weights_near(self.polar[:1]), temperature_db / 10)
            polar = descent.cool(self.polar, temperature_db, temperature_db, _POLISHING_STEPS)
            self._keep(polar, temperature_db)

    def _keep(self, polar: FloatArray, temperature_db: float) -> FloatArray:
        costs, problem = self.descent.cost_db(polar, temperature_db), self._problem
        # Tops of equal cost differ in how well they round. The best weights come first regardless.
        spacing_db = code_spacing_db(polar[:, 0])
        promise = np.where(costs > costs.min(), costs + _SPACING_SHARE * spacing_db, -np.inf)
        order, places = promise.argsort(kind="stable"), np.stack([costs, spacing_db], axis=1)
        apart = np.linalg.norm(places[order] - places[order, None], axis=-1)
        kept = order[~np.triu(apart < _SAME_BASIN_DB, 1).any(axis=0)][:_KEPT]
        self.polar, self.costs = polar[kept], costs[kept]
        self._improved(
            float(problem.cost(problem.weights_near(self.polar[:1]), problem.working)[0])
        )
        return costs
