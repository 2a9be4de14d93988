"""One whole search, the same for every geometry, mask, objective and effort.

1. Sample each mask into rows (`problem.py`).
2. EPSO chooses starts, and one descent refines them (`continuous/`). Where a closed form or a
   linear program gives the optimum, that is a start too.
3. Round jointly, and search among the codes (`discrete/`).
4. Judge. Add the rows that the judge finds broken, and go back to 2.

Every random draw comes from one seeded generator, and steps are counted and never timed, so a seed
gives the same codes on a busy machine.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.masks.judge import BandJudge
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.descent import WARM_DB
from beamctl.synthesis.continuous.first_basins import find_basins, run_method
from beamctl.synthesis.discrete.most_gain import most_gain
from beamctl.synthesis.discrete.noise import margin_worth_seeking_db
from beamctl.synthesis.discrete.quantiser import Quantiser
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.result import Convergence, Found, are_met
from beamctl.synthesis.task import Settings, Task

# How often the judge may send the search back, and how many codes it sees each time.
_MOST_RETURNS, _MOST_JUDGED = 4, 6
# A margin that the judge finds lower by this much has been overlooked.
_OVERLOOKED_DB = 0.1


class Search:
    """`progress` gets the share of the work done."""

    def __init__(
        self,
        task: Task,
        settings: Settings,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.task, self.settings = task, settings
        self._progress = progress
        self.problem = Problem(task if settings.quantized else task.with_ideal_parts())
        self.rng = np.random.default_rng(settings.seed)
        self.steps = Convergence()
        self.basins = Basins(self.problem, settings.effort, partial(self.steps.note, "descent"))
        self.shortlist = Shortlist(self.problem, self.steps.note)
        self._judges = [BandJudge(task.array, mask) for mask in task.masks]

    def run(self, after: "Search | None" = None) -> list[Found]:
        """`after` is a search for the same beams, whose weights and codes this one starts from."""
        problem, basins, settings = self.problem, self.basins, self.settings
        if settings.quantized:
            problem.limit_margin(margin_worth_seeking_db(problem))
        if after is not None:
            basins.refine(after.basins.polar, WARM_DB)
            if settings.quantized:
                self.shortlist.offer(after.shortlist.ranks, "")
        first_half, second_half = (partial(self._report, half) for half in (0, 1))
        find_basins(basins, settings, self.rng, first_half, partial(self.steps.note, "method"))
        for _ in range(1 + _MOST_RETURNS):
            basins.converge()
            if settings.quantized:
                Quantiser(basins, self.shortlist, settings.effort, self.rng).run(second_half)
                found = self._best_judged()
            else:
                basins.polish()
                found = self.judged_weights(basins.polar[0])
            if not self._add_broken_rows(found):
                break
            self.shortlist.score_again()
        return found

    def run_bare(self) -> list[Found]:
        """The method alone, whose best point stands."""
        note = partial(self.steps.note, "method")
        best = run_method(self.problem, self.settings, None, self.rng, self._progress, note)[:1]
        if not self.settings.quantized:
            return self.judged_weights(best[0])
        self.shortlist.offer(self.problem.nearest(best), "")
        return self._best_judged()

    def most_gain(self) -> list[Found] | None:
        """The codes with the most gain of all, if gain is what is asked and they meet the masks."""
        problem = self.problem
        if problem.has_top or not (all(problem.for_gain) and self.settings.quantized):
            return None
        self.shortlist.offer(swept := most_gain(problem), "rounding")
        least_db = problem.losses_db(problem.weights(swept)).mean(axis=0).min()
        if problem.without_choice[1, 0] or self.shortlist.best_cost > least_db + _OVERLOOKED_DB / 5:
            return None
        return found if are_met(found := self._best_judged()) else None

    def judged_codes(self, ranks: IntArray) -> list[Found]:
        attenuator, phases = self.problem.codes(ranks)
        found = []
        for judge, own in zip(self._judges, phases, strict=True):
            weights = self.task.array.band_weights(attenuator, own)
            codes = tuple(attenuator.tolist()), tuple(own.tolist())
            found.append(Found(*codes, weights, judge.by_frequency(weights)))
        return found

    def judged_weights(self, polar: FloatArray) -> list[Found]:
        weights = self.problem.by_element(polar[:1] * np.exp(1j * polar[1:]), 0)
        across = np.repeat(weights[:, None], len(self.task.array.at_each_frequency), axis=1)
        return [
            Found((), (), own, judge.by_frequency(own))
            for judge, own in zip(self._judges, across, strict=True)
        ]

    def _best_judged(self) -> list[Found]:
        """The search's rows can miss a crest: where they promised too much, judge the next best."""
        problem, (first, *others) = self.problem, self.shortlist.ranks[:_MOST_JUDGED]
        best = self.judged_codes(first)
        promising = (ranks for ranks in others if problem.seems_met(problem.weights(ranks[None])))
        if are_met(best):
            return best
        return next(filter(are_met, map(self.judged_codes, promising)), best)

    @property
    def _best_weights(self) -> ComplexArray:
        if self.settings.quantized:
            return self.problem.weights(self.shortlist.ranks[:1])
        return self.problem.weights_near(self.basins.polar[:1])

    def _add_broken_rows(self, found: list[Found]) -> bool:
        """False if the judge has found nothing that the search had not seen."""
        problem, weights, news = self.problem, self._best_weights, []
        seems_met = problem.seems_met(weights)
        grid = problem.fine if self.settings.quantized else problem.working
        seems_to_hold = not problem.strict_cost(weights, grid)[1][0]
        for beam, one in enumerate(found):
            known_db = min(one.by_frequency[index].margin_db for index in problem.frequencies)
            overlooked = [
                index
                for index, figures in enumerate(one.by_frequency)
                if figures.margin_db < known_db - _OVERLOOKED_DB
                or (seems_met and not figures.met)
                or (seems_to_hold and figures.breaks_hard_limit)
            ]
            if overlooked:
                index = min(overlooked, key=lambda n: one.by_frequency[n].margin_db)
                judge = self._judges[beam].judges[index]
                news.append((beam, index, judge.worst_directions(one.weights[index])))
        for each in news:
            problem.add_rows(*each)
        return bool(news)

    def _report(self, half: int, share: float) -> None:
        self._progress((half + share) / 2)
