"""Limited-memory BFGS within bounds, on a whole batch of points at once.

SciPy's L-BFGS-B takes one point at a time, and a swarm would then spend its time in Python. This is
the compact form of Byrd, Nocedal and Schnabel (1994), with variables that press against a bound
left out of each step. Every iteration evaluates each point once, and a step that fails is shortened
for the next.
"""

from collections.abc import Callable

import numpy as np

from beamctl.array.types import FloatArray

# A soft maximum curves in many directions, so it needs more pairs than the usual 5 to 10.
_PAIRS = 16
# A step must gain this share of what its slope promises.
_ARMIJO = 1e-4
# After a failure the step is cut to the low point of a parabola, but within these shares.
_CUT_RANGE = (0.1, 0.5)
# After a success it grows back by this factor, up to the model's own length.
_GROWTH = 3.0
# The first step moves no variable further than this.
_FIRST_STEP = 0.003

Evaluate = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def minimise(
    evaluate: Evaluate, points: FloatArray, low: FloatArray, high: FloatArray, steps: int
) -> FloatArray:
    """`evaluate` gives values and gradients. Returns the points that were reached."""
    count, size = points.shape
    points, low, high = (np.array(x, np.float32) for x in (points, low, high))
    values, gradients = evaluate(points)
    pairs = np.zeros((count, 2 * _PAIRS, size), np.float32)
    moves, changes = pairs[:, :_PAIRS], pairs[:, _PAIRS:]
    # R holds sᵢ·yⱼ where pair i is no younger than pair j. An empty pair has a 1 on its diagonal.
    inverse = np.tile(np.eye(_PAIRS), (count, 1, 1))
    between = np.zeros((count, _PAIRS, _PAIRS))
    curvatures = np.ones((count, _PAIRS))
    scale = _FIRST_STEP / (np.abs(gradients).max(axis=1).astype(float) + 1e-20)
    lengths, each, slot = np.ones(count), np.arange(count), np.zeros(count, int)
    for _ in range(steps):
        free = ((points > low) | (gradients < 0)) & ((points < high) | (gradients > 0))
        slope = gradients * free
        along = (pairs @ slope[..., None]).astype(float)
        first = inverse @ along[:, :_PAIRS]
        second = curvatures[..., None] * first + scale[:, None, None] * (
            between @ first - along[:, _PAIRS:]
        )
        mix = np.concatenate([inverse.mT @ second, -scale[:, None, None] * first], axis=1)
        direction = (mix.astype(np.float32).mT @ pairs)[:, 0] + scale.astype(np.float32)[
            :, None
        ] * slope
        direction *= free * lengths.astype(np.float32)[:, None]
        trials = np.minimum(np.maximum(points - direction, low), high)
        tried, new_gradients = evaluate(trials)
        move, change = trials - points, (new_gradients - gradients) * free
        promised = np.einsum("ij,ij->i", move, gradients).astype(float)
        is_better = tried - values <= _ARMIJO * np.minimum(promised, 0)
        cut = promised / np.minimum(2 * (promised + values - tried), -1e-30)
        lengths = np.where(
            is_better, np.minimum(lengths * _GROWTH, 1), lengths * np.clip(cut, *_CUT_RANGE)
        )
        points = np.where(is_better[:, None], trials, points)
        gradients = np.where(is_better[:, None], new_gradients, gradients)
        values = np.where(is_better, tried, values)

        # A step that failed has measured the curvature too.
        curvature = np.einsum("ij,ij->i", move, change).astype(float)
        squared = np.einsum("ij,ij->i", change, change).astype(float)
        which = each[
            (curvature > 1e-12)
            & (curvature * curvature > 1e-12 * squared * np.einsum("ij,ij->i", move, move))
        ]
        at = slot[which]
        moves[which, at], changes[which, at] = move[which], change[which]
        products = (pairs @ change[..., None])[which, :, 0].astype(float)
        between[which, at], between[which, :, at] = products[:, _PAIRS:], products[:, _PAIRS:]
        # The oldest pair leaves R's inverse by its row and column, and the new one borders it.
        inverse[which, at], inverse[which, :, at] = 0, 0
        column = (inverse[which] @ products[:, :_PAIRS, None])[..., 0]
        inverse[which, :, at] = -column / curvature[which, None]
        inverse[which, at, at], curvatures[which, at] = 1 / curvature[which], curvature[which]
        scale[which], slot[which] = curvature[which] / squared[which], (at + 1) % _PAIRS
    return points.astype(float)
