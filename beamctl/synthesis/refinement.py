"""What follows a method: descend into basins, round jointly, then walk among the codes.

Each pass of `Refinement.run` takes these steps:

1. Descend from every start with continuous weights, on a soft maximum of the cost whose
   temperature falls. The worse half of the starts is dropped after each schedule.
2. Round. Give up a little margin, move to the analytic centre of the weights that keep the rest,
   and choose all codes together by a K-best tree search. Where one part steps much more coarsely
   than the other, round it first and fit the other to it.
3. After every second rounding, hold a random subset of good codes and re-solve the others.
4. If the budget allows a walk, try other settings of the coarser part, then run a tabu search
   over single code steps.

Later passes take fresh starts, half of them crossed with the best weights so far. They end with
the budget, or when several in a row gain nothing. The best codes are then tried with less
attenuation. If they break a hard limit, steps 1 and 2 run again with higher penalties.

`Refinement.relax` takes step 1 alone, and polishes its result.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.continuous.descent import Relaxation, descend
from beamctl.synthesis.continuous.smoothing import LogBarrier, SoftMinimax
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.discrete.joint_rounding import round_jointly, step_sizes
from beamctl.synthesis.discrete.tabu import walk
from beamctl.synthesis.problem import Problem, from_polar

# Schedules of descent. An entry is one step: its temperature in dB, and its cap on penalties.
# Hot, with low penalties, so that a start can cross ridges. Colder, it stays in the nearest basin.
_EXPLORE_SCHEDULE = [SoftMinimax(6, 5)] * 3 + [SoftMinimax(3, 8)] * 2 + [SoftMinimax(2, 12)] * 2
# Brings the penalties up in stages: all at once, they would stall the steps at the limits.
_ENFORCE_SCHEDULE = [SoftMinimax(1.2, 20)] * 2 + [SoftMinimax(0.7)] * 2
# Near enough to the true cost to rank basins. Rounding would undo what colder steps gain.
_CONVERGE_SCHEDULE = [SoftMinimax(0.4)] * 5 + [SoftMinimax(0.2)] * 4
# For weights that are never rounded. A cost this sharp allows only short steps, so it takes many.
_POLISH_SCHEDULE = [SoftMinimax(t) for t in (0.1, 0.04, 0.015, 0.005) for _ in range(12)]
# A few new constraints move the optimum only a little, so the coldest steps will do.
_RECONVERGE_SCHEDULE = _CONVERGE_SCHEDULE[-4:]
# These fit the finer part to the coarser. They stop early, as their result is rounded next.
_REFIT_SCHEDULE = _ENFORCE_SCHEDULE[1:] + _CONVERGE_SCHEDULE[:2]
_SETTLE_SCHEDULE = _ENFORCE_SCHEDULE + _CONVERGE_SCHEDULE[:3]
# Raised penalties shorten the steps, so a rescue needs more of them.
_RESCUE_SCHEDULE = _CONVERGE_SCHEDULE * 2

# More kept codes give more varied parents, but each newcomer is scored on the fine grid.
_KEPT_CODES = 12
# More kept basins spread the rounding trials over worse ones.
_KEPT_BASINS = 4
# Smaller, and one basin fills the list at several stages of convergence. Larger merges real ones.
_SAME_BASIN_DB = 0.02
# Above the rounding noise between a beam and its mirror image, and under any real difference.
_SAME_COST_DB = 1e-5
# The chance of the best parent, else of the next, and so on. Higher loses variety.
_SELECTION_PRESSURE = 0.5
# A pass that gains less counts as idle. Smaller keeps the search going for gains of no use.
_USEFUL_GAIN_DB = 0.005
# Smaller gains, of codes and of continuous weights, would only clutter the convergence record.
_REPORTED_CODE_GAIN_DB, _REPORTED_DESCENT_GAIN_DB = 1e-4, 1e-3

# Crests move as the weights do, so one look is not enough. Each costs a fine grid and a descent.
_CREST_ROUNDS = 3
# An early rounding gives usable codes sooner. With fewer starts the descent is nearly over anyway.
_EARLY_ROUNDING_STARTS = 3
# How often a crossed start takes its parent's phases, mutated. Higher leaves fewer fresh ones.
_MUTATION_CHANCE = 0.5
# Fewer or smaller changes of phase fall back into the parent's basin, and more forget the parent.
_MUTATED_SHARE, _MUTATION_RAD = 0.3, 1.5

# Without rounding there is no luck to retry, so fewer passes do: they only look for basins.
_MOST_UNQUANTIZED_PASSES = 4
# The polish can reorder basins that are close, but it is the longest descent of all.
_POLISHED_BASINS = 3
# Tighter than the default, as no rounding error hides what a missed crest costs.
_POLISH_CREST_TOLERANCE = 0.001

# Above this many settings the Hessian of joint rounding costs more than it gains.
_MOST_FOR_JOINT_ROUNDING = 2200
# Plain rounding then tries this many common phases. Each has other errors, and has to be scored.
_COMMON_PHASES = 8
# From this ratio of the parts' steps the coarser is rounded first. Lower adds needless descents.
_TWO_STAGE_STEP_RATIO = 2.5
# The back-off is the margin given up to round. Too little leaves a region with no codes in it.
_LEAST_BACKOFF_DB = 0.25
# Codes this far behind the weights are unrefined or break a limit, so they measure no rounding.
_MOST_ROUNDING_LOSS_DB = 25
# The guess in that case. Larger moves the centre further from the optimum.
_ASSUMED_ROUNDING_LOSS_DB = 0.5
# ln of a random factor on the back-off. Mostly under 1, since the aim is to beat the best codes.
_BACKOFF_LOG_RANGE = (-1.4, 0.3)
# How often linear steps are tried at a lower gain. The other trials keep the lowest loss.
_LOWER_GAIN_CHANCE = 0.7
# A lower gain than this adds loss, and leaves the taper fewer steps.
_LOWER_GAIN_RANGE = (0.8, 1)
# Rounding needs only a point well inside the region, and each step costs a Hessian.
_CENTRING_STEPS = 4
# Centring starts near the barrier, where a lightly damped step overshoots.
_CENTRING_DAMPING = 100

# Holding more of the codes finds the same ones again, and holding fewer is a fresh rounding.
_HELD_SHARE_RANGE = (0.15, 0.6)
# The first candidate keeps its coarse settings, so it takes two to try anything new.
_LEAST_COARSE_CANDIDATES = 2
# The mean number of coarse settings moved. More is beyond what the finer part can make up for.
_COARSE_MOVES = 1.5
# With this few phase states one step is no small move, so fresh starts are tried as well.
_FEW_PHASE_STATES = 4
# The best continuous fit need not round best, but each further one costs a tree search.
_ROUNDED_COARSE_CANDIDATES = 2
# More walkers search around more of the kept codes, and each scores all its neighbours every step.
_STARTS_PER_WALKER = 4

# The margin that each try gives up, to round from further inside the hard limits.
_RESCUE_BACKOFFS_DB = (3.0, 8.0)
# Even on the smallest budget, one unlucky rounding should not end a try.
_LEAST_RESCUE_TRIALS = 2


@dataclass(frozen=True)
class Budget:
    """Counts of steps, never seconds: a seed gives the same codes on a busy machine."""

    passes: int
    starts: int
    trials: int
    """Roundings in each pass."""
    breadth: int
    """The K of the K-best tree search."""
    walk_steps: int
    patience: int
    """Passes without a gain after which the search ends."""


class Refinement:
    """Keeps the best codes in `best_ranks`, and the best continuous weights in `relaxed`."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        rng: np.random.Generator,
        improved: Callable[[str], None],
    ) -> None:
        self._problem, self._budget, self._rng, self._improved = problem, budget, rng, improved
        self._free = Relaxation(problem, problem.amplitudes[:, 0], problem.amplitudes[:, -1])
        self._least_backoff_db = _LEAST_BACKOFF_DB
        self.best_ranks = np.empty((0, *problem.shape), int)
        self.costs: FloatArray = np.empty(0)
        self.relaxed: FloatArray = np.empty((0, *problem.shape))
        self.relaxed_costs: FloatArray = np.empty(0)

    def offer(self, ranks: IntArray, stage: str) -> None:
        """Keeps those candidates that are among the best so far on the fine grid."""
        problem = self._problem
        working_costs = problem.cost(problem.weights(ranks), problem.working)
        ranks = ranks[_best_distinct(working_costs, _KEPT_CODES)]
        before = self.costs[0] if len(self.costs) else np.inf
        costs = np.concatenate([self.costs, problem.fine_cost(problem.weights(ranks))])
        kept = _best_distinct(costs, _KEPT_CODES)
        self.best_ranks, self.costs = np.concatenate([self.best_ranks, ranks])[kept], costs[kept]
        if self.costs[0] < before - _REPORTED_CODE_GAIN_DB:
            self._improved(stage)

    def run(self, starts: FloatArray, advance: Callable[[float], None]) -> None:
        budget, idle = self._budget, 0
        for done in range(budget.passes):
            before, first = self.costs[0], done == 0
            basin = self._explore(starts if first else self._new_starts(), round_early=first)
            for trial in range(budget.trials):
                self._round(basin if trial == 0 else self._choose(self.relaxed))
                if trial % 2:
                    self._reoptimise_subset()
                advance((done + (trial + 1) / budget.trials) / budget.passes)
            if budget.walk_steps:
                self._settle_coarser_part()
                self._walk()
            idle = 0 if self.costs[0] < before - _USEFUL_GAIN_DB else idle + 1
            if idle >= budget.patience:
                break
        self._lower_loss()
        if self._problem.breaks_limits(self.best_ranks[0]):
            self._rescue()

    def relax(self, starts: FloatArray) -> FloatArray:
        """The best continuous weights, for a study without codes."""
        for done in range(min(self._budget.passes, _MOST_UNQUANTIZED_PASSES)):
            self._explore(starts if done == 0 else self._new_starts(), round_early=False)
        problem, polar = self._problem, self.relaxed[:_POLISHED_BASINS]
        for _ in range(_CREST_ROUNDS):
            problem.add_missed_crests(from_polar(polar[0]), tolerance=_POLISH_CREST_TOLERANCE)
            polar = descend(self._free, polar, _POLISH_SCHEDULE)[0]
        return np.asarray(polar[problem.fine_cost(from_polar(polar)).argmin()])

    def _explore(self, starts: FloatArray, *, round_early: bool) -> FloatArray:
        """Descends from all the starts, dropping the worse half at each stage. Returns the best."""
        problem, polar = self._problem, starts
        # A hint on its own is in its basin already, and heat could only drive it out.
        hinted = problem.task.hint is not None and len(starts) == 1
        round_early = round_early and len(starts) >= _EARLY_ROUNDING_STARTS
        schedules = _EXPLORE_SCHEDULE, _ENFORCE_SCHEDULE, _CONVERGE_SCHEDULE
        for schedule in schedules[1:] if hinted else schedules:
            polar, values = descend(self._free, polar, schedule)
            polar = polar[np.argsort(values, kind="stable")[: (len(polar) + 1) // 2]]
            if round_early and schedule is _ENFORCE_SCHEDULE:
                self._round(polar[0])
        for _ in range(_CREST_ROUNDS):
            if not problem.add_missed_crests(from_polar(polar[0])):
                break
            polar = descend(self._free, polar, _RECONVERGE_SCHEDULE)[0]
        polar = np.concatenate([polar, self.relaxed])
        costs = problem.cost(from_polar(polar), problem.working)
        kept = _best_distinct(costs, _KEPT_BASINS, apart=_SAME_BASIN_DB)
        before = self.relaxed_costs[0] if len(self.relaxed) else np.inf
        self.relaxed, self.relaxed_costs = polar[kept], costs[kept]
        if self.relaxed_costs[0] < before - _REPORTED_DESCENT_GAIN_DB:
            self._improved("descent")
        return np.asarray(polar[0])

    def _new_starts(self) -> FloatArray:
        """Fresh starts, every other one crossed with one of the best so far."""
        problem, rng = self._problem, self._rng
        starts = guided_starts(problem, self._budget.starts + 1, rng)[1:]
        for start in starts[::2]:
            parent = self._choose(self.relaxed)
            kept = np.arange(1 + problem.beams) != rng.integers(1, 1 + problem.beams)
            start[kept] = parent[kept]
            if rng.random() < _MUTATION_CHANCE:
                mutated = rng.random(problem.groups) < _MUTATED_SHARE
                noise = rng.normal(0, _MUTATION_RAD, problem.groups)
                start[~kept] = parent[~kept] + mutated * noise
        return starts

    def _round(self, polar: FloatArray, held: BoolArray | None = None) -> None:
        """Moves to the middle of the region that good codes can reach, and rounds from there."""
        problem, rng = self._problem, self._rng
        if problem.size > _MOST_FOR_JOINT_ROUNDING:
            turned = np.repeat(polar[None], _COMMON_PHASES, axis=0)
            turned[:, 1:] += rng.uniform(0, 2 * np.pi, (_COMMON_PHASES, problem.beams, 1))
            return self.offer(problem.nearest(turned), "rounding")
        held = np.zeros(problem.shape, bool) if held is None else held
        coarser, ratio = self._coarser_part(problem.nearest(polar))
        if ratio < _TWO_STAGE_STEP_RATIO or held[coarser].all():
            return self.offer(self._candidates(polar, held), "rounding")
        # Coarse steps are too long for the model, so the finer part is fitted to them afresh.
        ranks = self._candidates(polar, held, following=~coarser)
        self.offer(ranks, "rounding")
        polar = problem.polar(ranks)
        values = self._free.cost(polar, _EXPLORE_SCHEDULE[-1]).value
        polar = polar[_best_distinct(values, self._budget.trials)]
        fixed = np.broadcast_to(coarser, polar.shape)
        polar, values = descend(self._free.holding(polar, fixed), polar, _REFIT_SCHEDULE)
        return self.offer(self._candidates(polar[values.argmin()], coarser), "rounding")

    def _candidates(
        self, polar: FloatArray, held: BoolArray, following: BoolArray | None = None
    ) -> IntArray:
        problem, rng = self._problem, self._rng
        relaxation = self._free.holding(polar[None], held[None]) if held.any() else self._free
        cost = float(problem.cost(relaxation.weights(polar[None]), problem.working)[0])
        excess = problem.worst_excess_db(relaxation.weights(polar[None]))
        # The room to leave for rounding is about what rounding has cost so far.
        known = self.costs[0] < cost + _MOST_ROUNDING_LOSS_DB
        lost = self.costs[0] - cost if known else _ASSUMED_ROUNDING_LOSS_DB
        backoff_db = max(lost, self._least_backoff_db) * np.exp(rng.uniform(*_BACKOFF_LOG_RANGE))
        barrier = LogBarrier(-excess - backoff_db)
        if not held.any() and problem.evenly_stepped and rng.random() < _LOWER_GAIN_CHANCE:
            # Linear steps round differently at every common gain.
            ceiling = problem.amplitudes[:, -1] * rng.uniform(*_LOWER_GAIN_RANGE)
            relaxation = Relaxation(problem, relaxation.lowest, highest=ceiling)
        schedule = [barrier] * _CENTRING_STEPS
        centre = descend(relaxation, polar[None], schedule, damping=_CENTRING_DAMPING)[0]
        hessian = relaxation.cost(centre, barrier).quadratic()[1][0]
        breadth = self._budget.breadth
        return round_jointly(problem, centre[0], hessian, held, breadth, rng, following)

    def _coarser_part(self, ranks: IntArray) -> tuple[BoolArray, float]:
        """The settings of whichever part moves the weights more per step, and by what factor."""
        problem = self._problem
        steps = step_sizes(problem, ranks)
        ratio = float((steps[1] * problem.polar(ranks)[0]).sum() / steps[0].sum())
        coarser = np.zeros(problem.shape, bool)
        coarser[slice(1, None) if ratio > 1 else 0] = True
        return coarser, max(ratio, 1 / (ratio + 1e-9)) if problem.gains.shape[1] > 1 else 1.0

    def _reoptimise_subset(self) -> None:
        """Frees a random part of good codes, and solves that part afresh."""
        problem, rng = self._problem, self._rng
        polar = problem.polar(self._choose(self.best_ranks))
        held_groups = rng.random(problem.groups) < rng.uniform(*_HELD_SHARE_RANGE)
        held = np.broadcast_to(held_groups, problem.shape)
        relaxation = self._free.holding(polar[None], held[None])
        self._round(descend(relaxation, polar[None], _ENFORCE_SCHEDULE)[0][0], held)

    def _settle_coarser_part(self) -> None:
        """Tries settings of whichever part steps more coarsely, with the other part following."""
        problem, rng = self._problem, self._rng
        count = max(self._budget.starts, _LEAST_COARSE_CANDIDATES)
        ranks = self.best_ranks[rng.integers(len(self.best_ranks), size=count)]
        held = np.broadcast_to(self._coarser_part(ranks[0])[0], ranks.shape)
        nudged = held & (rng.random(ranks.shape) < _COARSE_MOVES / held[0].sum())
        nudged[0] = False
        ranks = ranks + nudged * rng.choice([-1, 1], ranks.shape)
        ranks[:, 0] = np.clip(ranks[:, 0], 0, problem.gains.shape[1] - 1)
        ranks[:, 1:] %= problem.turns.shape[1]
        if problem.turns.shape[1] <= _FEW_PHASE_STATES:
            ranks[count // 2 :] = problem.nearest(guided_starts(problem, count - count // 2, rng))
        polar = problem.polar(ranks)
        flipping = self._free.holding(polar, held, through_zero=True)
        polar = descend(flipping, polar, _EXPLORE_SCHEDULE)[0]
        polar, values = descend(self._free.holding(polar, held), polar, _SETTLE_SCHEDULE)
        for best in _best_distinct(values, _ROUNDED_COARSE_CANDIDATES):
            self._round(polar[best], held[0])

    def _walk(self) -> None:
        walkers = self.best_ranks[: max(self._budget.starts // _STARTS_PER_WALKER, 1)]
        self.offer(walk(self._problem, walkers, self._budget.walk_steps, self._rng), "walk")

    def _rescue(self) -> None:
        """Where sidelobes are deep, breaking a hard limit can buy more margin than it costs. If
        a higher penalty does not hold the limits either, the earlier compromise stands."""
        problem, before, improved = self._problem, (self.best_ranks, self.costs), self._improved
        self._improved = lambda _: None
        for backoff_db in _RESCUE_BACKOFFS_DB:
            self._least_backoff_db = backoff_db
            problem.raise_penalties()
            self.costs = problem.fine_cost(problem.weights(self.best_ranks))
            starts = self._new_starts()
            fresh = descend(self._free, starts, _EXPLORE_SCHEDULE + _ENFORCE_SCHEDULE)[0]
            polar = np.concatenate([self.relaxed, fresh])
            polar, values = descend(self._free, polar, _RESCUE_SCHEDULE)
            for _ in range(max(self._budget.trials, _LEAST_RESCUE_TRIALS)):
                self._round(polar[values.argmin()])
            if not problem.breaks_limits(self.best_ranks[0]):
                return improved("rounding")
        self.best_ranks, self.costs = before
        return None

    def _lower_loss(self) -> None:
        """Tries the best codes with less attenuation on every element."""
        room = self._problem.gains.shape[1] - 1 - self.best_ranks[0, 0].max()
        less_attenuated = np.repeat(self.best_ranks[:1], room + 1, axis=0)
        less_attenuated[:, 0] += np.arange(room + 1)[:, None]
        self.offer(less_attenuated, "walk")

    def _choose(self, ranked: np.ndarray) -> np.ndarray:
        place = self._rng.geometric(_SELECTION_PRESSURE) - 1
        return np.asarray(ranked[min(place, len(ranked) - 1)])


def _best_distinct(costs: FloatArray, count: int, apart: float = _SAME_COST_DB) -> IntArray:
    """Indices of the lowest costs. Equal costs are the same beam turned or mirrored."""
    order = np.argsort(costs, kind="stable")
    return order[np.diff(costs[order], prepend=-np.inf) > apart][:count]
