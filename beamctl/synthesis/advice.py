"""What a user could do about a mask that is missed, or about gain that is lost.

Each piece of advice has been tried, by a descent from the beam's own result.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.masks.judge import Figures
from beamctl.masks.mask import Mask
from beamctl.synthesis.continuous.descent import COLD_DB, COOL_DB, WARM_DB, Descent
from beamctl.synthesis.continuous.starts import in_polar_form
from beamctl.synthesis.discrete.noise import coarser_part
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.result import Found
from beamctl.synthesis.search import Search
from beamctl.synthesis.task import Task

# The largest steps that an engineer might accept: a factor on a key, and what is added to it.
_EASINGS = {
    "sidelobes_from_deg": (1.2, 0),
    "width_deg": (0.85, 0),
    "ripple_db": (1.5, 0),
    "max_loss_db": (1, 3),
    "overshoot_db": (1, 1),
    "pointing_deg": (2, 0),
}
_NULL_EASING_DB = 10
# A change that gains less is lost in the descent's own scatter.
_LEAST_HELP_DB = 0.2
# A dB of loss is weighed as this much margin, to see what the last tenths of the margin cost.
# The second is tried where the first gives up more than tenths.
_LOSS_WEIGHTS = (0.15, 0.07)
# That trade is worth a warning if it gives up no more margin, and wins no less gain, than these.
_MOST_MARGIN_GIVEN_DB, _LEAST_GAIN_WON_DB = 0.9, 2.0
_STEPS = 4
_THINNED = (
    "This array is large and has no regular rows, so the search sampled it more thinly than usual"
    " and may have left margin unused. The figures are judged in full."
)


def explained(
    search: Search, found: list[Found], unquantized: Callable[[], list[Found]]
) -> list[Found]:
    """Only a search of full effort has the time to try advice. `unquantized` searches for the same
    beams without codes."""
    told, is_thorough = [], len(search.basins.polar) > 0 and search.settings.effort >= 1
    for beam, one in enumerate(found):
        advice, warnings = [], [_THINNED] * search.problem.is_thinned
        if is_thorough and one.figures.met:
            warnings[:0] = _gain_trade(search, beam, one.figures.loss_db)
        elif is_thorough:
            advice = list(_about_a_miss(search, beam, one, unquantized))
        steps = tuple(search.steps)
        told.append(replace(one, convergence=steps, advice=tuple(advice), warnings=tuple(warnings)))
    return told


def _about_a_miss(
    search: Search, beam: int, found: Found, unquantized: Callable[[], list[Found]]
) -> Iterator[str]:
    task, best = search.task, search.basins.polar[0]
    if search.settings.quantized:
        ideal = unquantized()[beam].figures
        if ideal.met:
            is_phase = coarser_part(search.problem, search.problem.nearest(best))[0][1, 0]
            part = "phase shifters" if is_phase else "attenuators"
            yield f"Unquantized weights meet it, so finer {part} would help most."
        else:
            worst = max(ideal.shortfalls, key=lambda shortfall: shortfall.excess, default=None)
            yield "Unquantized weights missed it too" + (f": {worst}." if worst else ".")
        if ideal.met and _miss_db(found.figures) >= _LEAST_HELP_DB:
            return
    if _miss_db(found.figures) < _LEAST_HELP_DB:
        yield "The miss is small: another seed may meet the mask, or ease the limit by that much."
        return
    is_shared = len(task.masks) > 1 or task.attenuator_codes is not None
    held = (found.attenuator_codes or None) if is_shared else None
    alone = replace(search.problem.task, masks=(task.masks[beam],), attenuator_codes=held)
    weights = search.problem.by_element(best[0] * np.exp(1j * best[1 + beam]), 0)
    yield from _best_change(replace(alone, for_gain=False), weights, _miss_db(found.figures))


def _miss_db(figures: Figures) -> float:
    return max((s.excess if s.unit != "°" else np.inf for s in figures.shortfalls), default=0.0)


def _best_change(task: Task, weights: ComplexArray, miss_db: float) -> Iterator[str]:
    """The change that helps most, and of an eased key only as much as it takes."""
    before = _cost_after(task, weights)
    tried = [
        (_cost_after(changed, weights), number, change)
        for number, change in enumerate(_changes(task))
        if (changed := change(1.0)[1]).masks[0].misfit(task.array.view) is None
    ]
    after, _, change = min(tried)
    if after < before - _LEAST_HELP_DB:
        # Rounding will cost again what it has cost.
        needed_db = min(max(before, miss_db), before + miss_db) + _LEAST_HELP_DB
        text, changed = change(min(1.25 * needed_db / (before - after), 1))
        if _cost_after(changed, weights) > max(after, 0):
            text = change(1.0)[0]
        enough = ", and with it unquantized weights meet the mask" * (after <= 0)
        yield f"Of the changes tried, {text} helps most{enough}."


def _cost_after(task: Task, weights: ComplexArray) -> float:
    problem = Problem(task)
    polar = problem.within_reach(in_polar_form(problem, weights[None]))
    polar = Descent(problem).cool(polar, WARM_DB, COLD_DB, _STEPS)
    return float(problem.cost(problem.weights_near(polar), problem.working)[0])


def _changes(task: Task) -> Iterator[Callable[[float], tuple[str, Task]]]:
    """Each takes the share of its largest step."""
    (mask,), array = task.masks, task.array
    for key in (*_EASINGS, "nulls"):
        value = getattr(mask, key, None)
        if value not in (None, ()) and (key == "nulls" or np.isfinite(value).all()):
            yield lambda share, key=key: _eased(task, mask, key, share)  # type: ignore[misc]
    others = {}
    if task.attenuator_codes is not None:
        others["shared_amplitudes = false"] = replace(task, attenuator_codes=None)
    else:
        text = "attenuators with more range" if array.parts.levels > 1 else "adding attenuators"
        text = text if array.parts.turns > 1 else "adding phase shifters"
        others[text] = task.with_ideal_parts(adding_missing=True)
    if task.symmetric:
        others["symmetric = false"] = replace(task, symmetric=False)
    if array.band:
        others["a narrower band"] = replace(task, array=replace(array, band=()))
    for other in others.items():
        yield lambda _, other=other: other  # type: ignore[misc]


def _eased(task: Task, mask: Mask, key: str, share: float) -> tuple[str, Task]:
    if key == "nulls":
        by_db = float(np.ceil(share * _NULL_EASING_DB))
        value: Any = tuple(replace(n, level_db=min(n.level_db + by_db, 0)) for n in mask.nulls)
        text = f"raising the nulls by {by_db:g} dB"
    else:
        factor, added = _EASINGS[key]
        exact = np.ravel(getattr(mask, key)) * factor**share + added * share
        eased = [float(f"{x:.3g}") for x in exact]
        value, text = tuple(eased), ", ".join(f"{x:g}" for x in eased)
        value, text = (value, f"{key} = [{text}]") if eased[1:] else (eased[0], f"{key} = {text}")
    return text, replace(task, masks=(replace(mask, **{key: value}),))


def _gain_trade(search: Search, beam: int, loss_db: float) -> Iterator[str]:
    """Whether a beam that loses this much pays decibels for tenths."""
    problem, polar = search.problem, search.basins.polar[:1]
    if search.task.tolerance or problem.for_gain[beam] or loss_db <= _LEAST_GAIN_WON_DB:
        return
    for weight in _LOSS_WEIGHTS:
        grid = list(problem.working)
        for case in range(beam, len(grid), problem.beams):
            grid[case] = replace(grid[case], loss_weight=weight / len(problem.frequencies))
        eager = replace(search.basins.descent, rows=grid)
        weights = problem.weights_near(np.vstack([polar, eager.cool(polar, COOL_DB, COLD_DB, 10)]))
        before, after = problem.objective_db(weights)
        left_db = float(problem.losses_db(weights)[beam, 1])
        if loss_db - left_db < _LEAST_GAIN_WON_DB:
            return
        if after - before <= _MOST_MARGIN_GIVEN_DB:
            yield (
                f"The last {max(after - before, 0.1):.1f} dB of margin costs"
                f" {loss_db - left_db:.1f} dB of gain. To keep that gain, set max_loss_db ="
                f" {np.ceil(2 * left_db) / 2:g}."
            )
            return
