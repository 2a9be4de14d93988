"""One whole search, and the judge's verdict on its result.

1. Sample each mask into constraints, and set the budget from the size of the problem.
2. Find the best continuous weights. EPSO chooses where to look, and a descent refines each of its
   particles (`swarm_search.py`). Another method only supplies some of the first particles.
3. Round them to codes (`discrete/quantiser.py`).
4. Judge the codes on a grid of the judge's own. If it sees a limit passed that the search took to
   be held, draw the limits in, or add the frequency at which it fails, and solve again.
5. For yield, go on from there (`robust/yield_search.py`).

An unquantized search stops after step 2, and without refinement the method's best point stands.
Every random draw comes from one seeded generator, so the order of the draws decides the codes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.masks.judge import BandJudge, Figures, worst_of
from beamctl.synthesis.advice import LEAST_GAIN_WON_DB, Change, GainTrade, best_change, gain_trade
from beamctl.synthesis.budget import Depth, budget_for
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.discrete.centred_rounding import coarser_part
from beamctl.synthesis.discrete.noise import margin_worth_seeking_db
from beamctl.synthesis.discrete.quantiser import Quantiser
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.encoding import Encoding
from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.space import Method
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.robust.yield_search import YieldSearch
from beamctl.synthesis.swarm_search import search_basins
from beamctl.synthesis.task import Task

# Each particle costs a descent, so the swarm is small. It stops sooner if it finds nothing new.
REFINED_EPSO = {"particles": 8, "rounds": 20}
# Another method only supplies some of the first particles; more rounds buy nothing.
ROUNDS_BEFORE_REFINEMENT = 8
_MOST_REFINED_PARTICLES = 64
# Codes that miss by less do so by chance, and the next best may well pass.
_NEAR_MISS_DB = 0.01
# The most by which a ridge that lies between the search's samples can pass an upper bound.
_RIDGE_MISS_DB = 0.1
# A frequency between those that are searched may fall behind them by this much before it joins.
_OVERLOOKED_MARGIN_DB = 0.1
# Half of the first particles are the method's. Its points are alike, so more would cost variety.
_METHOD_POINTS, _METHOD_SEEDS = 4, 8
# Attenuators that reach under this share of full scale leave a lone pencil with one basin.
_DEEP_ATTENUATION = 0.1
# The margin that each rescue gives up, to round from further inside the hard limits.
_RESCUE_BACKOFFS_DB = (3.0, 8.0)
# The rescues of an unquantized search, and the starts of each. Most of them reach the hard limits.
_STUDY_RESCUES, _STUDY_STARTS = 2, 4
# How often limits are drawn in, and by what multiple of the excess that the judge has found.
_MOST_TIGHTENINGS, _TIGHTENING = 3, 1.5
_LEAST_TIGHTENING_DB = 0.01
_BLAS = ThreadpoolController()


@dataclass(frozen=True)
class Settings:
    method: Method = field(default_factory=lambda: Epso(**REFINED_EPSO))
    seed: int = 0
    refine: bool = True
    quantized: bool = True
    bernstein: bool = False
    flat_top_weight: float | None = None
    """Where given, the method minimises the EPSO paper's fitness."""
    depth: Depth = Depth.FULL


@dataclass(frozen=True)
class Step:
    """A new best cost: minus the least margin in dB, plus the penalty for broken limits."""

    stage: str
    cost_db: float


@dataclass(frozen=True, eq=False)
class Found:
    """One beam's result. An unquantized search gives no codes."""

    attenuator_codes: tuple[int, ...]
    phase_codes: tuple[int, ...]
    weights: ComplexArray
    """By frequency and element."""
    by_frequency: list[Figures]
    convergence: tuple[Step, ...] = ()
    is_thinned: bool = False
    gain_trade: GainTrade | None = None
    unquantized: Figures | None = None
    """What continuous weights reached, where the codes do not meet the mask."""
    coarser_part: str = ""
    change: Change | None = None
    """What helps most, where continuous weights do not meet it either."""

    @cached_property
    def figures(self) -> Figures:
        return worst_of(self.by_frequency)


