"""The best continuous weights: what a particle becomes when it is refined, and which are kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.budget import Budget
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.continuous import schedules
from beamctl.synthesis.continuous.descent import Relaxation, descend, suits_newton
from beamctl.synthesis.problem import Problem, best_distinct

# Smaller, and one basin fills the list at several stages of convergence. Larger merges real ones.
_SAME_BASIN_DB = 0.02
# Smaller gains would only clutter the convergence record.
_REPORTED_GAIN_DB = 1e-3
# A descent that gains less has about as much again to gain, which rounding would cost anyway.
_SETTLED_DB, _MOST_SETTLINGS = 0.4, 8
# Quasi-Newton steps near an optimum slowly, and go on until a schedule gains less than this.
_CONVERGED_DB = 0.05
# Crests move as the weights do, so one look is not enough. Each costs a fine grid and a descent.
_CREST_ROUNDS = 3
# Tighter than the default, as no rounding error hides what a missed crest costs.
_POLISH_CREST_TOLERANCE = 0.001
# Before and after the penalties rise. The best basin is the slowest, and shorter descents miss it.
_APPROACH = schedules.EXPLORE + schedules.ENFORCE + schedules.RANK + schedules.CONVERGE * 4
_RECOVERY = schedules.CONVERGE * 4
# It leaves out the hottest steps, in which a stored beam would lose its shape.
_FOLLOWING = schedules.EXPLORE[3:] + schedules.ENFORCE * 2 + schedules.RANK * 2


class Basins:
    """`polar` holds the best candidates, in rising order of `costs`."""

    def __init__(self, problem: Problem, budget: Budget, improved: Callable[[float], None]) -> None:
        self._problem, self._budget, self._improved = problem, budget, improved
        self.polar: FloatArray = np.empty((0, *problem.shape))
        self.costs: FloatArray = np.empty(0)

    def refine(self, starts: FloatArray, *, hot: bool = True) -> tuple[FloatArray, FloatArray]:
        """Descends from all the starts, and leaves the worse half behind at each stage. Returns
        where each has ended and its cost, on a grid that never changes, so that calls compare."""
        free = Relaxation.of(self._problem, self._problem.coarse)
        polar, running = self._problem.within_reach(starts), np.arange(len(starts))
        repeats = self._budget.newton_repeats if suits_newton(self._problem) else 1
        for stage in (schedules.EXPLORE, schedules.ENFORCE, schedules.RANK)[0 if hot else 2 :]:
            schedule = [step for step in stage for _ in range(repeats)]
            polar[running], values = descend(
                free, polar[running], schedule, self._budget.step_share
            )
            running = running[np.argsort(values, kind="stable")[: (len(running) + 1) // 2]]
        costs = free.cost_db(polar, schedules.RANK[-1])
        before = self.costs[0] if len(self.costs) else np.inf
        self._keep(np.concatenate([self.polar, polar]), np.concatenate([self.costs, costs]))
        if self.costs[0] < before - _REPORTED_GAIN_DB:
            self._improved(
                float(self._problem.cost(self._problem.weights_near(self.polar[:1]), free.grid)[0])
            )
        return polar, costs

    def follow(self, moved: FloatArray) -> None:
        """Takes a stored beam to the nearest optimum. Among fresh starts it could be left behind,
        as it first has to regain its limits."""
        free = Relaxation.of(self._problem, self._problem.coarse)
        polar = descend(free, self._problem.within_reach(moved), _FOLLOWING)[0]
        self._keep(polar, free.cost_db(polar, schedules.RANK[-1]))

    def settle(self) -> None:
        """Descends further from the best for as long as that pays, where no swarm does."""
        for _ in range(_MOST_SETTLINGS):
            before = self.costs[0]
            self.refine(self.polar[:1], hot=False)
            if self.costs[0] > before - _SETTLED_DB:
                return

    def restart(self, starts: FloatArray) -> None:
        """Raises the penalties. A basin that broke a limit then splits into several that keep it,
        and these starts, brought down beforehand, find the best of them."""
        problem, share = self._problem, self._budget.step_share
        fresh = descend(Relaxation.of(problem), problem.within_reach(starts), _APPROACH, share)[0]
        self._recover(fresh)

    def regain_limits(self, starts: FloatArray) -> None:
        """Raises the penalties. Where breaking a hard limit buys tens of decibels, every start
        slides into that basin, so these first seek only to meet the mask."""
        problem, share = self._problem, self._budget.step_share
        modest = Relaxation.of(problem, [replace(beam, floor=0.0) for beam in problem.working])
        fresh = descend(modest, problem.within_reach(starts), _APPROACH, share)[0]
        self._recover(fresh)

    def _recover(self, fresh: FloatArray) -> None:
        problem, polar = self._problem, np.concatenate([self.polar, fresh])
        problem.raise_penalties()
        polar, values = descend(Relaxation.of(problem), polar, _RECOVERY, self._budget.step_share)
        self._keep(polar, DB * values)

    def converge(self) -> None:
        """Takes the kept candidates to their optima, with the crests between samples held too."""
        problem, polar = self._problem, self.polar
        if not self._budget.converges:
            problem.add_missed_crests(problem.weights_near(polar[:1]))
            return
        before = np.inf
        for done in range(1, _MOST_SETTLINGS + 1):
            polar, values = descend(Relaxation.of(problem), polar, schedules.CONVERGE)
            gain_db, before = DB * (before - values.min()), values.min()
            best = problem.weights_near(polar[[values.argmin()]])
            has_crests = done <= _CREST_ROUNDS and problem.add_missed_crests(best)
            is_done = suits_newton(problem) or abs(gain_db) < _CONVERGED_DB
            if is_done and (done >= _CREST_ROUNDS or not has_crests):
                break
        self._keep(polar, problem.cost(problem.weights_near(polar), problem.working))
        self._improved(float(self.costs[0]))

    def polish(self) -> FloatArray:
        """The best continuous weights, for a study without codes."""
        problem, polar = self._problem, self.polar
        for _ in range(_CREST_ROUNDS):
            problem.add_missed_crests(problem.weights_near(polar[:1]), _POLISH_CREST_TOLERANCE)
            polar = descend(Relaxation.of(problem), polar, schedules.POLISH)[0]
        return np.asarray(polar[problem.fine_cost(problem.weights_near(polar)).argmin()])

    def _keep(self, polar: FloatArray, costs: FloatArray) -> None:
        kept = best_distinct(costs, self._budget.basins, apart=_SAME_BASIN_DB)
        self.polar, self.costs = polar[kept], costs[kept]
