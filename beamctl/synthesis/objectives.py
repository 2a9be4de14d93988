"""Margin, gain and yield. The last two start from the solution for margin, and never give up a
mask that it meets. A near miss is searched again, for longer."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from threadpoolctl import ThreadpoolController

from beamctl.synthesis.advice import explained
from beamctl.synthesis.result import Found, are_met
from beamctl.synthesis.robust.yield_search import YieldSearch
from beamctl.synthesis.search import Search
from beamctl.synthesis.task import Settings, Task

# Of the effort, for the first try at a mask that is then searched for gain. Most are met at once.
_FIRST_TRY = 0.25
# A search that misses by less is repeated once, with three times its effort or at least this.
_WITHIN_REACH_DB, _SECOND_TRY_FACTOR, _LEAST_SECOND_TRY = 3.0, 3, 0.4
_BLAS = ThreadpoolController()

Progress = Callable[[float], None]


def solve(task: Task, settings: Settings, progress: Progress = lambda _: None) -> list[Found]:
    """One result for each mask. `progress` gets the share of the work done."""
    # More threads slow these small products down, and could change their rounding.
    with _BLAS.limit(limits=1):
        search, found = _in_two_tries(task, settings, progress)
        # A mask that the nominal array misses has next to no yield, so its margin counts.
        if task.tolerance is not None and len(search.basins.polar) and are_met(found):
            found = _for_yield(search, found)
        # Gain and yield meet what margin meets.
        study = replace(task, for_gain=False), replace(settings, quantized=False)
        unquantized = cache(lambda: _in_two_tries(*study, lambda _: progress(1))[1])
        found = explained(search, found, unquantized)
    progress(1.0)
    return found


def _in_two_tries(task: Task, settings: Settings, progress: Progress) -> tuple[Search, list[Found]]:
    search = Search(task, settings, progress)
    found = _nominal(search, progress)
    if settings.refine and 0 < _largest_excess(found) < _WITHIN_REACH_DB:
        effort = max(_SECOND_TRY_FACTOR * settings.effort, _LEAST_SECOND_TRY)
        longer = Search(task, replace(settings, effort=effort), progress)
        if _largest_excess(again := _nominal(longer, progress)) < _largest_excess(found):
            return longer, again
    return search, found


def _largest_excess(found: list[Found]) -> float:
    return max((s.excess for one in found for s in one.figures.shortfalls), default=0.0)


def _nominal(search: Search, progress: Progress) -> list[Found]:
    if not search.settings.refine:
        return search.run_bare()
    if (exact := search.most_gain()) is not None:
        return exact
    if not search.task.for_gain:
        return search.run()
    task, settings = replace(search.task, for_gain=False), search.settings
    for effort in (_FIRST_TRY * settings.effort, settings.effort):
        for_margin = Search(task, replace(settings, effort=effort), lambda share: progress(0))
        if are_met(found := for_margin.run()):
            with_gain = search.run(after=for_margin)
            return with_gain if are_met(with_gain) else found
    search.basins, search.steps = for_margin.basins, for_margin.steps
    return found


def _for_yield(search: Search, found: list[Found]) -> list[Found]:
    tolerance, basins, settings = search.task.tolerance, search.basins.polar, search.settings
    assert tolerance is not None
    robust = YieldSearch(search.problem, tolerance, basins[0], settings.effort, search.rng)
    if not settings.quantized:
        better = [search.judged_weights(robust.optimum(basins)[0])]
        return next(filter(are_met, better), found)
    if robust.never_fails(for_margin := search.shortlist.ranks[0]):
        return found
    ranked = robust.codes(robust.optimum(basins[:4]), for_margin)
    return next(filter(are_met, map(search.judged_codes, ranked)), found)
