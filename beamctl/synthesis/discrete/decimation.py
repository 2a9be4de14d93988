"""From continuous weights to codes in stages: fix some settings, and let the others make up for it.

It needs no Hessian, which suits large arrays, and follows the true cost, which suits coarse parts.
"""

from dataclasses import replace

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.continuous.descent import Relaxation, quasi_newton
from beamctl.synthesis.continuous.smoothing import SoftMinimax
from beamctl.synthesis.problem import Problem

# The share of the open settings that one stage fixes. Smaller takes longer and gains no margin.
_FIXED_SHARE, _LEAST_FIXED = 0.12, 3
# So few settings can make up for nothing, and are fixed together.
_LAST_SETTINGS = 6
# Long steps go first, while there is most to cancel them with. Lying one step from a code counts
# against a setting as much as a step that is shorter by this many nepers.
_DISTANCE_WEIGHT = 1.5
# Each stage starts near its optimum. More steps gain less than more stages do.
_STEPS_PER_STAGE = 20
# In dB. The first stages spread the room over all lobes, and the last attend to the worst.
_FIRST_TEMPERATURE_DB, _LAST_TEMPERATURE_DB = 0.2, 0.05
# Stages between two looks for missed crests, each of which costs a fine grid.
_CREST_EVERY = 2


def decimate(
    problem: Problem,
    polar: FloatArray,
    held: BoolArray,
    step_share: float,
    cost_of: CostOf | None = None,
) -> IntArray:
    """One candidate in ranks form for each of `polar`. Settings that are `held` lie on codes.

    By default the cost is the mask's, ever sharper.
    """
    free, held, stage = Relaxation.of(problem), held | problem.without_choice, 0
    fixed_share, steps_per_stage = (
        _FIXED_SHARE / step_share**0.5,
        int(_STEPS_PER_STAGE * step_share**0.5),
    )
    while (left := (~held).sum(axis=(1, 2))).any():
        if stage or (held & ~problem.without_choice).any():
            share = np.log(left.max()) / np.log(problem.size)
            cooling = (_FIRST_TEMPERATURE_DB / _LAST_TEMPERATURE_DB) ** share
            smoothing = SoftMinimax(float(_LAST_TEMPERATURE_DB * cooling))
            cost = cost_of or free.mask_cost(smoothing)
            polar = quasi_newton(free.holding(polar, held), polar, cost, steps_per_stage)[0]
        if cost_of is None and stage % _CREST_EVERY:
            free = replace(
                free, grid=problem.with_missed_crests(free.grid, problem.weights_near(polar))
            )
        ranks = problem.nearest(polar)
        nearest, steps = problem.polar(ranks), problem.step_sizes(ranks)
        distance = polar - nearest
        distance[:, 1:] = (distance[:, 1:] + np.pi) % (2 * np.pi) - np.pi
        distance = np.abs(distance) / steps
        steps[:, 1:] *= nearest[:, :1] + 1e-9
        urgency = np.where(held, -np.inf, np.log(steps) - _DISTANCE_WEIGHT * distance)
        places = (-urgency).reshape(len(polar), -1).argsort(axis=1).argsort(axis=1)
        count = np.where(
            left > _LAST_SETTINGS,
            np.maximum(fixed_share * left, _LEAST_FIXED / step_share**0.5),
            left,
        )
        held = held | (places < count[:, None]).reshape(held.shape)
        # An attenuator turns the phase too, so phases that were fixed earlier move with it.
        polar, stage = np.where(held, nearest, polar), stage + 1
    return problem.nearest(polar)