class Search:
    """`progress` gets the share of the work done, and `improved` each new best."""

    def __init__(
        self,
        task: Task,
        settings: Settings,
        progress: Callable[[float], None] = lambda _: None,
        improved: Callable[[Step], None] = lambda _: None,
    ) -> None:
        self._task, self._settings = task, settings
        self._progress, self._improved = progress, improved
        self._problem = Problem(task if settings.quantized else task.with_ideal_parts())
        self._rng = np.random.default_rng(settings.seed)
        self._steps: list[Step] = []
        self._budget = budget_for(self._problem, settings.depth)
        self._basins = Basins(self._problem, self._budget, partial(self._note, "descent"))
        self._shortlist = Shortlist(self._problem, self._note)
        self._quantiser = Quantiser(self._problem, self._budget, self._shortlist, self._rng)
        self._judges = [BandJudge(task.array, mask) for mask in task.masks]

    def run(self) -> list[Found]:
        # More threads slow these small products down, and could change their rounding.
        with _BLAS.limit(limits=1):
            found = self._refined() if self._settings.refine else self._bare()
            found = [self._explained(beam, one) for beam, one in enumerate(found)]
        self._progress(1.0)
        return found

    def best_codes(self) -> tuple[IntArray, IntArray]:
        """The best attenuator and phase codes so far."""
        return self._problem.codes(self._shortlist.ranks[0])

    def _bare(self) -> list[Found]:
        best = self._run_method(None)[0]
        if not self._settings.quantized:
            return self._without_codes(best)
        self._shortlist.offer(self._problem.nearest(best[None]), "")
        return self._judged(self._shortlist.ranks[0])

    def _refined(self) -> list[Found]:
        if self._settings.quantized:
            self._problem.limit_margin(margin_worth_seeking_db(self._problem))
        self._find_basins()
        self._basins.converge()
        if not self._settings.quantized:
            return self._unquantized()
        if restarts := self._budget.restarts:
            self._basins.restart(guided_starts(self._problem, restarts, self._rng))
            self._basins.converge()
        elif not self._budget.breadth and self._problem.pays_penalty(self._basins.polar[0]):
            # Rounding in stages follows the cost, and would break the limit too.
            self._problem.raise_penalties()
            self._basins.converge()
        self._quantiser.run(self._basins, lambda share: self._progress((1 + share) / 2))
        found = self._best_judged()
        if self._misses_by_ridge(found):
            self._quantiser.hold_ridge()
            found = self._best_judged()
        if self._settings.depth is Depth.INSTANT and not _are_met(found):
            return found
        if not _are_met(found) and self._problem.breaks_limits(self._shortlist.ranks[0]):
            self._rescue()
            found = self._best_judged()
        for _ in range(_MOST_TIGHTENINGS):
            if frequency := self._overlooked_frequency(found):
                self._problem.add_frequency(frequency)
            elif excess_db := self._overlooked_db(found):
                self._problem.tighten(max(_TIGHTENING * excess_db, _LEAST_TIGHTENING_DB))
            else:
                break
            self._solve_again()
            found = self._best_judged()
        search = self._yield_search(found)
        if search is None or search.is_perfect(self._shortlist.ranks[0]):
            return found
        best = search.codes(search.optimum(self._basins.polar), self._shortlist.ranks[0])
        return next(filter(_are_met, map(self._judged, best)), found)

    def _unquantized(self) -> list[Found]:
        for _ in range(_STUDY_RESCUES):
            if self._problem.pays_penalty(self._basins.polar[0]):
                self._basins.regain_limits(guided_starts(self._problem, _STUDY_STARTS, self._rng))
                self._basins.converge()
        found = self._without_codes(self._basins.polish())
        if (search := self._yield_search(found)) is None:
            return found
        robust = self._without_codes(search.optimum(self._basins.polar)[0])
        return robust if _are_met(robust) else found

    def _yield_search(self, found: list[Found]) -> YieldSearch | None:
        """A mask that the nominal array misses has next to no yield, so its margin counts."""
        if self._task.tolerance is None or not _are_met(found):
            return None
        return YieldSearch(
            self._problem, self._task.tolerance, self._basins.polar[0], self._budget, self._rng
        )

    def _find_basins(self) -> None:
        problem, settings, rng = self._problem, self._settings, self._rng
        swarm = settings.method
        if isinstance(swarm, Epso) and not (settings.bernstein or settings.flat_top_weight):
            swarm = replace(swarm, particles=min(swarm.particles, _MOST_REFINED_PARTICLES))
            seeds = guided_starts(problem, 1, rng)
        else:
            guided = guided_starts(problem, _METHOD_SEEDS, rng)
            swarm, seeds = Epso(**REFINED_EPSO), np.vstack([guided[:1], self._run_method(guided)])
        is_deep = (problem.amplitudes[:, 0] <= _DEEP_ATTENUATION * problem.amplitudes[:, -1]).all()
        mask = problem.task.masks[0]
        is_convex = is_deep or (mask.is_for_gain and not mask.nulls)
        is_convex &= problem.beams == 1 and mask.kind == "pencil"
        if is_convex:
            self._basins.refine(seeds, hot=problem.task.hint is None)
        elif not self._budget.swarm_patience:
            starts = guided_starts(problem, self._budget.starts, rng)
            if len(starts) > 1:
                self._basins.follow(starts[:1])
                starts = starts[1:]
            self._basins.refine(starts)
        else:
            patience = self._budget.swarm_patience
            return search_basins(
                problem, self._basins, swarm, seeds, patience, rng, lambda s: self._progress(s / 2)
            )
        return self._basins.settle()

    def _run_method(self, seeds: FloatArray | None) -> FloatArray:
        """Runs the method without refinement. Returns its best points in polar form."""
        settings, problem = self._settings, self._problem
        encoding = Encoding(
            problem, settings.quantized, settings.bernstein, settings.flat_top_weight
        )
        best: FloatArray = np.empty(0)
        lowest = np.inf
        for done, (points, costs) in enumerate(
            settings.method.run(encoding.space(seeds), self._rng), 1
        ):
            if costs.min() < lowest:
                best, lowest = points[[costs.argmin()]], costs.min()
                self._note("method", float(problem.cost(encoding.weights(best), problem.coarse)[0]))
            if not settings.refine:
                self._progress(done / settings.method.rounds)
        runners_up = points[np.argsort(costs, kind="stable")[1:_METHOD_POINTS]]
        return encoding.polar(np.vstack([best, runners_up]))

    def _rescue(self) -> None:
        """Where sidelobes are deep, breaking a hard limit can buy more margin than it costs. If
        a higher penalty does not hold the limits either, the earlier compromise stands."""
        shortlist, steps = self._shortlist, len(self._steps)
        before = shortlist.ranks, shortlist.costs
        for backoff_db in _RESCUE_BACKOFFS_DB:
            self._quantiser.centred.least_backoff_db = backoff_db
            self._problem.raise_penalties()
            self._solve_again()
            if not self._problem.breaks_limits(shortlist.ranks[0]):
                return
        shortlist.ranks, shortlist.costs = before
        del self._steps[steps:]

    def _solve_again(self) -> None:
        self._shortlist.score_again()
        self._basins.converge()
        self._quantiser.run(self._basins)

    def _best_judged(self) -> list[Found]:
        """The search's grid can miss a crest: where it promised too much, judge the next best."""
        judged = []
        for ranks in self._shortlist.ranks:
            judged.append(self._judged(ranks))
            if _are_met(judged[-1]):
                return judged[-1]
            if not self._seems_met(ranks) and not any(map(_are_nearly_met, judged)):
                break
        return judged[0]

    def _seems_met(self, ranks: IntArray) -> bool:
        return not self._problem.breaks_limits(ranks) and (
            all(self._problem.for_gain) or self._shortlist.best_cost <= 0
        )

    def _misses_by_ridge(self, found: list[Found]) -> bool:
        shortfalls = [shortfall for one in found for shortfall in one.figures.shortfalls]
        is_narrow = all(s.limit == "upper" and s.excess < _RIDGE_MISS_DB for s in shortfalls)
        return bool(shortfalls) and is_narrow and not self._task.array.view.is_cut

    def _overlooked_db(self, found: list[Found]) -> float:
        """How far the judge finds a hard limit passed that the search takes to be held."""
        if self._problem.breaks_limits(self._shortlist.ranks[0]):
            return 0.0
        return max(
            (
                shortfall.excess
                for one, for_gain in zip(found, self._problem.for_gain, strict=True)
                for shortfall in one.figures.shortfalls
                if for_gain or shortfall.limit not in ("sidelobes", "null")
            ),
            default=0.0,
        )

    def _overlooked_frequency(self, found: list[Found]) -> int | None:
        """The worst of the frequencies that fare worse than all which the search has seen."""
        seen, behind = self._problem.frequencies, {}
        for one in found:
            known = worst_of([one.by_frequency[index] for index in seen])
            for index, figures in enumerate(one.by_frequency):
                is_worse = figures.margin_db < known.margin_db - _OVERLOOKED_MARGIN_DB
                if is_worse or (known.met and not figures.met):
                    behind[index] = figures.margin_db
        return min(behind, key=behind.__getitem__, default=None)

    def _judged(self, ranks: IntArray) -> list[Found]:
        attenuator, phases = self._problem.codes(ranks)
        found = []
        for judge, own in zip(self._judges, phases, strict=True):
            weights = self._task.array.band_weights(attenuator, own)
            codes = tuple(attenuator.tolist()), tuple(own.tolist())
            found.append(Found(*codes, weights, judge.by_frequency(weights)))
        return found

    def _without_codes(self, polar: FloatArray) -> list[Found]:
        weights = self._problem.by_element(polar[:1] * np.exp(1j * polar[1:]), 0)
        across = np.repeat(weights[:, None], len(self._task.array.at_each_frequency), axis=1)
        return [
            Found((), (), own, judge.by_frequency(own))
            for judge, own in zip(self._judges, across, strict=True)
        ]

    def _explained(self, beam: int, found: Found) -> Found:
        """With what a user could do about a mask that is missed, or about gain that is lost."""
        problem, task, depth = self._problem, self._task, self._settings.depth
        found = replace(found, convergence=tuple(self._steps), is_thinned=problem.is_thinned)
        if not len(self._basins.polar):
            return found
        best = self._basins.polar[0]
        if found.figures.met:
            is_for_margin = task.tolerance is None and not problem.for_gain[beam]
            loss_db = found.figures.loss_db
            if is_for_margin and depth is Depth.FULL and loss_db > LEAST_GAIN_WON_DB:
                return replace(found, gain_trade=gain_trade(problem, best, beam, loss_db))
            return found
        continuous = self._without_codes(best)[beam]
        if self._settings.quantized:
            is_phase = coarser_part(problem, problem.nearest(best))[0][1, 0]
            part = "phase shifters" if is_phase else "attenuators"
            found = replace(found, unquantized=continuous.figures, coarser_part=part)
        if continuous.figures.met or depth is Depth.INSTANT:
            return found
        is_shared = problem.beams > 1 or task.attenuator_codes is not None
        held = (found.attenuator_codes or None) if is_shared else None
        alone = replace(problem.task, masks=(task.masks[beam],), attenuator_codes=held)
        return replace(found, change=best_change(alone, continuous.weights[0]))

    def _note(self, stage: str, cost_db: float) -> None:
        if stage:
            self._steps.append(Step(stage, cost_db))
            self._improved(self._steps[-1])


def _are_nearly_met(found: list[Found]) -> bool:
    return all(s.excess < _NEAR_MISS_DB for one in found for s in one.figures.shortfalls)


def _are_met(found: list[Found]) -> bool:
    return all(one.figures.met for one in found)
