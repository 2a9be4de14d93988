"""Tabu search over single code steps, on the true fields.

One changed code is a rank-one change of the field, so all neighbours are scored at once.
"""

import numpy as np

from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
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
        moved, barred = neighbours(problem, ranks)
        tabu = barred | (tabu_until > step)
        weights, changes = problem.weights(ranks), weight_changes(problem, ranks, moved)

        scores = np.empty((len(columns), 3, count, 2, *problem.shape), np.float32)
        for b, beam in enumerate(problem.working):
            fields = beam.fields(weights[:, b])
            now = beam.power(fields)
            ceiling = now[:, beam.hard_end :].max(axis=1, initial=SILENCE)
            scores[b] = _smooth_score(beam, now, ceiling)[..., None, None, None]
            near = changes[:, :, :, b, :, None, None] * columns[b]
            near += fields[:, None, None, None]
            smooth = _smooth_score(beam, beam.power(near), ceiling[:, None, None, None])
            row = 1 + b % problem.beams
            scores[b, ..., 0, :], scores[b, ..., row, :] = smooth[..., 0, :], smooth[..., 1, :]
        scores[:, 0] = np.logaddexp.reduce(_NORM * scores[:, 0], axis=0) / _NORM
        costs = np.where(tabu, np.inf, problem.combine(scores))
        side, rows, group = np.unravel_index(
            costs.reshape(count, -1).argmin(axis=1), costs.shape[1:]
        )
        ranks[each, rows, group] = moved[each, side, rows, group]
        extra = rng.integers(1, _TENURE_SPREAD + groups // 2, count)
        tabu_until[each, way_back(problem, side, rows), rows, group] = step + _TENURE + extra
        visited[step] = ranks
    return visited.reshape(-1, *problem.shape)


def neighbours(problem: Problem, ranks: IntArray) -> tuple[IntArray, BoolArray]:
    """Each setting a step down and a step up, by candidate and side, and which are no moves."""
    moved = problem.stepped(ranks[:, None], _DOWN_AND_UP)
    barred = moved == ranks[:, None]
    barred[:, 1] |= moved[:, 1] == moved[:, 0]
    return moved, barred


def way_back(problem: Problem, side: IntArray, row: IntArray) -> IntArray:
    """The side that undoes a move. A 1-bit phase has only the first."""
    return np.where((row > 0) & (problem.turns.shape[1] == 2), 0, 1 - side)


def weight_changes(problem: Problem, ranks: IntArray, moved: IntArray) -> ComplexArray:
    """What each move does to its group's weight: by candidate, side, part, case and group."""
    alone = np.stack([moved, moved], axis=2)
    alone[:, :, 0, 1:], alone[:, :, 1, 0] = ranks[:, None, 1:], ranks[:, None, 0]
    return (problem.weights(alone) - problem.weights(ranks)[:, None, None]).astype(np.complex64)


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
