"""From continuous weights to codes in stages: fix some settings, and let the others make up for it.

It needs no Hessian, which suits large arrays, and follows the true cost, which suits coarse parts.
"""

from dataclasses import replace

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.continuous.descent import COLD_DB, Descent
from beamctl.synthesis.continuous.smoothing import SoftMinimax

# The share of the open settings that one stage fixes, at an effort of 1. Halving it gains 0.1 dB.
_FIXED_SHARE = 0.15
# Long steps go first, while there is most to cancel them with. Lying one step from a code counts
# against a setting as much as a step that is shorter by this many nepers.
_DISTANCE_WEIGHT = 1.5
# Each stage starts near its optimum. More steps gain less than more stages do.
_STEPS_PER_STAGE = 20
# The first stages spread the room over all lobes, and the last attend to the worst.
_LAST_TEMPERATURE_DB = 0.05


def decimate(
    descent: Descent,
    polar: FloatArray,
    effort: float,
    room_db: float = 0.0,
    cost_of: CostOf | None = None,
    held: BoolArray | None = None,
) -> IntArray:
    """One candidate in ranks form for each of `polar`. Settings that are `held` lie on codes.

    By default the cost is the mask's, ever sharper, and with ever less of `room_db`.
    """
    problem, descent, stage = descent.problem, replace(descent), 0
    held = np.broadcast_to(problem.without_choice if held is None else held, polar.shape)
    fixed_share, steps = _FIXED_SHARE / effort**0.5, round(_STEPS_PER_STAGE * effort**0.5)
    while (left := (~held).sum(axis=(1, 2))).any():
        if stage:
            descent, share = descent.holding(polar, held), np.log(left.max()) / np.log(problem.size)
            temperature_db = _LAST_TEMPERATURE_DB * (COLD_DB / _LAST_TEMPERATURE_DB) ** float(share)
            smoothing = SoftMinimax(temperature_db, descent.multiplier, room_db * float(share) ** 2)
            polar = descent.quasi_newton(polar, cost_of or descent.mask_cost(smoothing), steps)
            if cost_of is None:
                descent.adjust_multiplier(polar, smoothing)
        if cost_of is None and stage % 2:
            descent.rows = problem.with_missed_crests(descent.grid, descent.weights(polar))
        ranks = problem.nearest(polar)
        nearest, sizes = problem.polar(ranks), problem.step_sizes(ranks)
        distance = polar - nearest
        distance[:, 1:] = (distance[:, 1:] + np.pi) % (2 * np.pi) - np.pi
        distance = np.abs(distance) / sizes
        sizes[:, 1:] *= nearest[:, :1] + 1e-9
        urgency = np.where(held, -np.inf, np.log(sizes) - _DISTANCE_WEIGHT * distance)
        places = (-urgency).reshape(len(polar), -1).argsort(axis=1).argsort(axis=1)
        # The last few settings can make up for little, so they go sooner.
        held = held | (places < fixed_share * (left[:, None] + 20)).reshape(held.shape)
        # An attenuator turns the phase too, so phases that were fixed earlier move with it.
        polar, stage = np.where(held, nearest, polar), stage + 1
    return problem.nearest(polar)
