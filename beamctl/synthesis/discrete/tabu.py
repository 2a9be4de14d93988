"""Tabu search over single code steps, on the true fields.

One changed code is a rank-one change of the field, so all neighbours are scored at once.
"""

import numpy as np

from beamctl.array.types import FloatArray, IntArray
from beamctl.synthesis.constraints import SILENCE, Constraints
from beamctl.synthesis.problem import Problem

_DOWN_AND_UP = np.array([-1, 1])[:, None, None]
# The walk may cross a hard limit for a while; only codes that hold it are worth keeping.
# This is the share of the penalty that it pays. Lower, and it does not come back.
_PENALTY_SHARE = 0.35
# A higher norm sees only the worst sidelobe, and a lower one strays from the true cost.
# `_smooth_score` reaches this power by squaring, so the two must change together.
_NORM = 8
# Keeps that power of a ratio clear of overflow and of subnormal numbers in single precision.
_RATIO_RANGE = (1e-3, 1e3)
# A move stays tabu for a fixed and a random count of steps. Fewer cycle, and more bar good moves.
_TENURE, _TENURE_SPREAD = 2, 4


def walk(problem: Problem, ranks: IntArray, steps: int, rng: np.random.Generator) -> IntArray:
    """Every state that walkers from `ranks` pass through."""
    count, groups = len(ranks), problem.groups
    each, ranks = np.arange(count), ranks.copy()
    tabu_until = np.zeros((count, 2, *problem.shape), int)
    dense = (beam.matrix.dense(np.arange(len(beam.constant))) for beam in problem.working)
    columns = [np.ascontiguousarray(matrix.transpose(2, 0, 1)) for matrix in dense]
    visited = np.empty((steps, *ranks.shape), int)
    for step in range(steps):
        moved = ranks[:, None] + _DOWN_AND_UP
        tabu = tabu_until > step
        inside = np.clip(moved[:, :, 0], 0, problem.gains.shape[1] - 1)
        tabu[:, :, 0] |= inside != moved[:, :, 0]
        moved[:, :, 0] = inside
        moved[:, :, 1:] %= problem.turns.shape[1]
        gains, turns = problem.factors(ranks)
        new_gains, new_turns = problem.factors(moved)
        weights = gains * turns
        changed = np.stack([new_gains * turns[:, None], gains[:, None] * new_turns], axis=2)
        changes = (changed - weights[:, None, None]).astype(np.complex64)

        scores = np.empty((problem.beams, 3, count, 2, *problem.shape), np.float32)
        for b, beam in enumerate(problem.working):
            fields = beam.fields(weights[:, b])
            now = beam.power(fields)
            ceiling = now[:, beam.hard_end :].max(axis=1, initial=SILENCE)
            scores[b] = _smooth_score(beam, now, ceiling)[..., None, None, None]
            near = changes[:, :, :, b, :, None, None] * columns[b]
            near += fields[:, None, None, None]
            smooth = _smooth_score(beam, beam.power(near), ceiling[:, None, None, None])
            scores[b, ..., 0, :], scores[b, ..., 1 + b, :] = smooth[..., 0, :], smooth[..., 1, :]
        scores[:, 0] = np.logaddexp.reduce(_NORM * scores[:, 0], axis=0) / _NORM
        costs = np.where(tabu, np.inf, problem.combine(scores))
        side, row, group = np.unravel_index(
            costs.reshape(count, -1).argmin(axis=1), costs.shape[1:]
        )
        ranks[each, row, group] = moved[each, side, row, group]
        extra = rng.integers(1, _TENURE_SPREAD + groups // 2, count)
        tabu_until[each, 1 - side, row, group] = step + _TENURE + extra
        visited[step] = ranks
    return visited.reshape(-1, *problem.shape)


def _smooth_score(beam: Constraints, power: FloatArray, ceiling: FloatArray) -> FloatArray:
    """`Constraints.score` with an 8-norm for the worst sidelobe, which tells near misses apart."""
    broken, reference = beam.broken(power)
    sides = power[..., beam.hard_end :] / ceiling[..., None]
    np.clip(sides, *_RATIO_RANGE, out=sides)
    sides *= sides
    sides *= sides
    excess = (
        np.log(np.einsum("...r,...r", sides, sides) + SILENCE) / _NORM + np.log(ceiling) - reference
    )
    return np.stack([excess, _PENALTY_SHARE * broken, beam.full_log_power - reference])
