"""One whole search: a method, its refinement, and the judge's verdict on the result.

1. Sample each mask into constraints, and set the budget from the size of the problem.
2. Run the method, such as a particle swarm. Where refinement follows, its first population is
   seeded with guided starts: tapered apertures, defocused to the width of each top.
3. Refine the method's best points and the guided starts into codes (see `refinement.py`).
   An unquantized search only descends, and without refinement the method's best point stands.
4. Judge the best codes on a grid of the judge's own. If they fail there, though the search
   expected them to pass, take the next best that do pass.

Every random draw comes from one seeded generator, so the order of the draws decides the codes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.masks.judge import Figures, Judge
from beamctl.synthesis.budget import Depth, budget_for
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.encoding import Encoding
from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.space import Method
from beamctl.synthesis.problem import Problem, Task, from_polar
from beamctl.synthesis.refinement import Refinement

# Before refinement a method only has to sort out the starts; more rounds buy nothing.
ROUNDS_BEFORE_REFINEMENT = 8
# Judging is slow, and codes further down the list are ever less likely to pass.
_MOST_JUDGED = 4
# Even a budget of one start seeds the method with this many. More crowd out its random points.
_LEAST_SEEDS = 8
# One start in this many is the method's. Its points are alike, so a larger share costs variety.
_STARTS_PER_METHOD_POINT = 4
_BLAS = ThreadpoolController()


@dataclass(frozen=True)
class Settings:
    method: Method = field(default_factory=lambda: Epso(rounds=ROUNDS_BEFORE_REFINEMENT))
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
    figures: Figures
    unquantized: Figures | None
    """What continuous weights reached, where the codes do not meet the mask."""
    convergence: tuple[Step, ...]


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
        self._problem = Problem(task if settings.quantized else _continuous(task))
        self._rng = np.random.default_rng(settings.seed)
        self._steps: list[Step] = []
        self._budget = budget_for(self._problem, settings.depth)
        self._refinement = Refinement(self._problem, self._budget, self._rng, self._refined)

    def run(self) -> list[Found]:
        # More threads slow these small products down, and could change their rounding.
        with _BLAS.limit(limits=1):
            from_method, guided = self._run_method()
            # Where only one start is affordable, the plain taper beats a few rounds of a swarm.
            count = self._budget.starts
            starts = guided[:1] if count == 1 else np.concatenate([from_method, guided])[:count]
            quantized = self._settings.quantized
            finish = self._finish_quantized if quantized else self._finish_unquantized
            found = finish(from_method[0], starts)
        self._progress(1.0)
        return found

    def best_codes(self) -> tuple[IntArray, IntArray]:
        """The best attenuator and phase codes so far."""
        return self._problem.codes(self._refinement.best_ranks[0])

    def _run_method(self) -> tuple[FloatArray, FloatArray]:
        """Runs the method. Returns its best points, and the guided starts, in polar form."""
        settings, problem, rng = self._settings, self._problem, self._rng
        encoding = Encoding(
            problem, settings.quantized, settings.bernstein, settings.flat_top_weight
        )
        guided = guided_starts(problem, max(self._budget.starts, _LEAST_SEEDS), rng)
        space = encoding.space(guided if settings.refine else None)
        best: FloatArray = np.empty(0)
        lowest = np.inf
        for done, (points, costs) in enumerate(settings.method.run(space, rng), 1):
            if costs.min() < lowest:
                best, lowest = points[[costs.argmin()]], costs.min()
                self._note(
                    "method", float(problem.cost(encoding.weights(best), problem.working)[0])
                )
            if not settings.refine:
                self._progress(done / settings.method.rounds)
        count = self._budget.starts // _STARTS_PER_METHOD_POINT
        runners_up = points[np.argsort(costs, kind="stable")[1:count]]
        return encoding.polar(np.vstack([best, runners_up])), guided

    def _finish_quantized(self, best: FloatArray, starts: FloatArray) -> list[Found]:
        problem, refinement = self._problem, self._refinement
        refinement.offer(problem.nearest(best[None]), "method")
        if self._settings.refine:
            refinement.run(starts, self._progress)
        judges = [Judge(self._task.array, mask) for mask in self._task.masks]
        results = []
        shortlist = refinement.best_ranks[:_MOST_JUDGED]
        for ranks, cost in zip(shortlist, refinement.costs, strict=False):
            attenuator, phases = problem.codes(ranks)
            weights = self._task.array.parts.weights(attenuator, phases)
            figures = [judge.figures(w) for judge, w in zip(judges, weights, strict=True)]
            results.append((attenuator, phases, weights, figures))
            # The search's grid can miss a crest: where it promised too much, judge the next best.
            if all(f.met for f in figures) or (cost > 0 and not problem.task.for_gain):
                break
        attenuator, phases, weights, figures = (
            results[-1] if all(f.met for f in results[-1][3]) else results[0]
        )
        found = []
        for b, judge in enumerate(judges):
            unquantized = None
            if len(refinement.relaxed) and not figures[b].met:
                unquantized = judge.figures(self._by_element(refinement.relaxed[0])[b])
            codes = tuple(attenuator.tolist()), tuple(phases[b].tolist())
            found.append(Found(*codes, weights[b], figures[b], unquantized, tuple(self._steps)))
        return found

    def _finish_unquantized(self, best: FloatArray, starts: FloatArray) -> list[Found]:
        polar = self._refinement.relax(starts) if self._settings.refine else best
        return [
            Found((), (), w, Judge(self._task.array, mask).figures(w), None, tuple(self._steps))
            for mask, w in zip(self._task.masks, self._by_element(polar), strict=True)
        ]

    def _by_element(self, polar: FloatArray) -> ComplexArray:
        return self._problem.by_element(from_polar(polar), 0)

    def _refined(self, stage: str) -> None:
        if stage != "method":
            costs = self._refinement.relaxed_costs if stage == "descent" else self._refinement.costs
            self._note(stage, float(costs[0]))

    def _note(self, stage: str, cost_db: float) -> None:
        self._steps.append(Step(stage, cost_db))
        self._improved(self._steps[-1])


def _continuous(task: Task) -> Task:
    """The same task on parts that reach from silence to each element's strongest state."""
    parts = task.array.parts
    strongest = np.abs(parts.attenuator).max(axis=1) * np.abs(parts.phase_shifter).max(axis=1)
    ideal = Parts(np.outer(strongest, [1 + 0j, 0]), np.ones((len(strongest), 1), complex))
    return replace(task, array=replace(task.array, parts=ideal), attenuator_codes=None)
