"""From the best continuous weights to the best codes.

Each pass of `Quantiser.run` takes these steps:

1. Round some of the basins: by a tree search on a small array, and in stages on a large one.
2. Hold a random subset of good codes, and solve for the others again.
3. Try other settings of whichever part steps more coarsely, with the other part following.
4. Walk among the codes, one step at a time.

Passes end with the budget, or when several in a row gain nothing.
"""

from collections.abc import Callable

import numpy as np

from beamctl.array.types import BoolArray, FloatArray
from beamctl.synthesis.budget import Budget
from beamctl.synthesis.continuous import schedules
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.descent import Relaxation, descend
from beamctl.synthesis.continuous.smoothing import SharpReference, SoftMinimax
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.discrete.centred_rounding import CentredRounding, coarser_part
from beamctl.synthesis.discrete.decimation import decimate
from beamctl.synthesis.discrete.screened_walk import screened_walk
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.discrete.tabu import walk
from beamctl.synthesis.problem import Problem, best_distinct

# The chance of the best parent, else of the next, and so on. Higher loses variety.
_SELECTION_PRESSURE = 0.5
# A pass that gains less counts as idle. Smaller keeps the search going for gains of no use.
_USEFUL_GAIN_DB = 0.005
# Holding more of the codes finds the same ones again, and holding fewer is a fresh rounding.
_HELD_SHARE_RANGE = (0.15, 0.6)
# σ of ln of a factor on each amplitude, by which strong weights are picked to be held.
_HOLDING_JITTER = 0.7
# Candidates for the coarser part, each of which costs a descent.
_COARSE_CANDIDATES = 16
# The mean number of coarse settings moved. More is beyond what the finer part can make up for.
_COARSE_MOVES = 1.5
# With this few phase states one step is no small move, so fresh starts are tried as well.
_FEW_PHASE_STATES = 4
# The best continuous fit need not round best, but each further one costs a tree search.
_ROUNDED_COARSE_CANDIDATES = 2
# Each walker scores all its neighbours at every step.
_WALKERS = 4
# Each walk sees the crests that the last has raised.
_RIDGE_WALKS, _RIDGE_STEPS, _RIDGE_TEMPERATURE_DB = 3, 100, 0.3
# A screened walk's temperature in dB and cap on penalties. Colder, it sees only the worst lobe.
_WALK_SMOOTHING = (0.5, 12)


