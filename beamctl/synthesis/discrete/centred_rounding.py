"""Rounding for small arrays: from the middle of the region that good codes can reach, by a tree."""

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.budget import Budget
from beamctl.synthesis.continuous import schedules
from beamctl.synthesis.continuous.descent import Relaxation, descend
from beamctl.synthesis.continuous.smoothing import LogBarrier
from beamctl.synthesis.discrete.joint_rounding import round_jointly
from beamctl.synthesis.discrete.noise import plain_rounding_loss_db
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.problem import Problem, best_distinct

# From this ratio of the parts' steps the coarser is rounded first. Lower adds needless descents.
_TWO_STAGE_STEP_RATIO = 2.5
# The back-off is the margin given up to round. Too little leaves a region with no codes in it.
_LEAST_BACKOFF_DB = 0.25
# Codes this far behind the weights are unrefined or break a limit, so they measure no rounding.
_MOST_ROUNDING_LOSS_DB = 25
# The guess in that case is this share of what rounding each setting on its own would cost.
_PLAIN_LOSS_SHARE = 0.3
# ln of a random factor on the back-off. Mostly under 1, since the aim is to beat the best codes.
_BACKOFF_LOG_RANGE = (-1.4, 0.3)
# How often linear steps are tried at a lower gain. The other trials keep the lowest loss.
_LOWER_GAIN_CHANCE = 0.7
# A lower gain than this adds loss, and leaves the taper fewer steps.
_LOWER_GAIN_RANGE = (0.8, 1)
# Rounding needs only a point well inside the region, and each step costs a Hessian.
_CENTRING_STEPS = 4
# The first rounding of a top may be the only one, and its ripple needs so many.
_FIRST_CENTRING_STEPS = 8
# Centring starts near the barrier, where a lightly damped step overshoots.
_CENTRING_DAMPING = 100
# More settings of the coarser part cost a descent each, and seldom win.
_REFITTED = 8


class CentredRounding:
    def __init__(
        self, problem: Problem, shortlist: Shortlist, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._problem, self._shortlist, self._budget, self._rng = problem, shortlist, budget, rng
        self.least_backoff_db = _LEAST_BACKOFF_DB

    def round(self, polar: FloatArray, held: BoolArray) -> None:
        """Offers codes near `polar` to the shortlist."""
        problem, offer, free = self._problem, self._shortlist.offer, Relaxation.of(self._problem)
        coarser, ratio = coarser_part(problem, problem.nearest(polar))
        if ratio < _TWO_STAGE_STEP_RATIO or held[coarser].all():
            return offer(self._candidates(polar, held), "rounding")
        # Coarse steps are too long for the model, so the finer part is fitted to them afresh.
        ranks = self._candidates(polar, held, following=~coarser)
        offer(ranks, "rounding")
        polar = problem.polar(ranks)
        polar = polar[best_distinct(free.cost(polar, schedules.EXPLORE[-1]).value, _REFITTED)]
        fixed = np.broadcast_to(coarser, polar.shape)
        polar, values = descend(free.holding(polar, fixed), polar, schedules.REFIT)
        return offer(self._candidates(polar[values.argmin()], coarser), "rounding")

    def _candidates(
        self, polar: FloatArray, held: BoolArray, following: BoolArray | None = None
    ) -> IntArray:
        problem, rng, free = self._problem, self._rng, Relaxation.of(self._problem)
        relaxation = free.holding(polar[None], held[None]) if held.any() else free
        cost = float(problem.cost(relaxation.weights(polar[None]), problem.working)[0])
        excess = problem.worst_excess_db(relaxation.weights(polar[None]))
        # The room to leave for rounding is about what rounding has cost so far.
        known = self._shortlist.best_cost < cost + _MOST_ROUNDING_LOSS_DB
        has_top = any(beam.tops > 1 for beam in problem.coarse)
        is_first = not len(self._shortlist.costs)
        if known:
            lost = self._shortlist.best_cost - cost
        else:
            lost = _PLAIN_LOSS_SHARE * plain_rounding_loss_db(problem, polar, held)
        backoff_db = max(lost, self.least_backoff_db)
        if not is_first:
            backoff_db *= np.exp(rng.uniform(*_BACKOFF_LOG_RANGE))
        barrier = LogBarrier(-excess - backoff_db)
        if not held.any() and problem.evenly_stepped and rng.random() < _LOWER_GAIN_CHANCE:
            # Linear steps round differently at every common gain.
            ceiling = problem.amplitudes[:, -1] * rng.uniform(*_LOWER_GAIN_RANGE)
            relaxation = Relaxation(problem, free.grid, free.lowest, highest=ceiling)
        schedule = [barrier] * (_FIRST_CENTRING_STEPS if is_first and has_top else _CENTRING_STEPS)
        centre = descend(relaxation, polar[None], schedule, damping=_CENTRING_DAMPING)[0]
        hessian = relaxation.cost(centre, barrier).quadratic()[1][0]
        breadth = self._budget.breadth
        return round_jointly(problem, centre[0], hessian, held, breadth, rng, following)


def coarser_part(problem: Problem, ranks: IntArray) -> tuple[BoolArray, float]:
    """The settings of whichever part moves the weights more per step, and by what factor."""
    steps = problem.step_sizes(ranks)
    ratio = float((steps[1] * problem.polar(ranks)[0]).sum() / steps[0].sum())
    if problem.without_choice.any():
        return ~problem.without_choice, 1.0
    coarser = np.zeros(problem.shape, bool)
    coarser[slice(1, None) if ratio > 1 else 0] = True
    return coarser, max(ratio, 1 / (ratio + 1e-9))
