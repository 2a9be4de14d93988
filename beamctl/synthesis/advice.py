"""What a user could change: short descents from a beam's result, on a slightly eased mask."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Mask
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.continuous import schedules
from beamctl.synthesis.continuous.descent import Relaxation, descend, suits_newton
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.task import Task

# Steps of a size that an engineer might accept: a factor on a key, and what is added to it.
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
# Gain is won by clipping a few tall weights, in which a Newton step gets only a little way.
_TRADE_NEWTON_REPEATS = 5
# That trade is worth a warning if it gives up no more margin, and wins no less gain, than these.
_MOST_MARGIN_GIVEN_DB, LEAST_GAIN_WON_DB = 0.9, 2.0
_SCHEDULE = schedules.ENFORCE + schedules.RANK


@dataclass(frozen=True)
class Change:
    text: str
    is_enough: bool
    """Whether continuous weights meet the mask after it."""


@dataclass(frozen=True)
class GainTrade:
    margin_given_db: float
    gain_won_db: float
    loss_db: float


def best_change(task: Task, weights: ComplexArray) -> Change | None:
    """For a task of one beam, whose mask these weights miss."""
    task = replace(task, for_gain=False)
    before, best = _cost_after(task, weights), None
    lowest = before - _LEAST_HELP_DB
    for text, changed in _changes(task):
        if changed.masks[0].misfit(task.array.view) is None:
            cost = _cost_after(changed, weights)
            if cost < lowest:
                best, lowest = Change(text, cost <= 0), cost
    return best


def gain_trade(problem: Problem, polar: FloatArray, beam: int, loss_db: float) -> GainTrade | None:
    """Whether a beam that loses this much pays decibels for tenths. `polar` is its optimum."""
    trades = (_trade(problem, polar, beam, loss_db, weight) for weight in _LOSS_WEIGHTS)
    cheap = next((t for t in trades if t.margin_given_db <= _MOST_MARGIN_GIVEN_DB), None)
    return cheap if cheap is not None and cheap.gain_won_db >= LEAST_GAIN_WON_DB else None


def _trade(
    problem: Problem, polar: FloatArray, beam: int, loss_db: float, loss_weight: float
) -> GainTrade:
    eager = [
        replace(rows, loss_weight=loss_weight / len(problem.frequencies))
        if case % problem.beams == beam
        else rows
        for case, rows in enumerate(problem.working)
    ]
    repeats = _TRADE_NEWTON_REPEATS if suits_newton(problem) else 1
    traded = descend(Relaxation.of(problem, eager), polar[None], schedules.RANK * repeats)[0]
    traded = descend(Relaxation.of(problem, eager), traded, schedules.CONVERGE[:1])[0]
    weights, rows = problem.weights_near(np.vstack([polar[None], traded])), problem.working[beam]
    before, after = problem.cost(weights, problem.working)
    left_db = DB * float(rows.score(rows.power(rows.fields(weights[1:, beam])))[2][0])
    return GainTrade(float(after - before), loss_db - left_db, left_db)


def _cost_after(task: Task, weights: ComplexArray) -> float:
    problem = Problem(task)
    start = weights[problem.members[0]]
    polar = problem.within_reach(np.array([[np.abs(start), np.angle(start)]]))
    polar = descend(Relaxation.of(problem), polar, _SCHEDULE)[0]
    return float(problem.cost(problem.weights_near(polar), problem.working)[0])


def _changes(task: Task) -> Iterator[tuple[str, Task]]:
    (mask,), array = task.masks, task.array
    for text, eased in _eased(mask):
        yield text, replace(task, masks=(eased,))
    if task.attenuator_codes is not None:
        yield "shared_amplitudes = false", replace(task, attenuator_codes=None)
    elif array.parts.turns == 1:
        yield "adding phase shifters", task.with_ideal_parts(adding_missing=True)
    else:
        text = "attenuators with more range" if array.parts.levels > 1 else "adding attenuators"
        yield text, task.with_ideal_parts(adding_missing=True)
    if task.symmetric:
        yield "symmetric = false", replace(task, symmetric=False)
    if array.band:
        yield "a narrower band", replace(task, array=replace(array, band=()))


def _eased(mask: Mask) -> Iterator[tuple[str, Mask]]:
    for key, (factor, added) in _EASINGS.items():
        value = getattr(mask, key, None)
        if value is not None and np.isfinite(value).all():
            eased = [float(f"{x:.3g}") for x in np.ravel(value) * factor + added]
            text = ", ".join(f"{x:g}" for x in eased)
            keys: dict[str, Any] = {key: tuple(eased) if len(eased) > 1 else eased[0]}
            yield f"{key} = " + (f"[{text}]" if len(eased) > 1 else text), replace(mask, **keys)
    if mask.nulls:
        nulls = (replace(n, level_db=min(n.level_db + _NULL_EASING_DB, 0)) for n in mask.nulls)
        yield f"raising the nulls by {_NULL_EASING_DB} dB", replace(mask, nulls=tuple(nulls))
