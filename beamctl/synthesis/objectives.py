"""Margin, gain and yield. The last two start from the solution for margin, and never give up a
mask that it meets."""

from collections.abc import Callable
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from beamctl.synthesis.advice import explained
from beamctl.synthesis.result import Found, are_met
from beamctl.synthesis.robust.yield_search import YieldSearch
from beamctl.synthesis.search import Search
from beamctl.synthesis.task import Settings, Task

# Of the effort, for the first try at a mask that is then searched for gain. Most are met at once.
_FIRST_TRY = 0.25
# A brief search that misses by less is worth a longer wait, and is repeated with this effort.
_WITHIN_REACH_DB, _SECOND_TRY = 3.0, 0.4
_BLAS = ThreadpoolController()

Progress = Callable[[float], None]


def solve(task: Task, settings: Settings, progress: Progress = lambda _: None) -> list[Found]:
    """One result for each mask. `progress` gets the share of the work done."""
    # More threads slow these small products down, and could change their rounding.
    with _BLAS.limit(limits=1):
        search = Search(task, settings, progress)
        found = _nominal(search, progress)
        misses_db = [s.excess for one in found for s in one.figures.shortfalls]
        if settings.effort < _SECOND_TRY and 0 < max(misses_db, default=0) < _WITHIN_REACH_DB:
            search = Search(task, replace(settings, effort=_SECOND_TRY), progress)
            found = _nominal(search, progress)
        # A mask that the nominal array misses has next to no yield, so its margin counts.
        if task.tolerance is not None and len(search.basins.polar) and are_met(found):
            found = _for_yield(search, found)
        found = explained(search, found)
    progress(1.0)
    return found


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
