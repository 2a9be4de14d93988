"""From the best weights for margin to the best codes for yield.

1. Descend the yield's cost from each basin, and keep the best.
2. Round it as the search for margin does, by trees or in stages, and score the codes by yield.
3. Hold a random part of good codes, some moved by a step, and do both again for the rest.

Codes are ranked on draws that no descent has seen, so that none wins by fitting its own.
"""

from functools import partial

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.masks.tolerance import Tolerance
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.continuous.descent import Descent
from beamctl.synthesis.continuous.smoothing import LogBarrier
from beamctl.synthesis.discrete.decimation import decimate
from beamctl.synthesis.discrete.joint_rounding import round_jointly
from beamctl.synthesis.discrete.quantiser import BATCH, batch_for, turned
from beamctl.synthesis.discrete.trees import suits_trees
from beamctl.synthesis.problem import Problem, best_distinct
from beamctl.synthesis.robust.yield_cost import SmoothYield, YieldCost

# Draws times rows in a descent's step. More draws fit the errors of other arrays better.
_SAMPLES = 100_000
# With fewer, a descent would fit its draws, and does better on the estimate that needs none.
_LEAST_DRAWS_PER_SETTING = 2
# Each stage has new draws and new scales. The first runs on every basin.
_STAGES, _STAGE_STEPS = 3, 40
# Shared out over the settings. On a few elements one set of codes stands well above the rest.
_PASSES_TIMES_SETTINGS = 600
# Holding more of the codes finds the same ones again, and holding fewer is a fresh rounding.
_HELD_SHARE_RANGE = (0.05, 0.3)
# The rest starts near its optimum. So few draws make each refit end elsewhere, which is wanted.
_REFIT_DRAWS = 32


class YieldSearch:
    """`start` is the optimum for margin, in polar form."""

    def __init__(
        self,
        problem: Problem,
        tolerance: Tolerance,
        start: FloatArray,
        effort: float,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._effort, self._rng = problem, effort, rng
        self._cost, self._free = YieldCost(problem, tolerance, rng), Descent(problem)
        rows = sum(len(beam.constant) for beam in self._cost.grid)
        self._draws = int(_SAMPLES * effort / rows)
        self._has_draws = self._draws >= _LEAST_DRAWS_PER_SETTING * problem.size
        self._unseen = self._cost.draw(4 * max(self._draws, _REFIT_DRAWS))
        self._ranks: IntArray = np.empty((0, *problem.shape), int)
        self._costs: FloatArray = np.empty(0)
        self._sifted: set[float] = set()
        """Codes and their mirror images are known by their estimates."""
        self._cost.scale_to(problem.weights_near(start[None])[0])

    def never_fails(self, ranks: IntArray) -> bool:
        return self._cost.never_fails(self._problem.weights(ranks[None]), self._unseen)

    def optimum(self, polar: FloatArray) -> FloatArray:
        """The best continuous weights, as a batch of one."""
        problem, root = self._problem, self._effort**0.5
        for _ in range(max(round(_STAGES * root), 1)):
            polar = self._free.quasi_newton(polar, self._smooth(self._draws), _STAGE_STEPS)
            polar = polar[[self._cost.values(problem.weights_near(polar), self._unseen).argmin()]]
            self._cost.scale_to(problem.weights_near(polar)[0])
        return polar

    def codes(self, polar: FloatArray, for_margin: IntArray) -> IntArray:
        """In ranks form, the best first. Those that are best `for_margin` compete too."""
        problem, effort, rng = self._problem, self._effort, self._rng
        self._offer(for_margin[None])
        fresh = turned(problem, polar.repeat(batch_for(effort), axis=0), rng)
        if not suits_trees(problem):
            self._offer(decimate(self._free, fresh[:2], effort, cost_of=self._smooth(self._draws)))
            return self._ranks
        self._round(fresh, np.broadcast_to(problem.without_choice, fresh.shape))
        for _ in range(int(_PASSES_TIMES_SETTINGS * effort / problem.size)):
            if self.never_fails(self._ranks[0]):
                break
            self._round_part_again()
        return self._ranks

    def _smooth(self, draws: int) -> CostOf:
        return partial(SmoothYield, self._cost, self._cost.draw(draws) if self._has_draws else None)

    def _round_part_again(self) -> None:
        problem, rng = self._problem, self._rng
        ranks = self._ranks[rng.integers(len(self._ranks), size=BATCH)]
        places = rng.random(ranks.shape).argsort(axis=-1)
        held = places < rng.uniform(*_HELD_SHARE_RANGE) * problem.groups
        polar = problem.polar(problem.stepped(ranks, held * rng.integers(-1, 2, ranks.shape)))
        held |= problem.without_choice
        descent = self._free.holding(polar, held)
        self._round(
            descent.quasi_newton(polar, self._smooth(_REFIT_DRAWS), _STAGE_STEPS // 2), held
        )

    def _round(self, polar: FloatArray, held: BoolArray) -> None:
        """The optimum for yield lies deep inside every limit, where a barrier curves as it does."""
        problem, cost = self._problem, self._cost
        barrier = LogBarrier(np.maximum(problem.margins_db(problem.weights_near(polar)) - 2, 0))
        gradient, hessian = self._free.model(polar, barrier).quadratic()
        ranks = np.concatenate(
            round_jointly(problem, polar, (0 * gradient, hessian), held, self._rng)
        )
        estimates = cost.values(problem.weights(ranks), None).round(4)
        best = [n for n in best_distinct(estimates, BATCH**2) if estimates[n] not in self._sifted]
        if best:
            self._sifted.update(estimates[best])
            few = cost.draw(max(self._draws // 4, _REFIT_DRAWS // 2))
            values = cost.values(problem.weights(ranks[best]), few)
            self._offer(ranks[best][best_distinct(values, len(polar))])

    def _offer(self, ranks: IntArray) -> None:
        costs = self._cost.values(self._problem.weights(ranks), self._unseen)
        costs = np.concatenate([self._costs, costs])
        kept = best_distinct(costs, BATCH)
        self._ranks, self._costs = np.concatenate([self._ranks, ranks])[kept], costs[kept]
