"""What follows a method: descend into basins, round jointly, then walk among the codes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.continuous.descent import Relaxation, descend
from beamctl.synthesis.continuous.smoothing import Centred, Softened
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.discrete.joint_rounding import round_jointly, step_sizes
from beamctl.synthesis.discrete.tabu import walk
from beamctl.synthesis.problem import Problem, from_polar

_ROUGH = [Softened(6, 5)] * 3 + [Softened(3, 8)] * 2 + [Softened(2, 12)] * 2
_FIRM = [Softened(1.2, 20)] * 2 + [Softened(0.7)] * 2
_COLD = [Softened(0.4)] * 5 + [Softened(0.2)] * 4
_FROZEN = [Softened(t) for t in (0.1, 0.04, 0.015, 0.005) for _ in range(12)]
# Above this many settings the Hessian of joint rounding costs more than it gains.
_MOST_FOR_LATTICE = 2200
_ELITE = 12
# The margin that each try gives up, to round from further inside the hard limits.
_RESCUE_GAPS_DB = (3.0, 8.0)
# From this ratio between the two parts' steps, the coarser one is rounded first.
_LOPSIDED = 2.5


@dataclass(frozen=True)
class Budget:
    """Counts of steps, never seconds: a seed gives the same codes on a busy machine."""

    waves: int
    starts: int
    trials: int
    breadth: int
    walk_steps: int
    patience: int
    """Waves without a gain after which the search ends."""


class Refinement:
    """`elite` holds the best codes in ranks form, and `relaxed` the best continuous weights."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        rng: np.random.Generator,
        improved: Callable[[str], None],
    ) -> None:
        self._problem, self._budget, self._rng, self._improved = problem, budget, rng, improved
        self._free = Relaxation(problem, problem.amplitudes[:, 0], problem.amplitudes[:, -1])
        self._least_gap_db = 0.25
        self.elite = np.empty((0, *problem.shape), int)
        self.costs: FloatArray = np.empty(0)
        self.relaxed: FloatArray = np.empty((0, *problem.shape))
        self.relaxed_costs: FloatArray = np.empty(0)

    def offer(self, ranks: IntArray, stage: str) -> None:
        """Keeps those candidates that are among the best so far on the fine grid."""
        problem = self._problem
        rough = problem.cost(problem.weights(ranks), problem.working)
        ranks = ranks[_best_distinct(rough, _ELITE)]
        before = self.costs[0] if len(self.costs) else np.inf
        costs = np.concatenate([self.costs, problem.verdict(problem.weights(ranks))])
        kept = _best_distinct(costs, _ELITE)
        self.elite, self.costs = np.concatenate([self.elite, ranks])[kept], costs[kept]
        if self.costs[0] < before - 1e-4:
            self._improved(stage)

    def run(self, starts: FloatArray, advance: Callable[[float], None]) -> None:
        budget, idle = self._budget, 0
        for wave in range(budget.waves):
            before = self.costs[0]
            basin = self._explore(starts if wave == 0 else self._new_starts(), early=wave == 0)
            for trial in range(budget.trials):
                self._round(basin if trial == 0 else self._choose(self.relaxed))
                if trial % 2:
                    self._rebuild()
                advance((wave + (trial + 1) / budget.trials) / budget.waves)
            if budget.walk_steps:
                self._settle_coarser_part()
                self._walk()
            idle = 0 if self.costs[0] < before - 0.005 else idle + 1
            if idle >= budget.patience:
                break
        self._lower_loss()
        if self._problem.breaks_limits(self.elite[0]):
            self._rescue()

    def relax(self, starts: FloatArray) -> FloatArray:
        """The best continuous weights, for a study without codes."""
        for wave in range(min(self._budget.waves, 4)):
            self._explore(starts if wave == 0 else self._new_starts(), early=False)
        problem, polar = self._problem, self.relaxed[:3]
        for _ in range(3):
            problem.tighten(from_polar(polar[0]), tolerance=0.001)
            polar = descend(self._free, polar, _FROZEN)[0]
        return np.asarray(polar[problem.verdict(from_polar(polar)).argmin()])

    def _explore(self, starts: FloatArray, *, early: bool) -> FloatArray:
        """Descends from all the starts, dropping the worse half at each stage. Returns the best."""
        problem, polar = self._problem, starts
        # A hint on its own is in its basin already, and heat could only drive it out.
        hinted = problem.task.hint is not None and len(starts) == 1
        for schedule in (_FIRM, _COLD) if hinted else (_ROUGH, _FIRM, _COLD):
            polar, values = descend(self._free, polar, schedule)
            polar = polar[np.argsort(values, kind="stable")[: (len(polar) + 1) // 2]]
            if early and schedule is _FIRM and len(starts) > 2:
                self._round(polar[0])
        for _ in range(3):
            if not problem.tighten(from_polar(polar[0])):
                break
            polar = descend(self._free, polar, _COLD[-4:])[0]
        polar = np.concatenate([polar, self.relaxed])
        costs = problem.cost(from_polar(polar), problem.working)
        kept = _best_distinct(costs, 4, apart=0.02)
        before = self.relaxed_costs[0] if len(self.relaxed) else np.inf
        self.relaxed, self.relaxed_costs = polar[kept], costs[kept]
        if self.relaxed_costs[0] < before - 1e-3:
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
            if rng.random() < 0.5:
                jolted = rng.random(problem.groups) < 0.3
                start[~kept] = parent[~kept] + jolted * rng.normal(0, 1.5, problem.groups)
        return starts

    def _round(self, polar: FloatArray, held: BoolArray | None = None) -> None:
        """Moves to the middle of the region that good codes can reach, and rounds from there."""
        problem, rng = self._problem, self._rng
        if problem.size > _MOST_FOR_LATTICE:
            turned = np.repeat(polar[None], 8, axis=0)
            turned[:, 1:] += rng.uniform(0, 2 * np.pi, (8, problem.beams, 1))
            return self.offer(problem.nearest(turned), "rounding")
        held = np.zeros(problem.shape, bool) if held is None else held
        coarser, ratio = self._coarser_part(problem.nearest(polar))
        if ratio < _LOPSIDED or held[coarser].all():
            return self.offer(self._candidates(polar, held), "rounding")
        # Coarse steps are too long for the model, so the finer part is fitted to them afresh.
        ranks = self._candidates(polar, held, following=~coarser)
        self.offer(ranks, "rounding")
        polar = problem.polar(ranks)
        polar = polar[_best_distinct(self._free.cost(polar, _ROUGH[-1]).value, self._budget.trials)]
        fixed = np.broadcast_to(coarser, polar.shape)
        polar, values = descend(self._free.holding(polar, fixed), polar, _FIRM[1:] + _COLD[:2])
        return self.offer(self._candidates(polar[values.argmin()], coarser), "rounding")

    def _candidates(
        self, polar: FloatArray, held: BoolArray, following: BoolArray | None = None
    ) -> IntArray:
        problem, rng = self._problem, self._rng
        relaxation = self._free.holding(polar[None], held[None]) if held.any() else self._free
        cost = float(problem.cost(relaxation.weights(polar[None]), problem.working)[0])
        excess = problem.worst_excess_db(relaxation.weights(polar[None]))
        # The room to leave for rounding is about what rounding has cost so far.
        lost = self.costs[0] - cost if self.costs[0] < cost + 25 else 0.5
        gap = max(lost, self._least_gap_db) * np.exp(rng.uniform(-1.4, 0.3))
        centred = Centred(-excess - gap)
        if not held.any() and problem.evenly_stepped and rng.random() < 0.7:
            # Linear steps round differently at every common gain.
            ceiling = problem.amplitudes[:, -1] * rng.uniform(0.8, 1)
            relaxation = Relaxation(problem, relaxation.lowest, highest=ceiling)
        centre = descend(relaxation, polar[None], [centred] * 4, damping=100)[0]
        hessian = relaxation.cost(centre, centred).quadratic()[1][0]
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

    def _rebuild(self) -> None:
        """Frees a random part of good codes, and solves that part afresh."""
        problem, rng = self._problem, self._rng
        polar = problem.polar(self._choose(self.elite))
        held = np.broadcast_to(rng.random(problem.groups) < rng.uniform(0.15, 0.6), problem.shape)
        relaxation = self._free.holding(polar[None], held[None])
        self._round(descend(relaxation, polar[None], _FIRM)[0][0], held)

    def _settle_coarser_part(self) -> None:
        """Tries settings of whichever part steps more coarsely, with the other part following."""
        problem, rng, count = self._problem, self._rng, max(self._budget.starts, 2)
        ranks = self.elite[rng.integers(len(self.elite), size=count)]
        held = np.broadcast_to(self._coarser_part(ranks[0])[0], ranks.shape)
        nudged = held & (rng.random(ranks.shape) < 1.5 / held[0].sum())
        nudged[0] = False
        ranks = ranks + nudged * rng.choice([-1, 1], ranks.shape)
        ranks[:, 0] = np.clip(ranks[:, 0], 0, problem.gains.shape[1] - 1)
        ranks[:, 1:] %= problem.turns.shape[1]
        if problem.turns.shape[1] <= 4:
            ranks[count // 2 :] = problem.nearest(guided_starts(problem, count - count // 2, rng))
        polar = problem.polar(ranks)
        polar = descend(self._free.holding(polar, held, through_zero=True), polar, _ROUGH)[0]
        polar, values = descend(self._free.holding(polar, held), polar, _FIRM + _COLD[:3])
        for best in _best_distinct(values, 2):
            self._round(polar[best], held[0])

    def _walk(self) -> None:
        walkers = self.elite[: max(self._budget.starts // 4, 1)]
        self.offer(walk(self._problem, walkers, self._budget.walk_steps, self._rng), "walk")

    def _rescue(self) -> None:
        """Where sidelobes are deep, breaking a hard limit can buy more margin than it costs. If
        a higher price does not hold the limits either, the earlier compromise stands."""
        problem, before, improved = self._problem, (self.elite, self.costs), self._improved
        self._improved = lambda _: None
        for gap_db in _RESCUE_GAPS_DB:
            self._least_gap_db = gap_db
            problem.stiffen()
            self.costs = problem.verdict(problem.weights(self.elite))
            fresh = descend(self._free, self._new_starts(), _ROUGH + _FIRM)[0]
            polar, values = descend(self._free, np.concatenate([self.relaxed, fresh]), _COLD * 2)
            for _ in range(max(self._budget.trials, 2)):
                self._round(polar[values.argmin()])
            if not problem.breaks_limits(self.elite[0]):
                return improved("rounding")
        self.elite, self.costs = before
        return None

    def _lower_loss(self) -> None:
        """Tries the best codes with less attenuation on every element."""
        room = self._problem.gains.shape[1] - 1 - self.elite[0, 0].max()
        louder = np.repeat(self.elite[:1], room + 1, axis=0)
        louder[:, 0] += np.arange(room + 1)[:, None]
        self.offer(louder, "walk")

    def _choose(self, ranked: np.ndarray) -> np.ndarray:
        return np.asarray(ranked[min(self._rng.geometric(0.5) - 1, len(ranked) - 1)])


def _best_distinct(costs: FloatArray, count: int, apart: float = 1e-5) -> IntArray:
    """Indices of the lowest costs. Equal costs are the same beam turned or mirrored."""
    order = np.argsort(costs, kind="stable")
    return order[np.diff(costs[order], prepend=-np.inf) > apart][:count]
