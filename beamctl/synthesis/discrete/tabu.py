"""Tabu search over single code steps, on the true fields.

One changed code is a rank-one change of the field, so all neighbours are scored at once.
"""

import numpy as np

from beamctl.array.types import FloatArray, IntArray
from beamctl.synthesis.constraints import SILENCE, Constraints
from beamctl.synthesis.problem import Problem

_SIDES = np.array([-1, 1])[:, None, None]
# The walk may cross a hard limit for a while; only codes that hold it are worth keeping.
_PLIANCY = 0.35


def walk(problem: Problem, ranks: IntArray, steps: int, rng: np.random.Generator) -> IntArray:
    """Every state that walkers from `ranks` pass through."""
    count, groups = len(ranks), problem.groups
    each, ranks = np.arange(count), ranks.copy()
    free_from = np.zeros((count, 2, *problem.shape), int)
    columns = [np.ascontiguousarray(rows.matrix.transpose(2, 0, 1)) for rows in problem.working]
    visited = np.empty((steps, *ranks.shape), int)
    for step in range(steps):
        moved = ranks[:, None] + _SIDES
        barred = free_from > step
        inside = np.clip(moved[:, :, 0], 0, problem.gains.shape[1] - 1)
        barred[:, :, 0] |= inside != moved[:, :, 0]
        moved[:, :, 0] = inside
        moved[:, :, 1:] %= problem.turns.shape[1]
        gains, turns = problem.factors(ranks)
        new_gains, new_turns = problem.factors(moved)
        weights = gains * turns
        changed = np.stack([new_gains * turns[:, None], gains[:, None] * new_turns], axis=2)
        changes = (changed - weights[:, None, None]).astype(np.complex64)

        scores = np.empty((problem.beams, 3, count, 2, *problem.shape), np.float32)
        for b, rows in enumerate(problem.working):
            fields = rows.fields(weights[:, b])
            now = rows.power(fields)
            ceiling = now[:, rows.hard_end :].max(axis=1, initial=SILENCE)
            scores[b] = _guide(rows, now, ceiling)[..., None, None, None]
            near = changes[:, :, :, b, :, None, None] * columns[b]
            near += fields[:, None, None, None]
            guide = _guide(rows, rows.power(near), ceiling[:, None, None, None])
            scores[b, ..., 0, :], scores[b, ..., 1 + b, :] = guide[..., 0, :], guide[..., 1, :]
        scores[:, 0] = np.logaddexp.reduce(8 * scores[:, 0], axis=0) / 8
        costs = np.where(barred, np.inf, problem.combine(scores))
        side, row, group = np.unravel_index(
            costs.reshape(count, -1).argmin(axis=1), costs.shape[1:]
        )
        ranks[each, row, group] = moved[each, side, row, group]
        free_from[each, 1 - side, row, group] = step + 2 + rng.integers(1, 4 + groups // 2, count)
        visited[step] = ranks
    return visited.reshape(-1, *problem.shape)


def _guide(rows: Constraints, power: FloatArray, ceiling: FloatArray) -> FloatArray:
    """`Constraints.score` with an 8-norm for the worst sidelobe, which tells near misses apart."""
    broken, reference = rows.broken(power)
    sides = power[..., rows.hard_end :] / ceiling[..., None]
    np.clip(sides, 1e-3, 1e3, out=sides)
    sides *= sides
    sides *= sides
    excess = (
        np.log(np.einsum("...r,...r", sides, sides) + SILENCE) / 8 + np.log(ceiling) - reference
    )
    return np.stack([excess, _PLIANCY * broken, rows.full - reference])