class Quantiser:
    def __init__(
        self, problem: Problem, budget: Budget, shortlist: Shortlist, rng: np.random.Generator
    ) -> None:
        self._problem, self._budget, self._shortlist, self._rng = problem, budget, shortlist, rng
        self.centred = CentredRounding(problem, shortlist, budget, rng)

    def run(self, basins: Basins, advance: Callable[[float], None] = lambda _: None) -> None:
        budget, shortlist, idle = self._budget, self._shortlist, 0
        enough = basins.costs[0] + budget.enough_within_db
        for done in range(budget.passes):
            before = shortlist.best_cost
            fresh = self._choose(basins.polar, budget.roundings)
            fresh[0] = basins.polar[0]
            self.round(fresh)
            advance((done + 0.5) / budget.passes)
            if budget.reroundings:
                self._reoptimise_subsets()
            if budget.walk_steps:
                if budget.settles_coarser_part and not self._problem.without_choice.any():
                    self._settle_coarser_part()
                self._walk()
            if budget.screened_steps:
                self._walk_screened(basins.polar)
            advance((done + 1) / budget.passes)
            idle = 0 if shortlist.best_cost < before - _USEFUL_GAIN_DB else idle + 1
            if idle >= budget.patience or shortlist.best_cost < enough:
                break
        self._lower_loss()

    def round(self, polar: FloatArray, held: BoolArray | None = None) -> None:
        """Offers codes near each of these candidates to the shortlist."""
        if held is None:
            held, polar = np.zeros(polar.shape, bool), turned(self._problem, polar, self._rng)
        held = held | self._problem.without_choice
        if not self._budget.breadth:
            return self._shortlist.offer(
                decimate(self._problem, polar, held, self._budget.stage_share), "rounding"
            )
        for one, its_held in zip(polar, held, strict=True):
            self.centred.round(one, its_held)
        return None

    def hold_ridge(self) -> None:
        """Moves the best codes, a step at a time, until their ridge runs along the top."""
        problem, shortlist = self._problem, self._shortlist
        starts = shortlist.ranks[:_WALKERS]
        problem.hold_ridge()
        shortlist.score_again()
        for _ in range(_RIDGE_WALKS):
            problem.add_missed_crests(problem.weights(starts))
            cost_of = Relaxation.of(problem).mask_cost(SharpReference(_RIDGE_TEMPERATURE_DB))
            for ranks in starts:
                visited = screened_walk(problem, cost_of, ranks, _RIDGE_STEPS, self._rng)
                shortlist.offer(visited, "walk")
            starts = shortlist.ranks[:_WALKERS]

    def _reoptimise_subsets(self) -> None:
        """Frees a random part of good codes, and solves that part afresh."""
        problem, rng, count = self._problem, self._rng, self._budget.reroundings
        polar = problem.polar(self._choose(self._shortlist.ranks, count))
        shares = rng.uniform(*_HELD_SHARE_RANGE, (count, 1))
        order = rng.random((count, problem.groups))
        if not self._budget.breadth:
            # Rounding in stages ends on the weak weights, so those are what it can do over.
            strength = np.log(polar[:, 0] + 1e-9) + rng.normal(0, _HOLDING_JITTER, order.shape)
            order = (-strength).argsort(axis=1).argsort(axis=1) / problem.groups
        held = np.broadcast_to((order < shares)[:, None], polar.shape)
        if self._budget.breadth:
            polar = descend(Relaxation.of(problem).holding(polar, held), polar, schedules.ENFORCE)[
                0
            ]
        self.round(polar, held)

    def _settle_coarser_part(self) -> None:
        problem, rng, count = self._problem, self._rng, _COARSE_CANDIDATES
        ranks = self._shortlist.ranks[rng.integers(len(self._shortlist.ranks), size=count)]
        held = np.broadcast_to(coarser_part(problem, ranks[0])[0], ranks.shape)
        nudged = held & (rng.random(ranks.shape) < _COARSE_MOVES / held[0].sum())
        nudged[0] = False
        ranks = problem.stepped(ranks, nudged * rng.choice([-1, 1], ranks.shape))
        if problem.turns.shape[1] <= _FEW_PHASE_STATES:
            ranks[count // 2 :] = problem.nearest(guided_starts(problem, count - count // 2, rng))
        polar = problem.polar(ranks)
        free = Relaxation.of(problem)
        polar = descend(free.holding(polar, held, through_zero=True), polar, schedules.EXPLORE)[0]
        polar, values = descend(free.holding(polar, held), polar, schedules.SETTLE)
        best = best_distinct(values, _ROUNDED_COARSE_CANDIDATES)
        self.round(polar[best], held[best])

    def _walk(self) -> None:
        walkers = self._shortlist.ranks[:_WALKERS]
        visited = walk(self._problem, walkers, self._budget.walk_steps, self._rng)
        self._shortlist.offer(visited, "walk")

    def _walk_screened(self, basins: FloatArray) -> None:
        problem, steps = self._problem, self._budget.screened_steps
        cost_of = Relaxation.of(problem).mask_cost(SoftMinimax(*_WALK_SMOOTHING))
        fresh = turned(problem, self._choose(basins, self._budget.fresh_walkers), self._rng)
        for ranks in [self._shortlist.ranks[0], *problem.nearest(fresh)]:
            self._shortlist.offer(screened_walk(problem, cost_of, ranks, steps, self._rng), "walk")
        problem.add_missed_crests(problem.weights(self._shortlist.ranks[:1]))

    def _lower_loss(self) -> None:
        """Tries the best codes with less attenuation on every element."""
        best = self._shortlist.ranks[:1]
        if room := self._problem.gains.shape[1] - 1 - best[0, 0].max():
            less_attenuated = np.repeat(best, room, axis=0)
            less_attenuated[:, 0] += 1 + np.arange(room)[:, None]
            self._shortlist.offer(less_attenuated, "walk")

    def _choose(self, ranked: np.ndarray, count: int) -> np.ndarray:
        places = self._rng.geometric(_SELECTION_PRESSURE, count) - 1
        return np.asarray(ranked[np.minimum(places, len(ranked) - 1)])


def turned(problem: Problem, polar: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A beam's common phase is free, and each rounds differently."""
    turns = rng.uniform(0, 2 * np.pi, (len(polar), len(problem.without_choice), 1))
    turns[:, 0] = 0
    return np.asarray(polar + turns * ~problem.without_choice)
