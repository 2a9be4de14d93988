"""From the best weights for margin to the best codes for yield.

1. Descend the yield's cost from each basin, and keep the best.
2. Round it as the search for margin does, by a tree or in stages, and score the codes by yield.
3. Hold a random part of good codes, some moved by a step, and do both again for the rest.

Codes are ranked on draws that no descent has seen, so that none wins by fitting its own.
"""

from functools import partial

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.masks.tolerance import Tolerance
from beamctl.synthesis.budget import Budget
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.continuous.descent import Relaxation, quasi_newton
from beamctl.synthesis.continuous.smoothing import LogBarrier
from beamctl.synthesis.discrete.decimation import decimate
from beamctl.synthesis.discrete.joint_rounding import round_jointly
from beamctl.synthesis.discrete.quantiser import turned
from beamctl.synthesis.problem import Problem, best_distinct
from beamctl.synthesis.robust.yield_cost import SmoothYield, YieldCost

# Draws times rows in a descent's step. More draws fit the errors of other arrays better.
_SAMPLES, _DRAWS_RANGE = 150_000, (64, 512)
# With fewer, a descent does better on an estimate that needs no draws.
_LEAST_DRAWS_PER_SETTING = 2
# Ranking uses so many times a descent's draws, and the first sifting of a tree so few.
_RANKING_FACTOR, _SIFTING_SHARE = 4, 0.25
# Each stage has new draws and new scales. The first runs on every basin.
_STAGES, _STAGE_STEPS, _LEAST_STEPS = 3, 60, 15
# The trees that start from the continuous optimum. The others start from good codes.
_FRESH_TREES = 6
# Of each tree's codes, the best by its model are sifted, and the best of those ranked.
_SIFTED, _RANKED = 8, 2
# Holding more of the codes finds the same ones again, and holding fewer is a fresh rounding.
_HELD_SHARE_RANGE = (0.05, 0.3)
# The rest starts near its optimum. So few draws make each refit end elsewhere, which is wanted.
_REFIT_STEPS, _REFIT_DRAWS = 20, 32
# Codes that are kept, to be parents and in case the judge refuses the best.
_KEPT = 6


class YieldSearch:
    """`start` is the optimum for margin, in polar form."""

    def __init__(
        self,
        problem: Problem,
        tolerance: Tolerance,
        start: FloatArray,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._budget, self._rng = problem, budget, rng
        self._cost, self._free = YieldCost(problem, tolerance, rng), Relaxation.of(problem)
        rows = sum(len(beam.constant) for beam in self._cost.grid)
        self._draws = int(np.clip(_SAMPLES * budget.yield_share**0.5 / rows, *_DRAWS_RANGE))
        self._unseen = self._cost.draw(_RANKING_FACTOR * self._draws)
        self._ranks: IntArray = np.empty((0, *problem.shape), int)
        self._costs: FloatArray = np.empty(0)
        self._seen: FloatArray = np.empty(0)
        """The estimates of codes that have been sifted, by which they and their images are
        known."""
        self._perfect: dict[bytes, bool] = {}
        self._cost.scale_to(problem.weights_near(start[None])[0])

    def optimum(self, basins: FloatArray) -> FloatArray:
        """The best continuous weights, as a batch of one."""
        problem, share = self._problem, self._budget.yield_share
        polar, steps = basins, max(int(_STAGE_STEPS * share**0.5), _LEAST_STEPS)
        for _ in range(_STAGES):
            polar = quasi_newton(self._free, polar, self._smooth(), steps)[0]
            polar = polar[[self._cost.values(problem.weights_near(polar), self._unseen).argmin()]]
            self._cost.scale_to(problem.weights_near(polar)[0])
        return polar

    def codes(self, polar: FloatArray, for_margin: IntArray) -> IntArray:
        """In ranks form, the best first. Those that are best `for_margin` compete too."""
        problem = self._problem
        self._offer(for_margin[None])
        if not self._budget.breadth:
            fresh = turned(problem, polar.repeat(self._budget.roundings, axis=0), self._rng)
            self._offer(
                decimate(
                    problem,
                    fresh,
                    np.zeros(fresh.shape, bool),
                    self._budget.stage_share,
                    self._smooth(),
                )
            )
            return self._ranks
        for done in range(int(self._budget.yield_trees * self._budget.yield_share)):
            if done and self.is_perfect(self._ranks[0]):
                break
            if done < _FRESH_TREES:
                self._round(turned(problem, polar, self._rng), problem.without_choice[None])
            else:
                self._round_part_again()
        return self._ranks

    def is_perfect(self, ranks: IntArray) -> bool:
        """Whether no draw fails, so that other codes could only give up margin."""
        key = ranks.tobytes()
        if key not in self._perfect:
            self._perfect[key] = self._cost.never_fails(self._problem.weights(ranks), self._unseen)
        return self._perfect[key]

    def _smooth(self, draws: int = 0) -> CostOf:
        if self._draws < _LEAST_DRAWS_PER_SETTING * self._problem.size and not self._budget.breadth:
            return partial(SmoothYield, self._cost.estimate_with_slope)
        errors = self._cost.draw(draws or self._draws)
        return partial(SmoothYield, partial(self._cost.with_slope, errors=errors))

    def _round_part_again(self) -> None:
        problem, rng = self._problem, self._rng
        ranks = self._ranks[[rng.integers(len(self._ranks))]]
        held = rng.random(ranks.shape) < rng.uniform(*_HELD_SHARE_RANGE)
        polar = problem.polar(problem.stepped(ranks, held * rng.integers(-1, 2, ranks.shape)))
        held |= problem.without_choice
        cost_of = self._smooth(_REFIT_DRAWS)
        polar = quasi_newton(self._free.holding(polar, held), polar, cost_of, _REFIT_STEPS)[0]
        self._round(polar, held)

    def _round(self, polar: FloatArray, held: BoolArray) -> None:
        """The optimum for yield lies deep inside every limit, where a barrier curves as it does."""
        problem, breadth = self._problem, self._budget.breadth
        hessian = self._free.cost(polar, LogBarrier(0)).quadratic()[1][0]
        ranks = round_jointly(problem, polar[0], hessian, held[0], breadth, self._rng)
        estimates = self._cost.estimates(problem.weights(ranks))
        best = best_distinct(estimates, _SIFTED)
        best = best[~np.isin(estimates[best].round(4), self._seen)]
        if not len(best):
            return
        self._seen, ranks = np.append(self._seen, estimates[best].round(4)), ranks[best]
        few = self._cost.draw(int(self._draws * _SIFTING_SHARE))
        self._offer(ranks[best_distinct(self._cost.values(problem.weights(ranks), few), _RANKED)])

    def _offer(self, ranks: IntArray) -> None:
        costs = self._cost.values(self._problem.weights(ranks), self._unseen)
        costs = np.concatenate([self._costs, costs])
        kept = best_distinct(costs, _KEPT)
        self._ranks, self._costs = np.concatenate([self._ranks, ranks])[kept], costs[kept]
