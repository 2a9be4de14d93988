"""Tabu search where scoring every neighbour would cost too much.

The gradient, and a curvature that is learnt along the way, pick a few moves that promise most. Only
those are scored.
"""

import numpy as np

from beamctl.array.types import IntArray
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.discrete.tabu import neighbours, way_back, weight_changes
from beamctl.synthesis.problem import Problem

# Moves scored at each step. More find a better move, but fewer steps fit into the same time.
_SCORED = 10
# The share of the learnt curvature that each step replaces. Higher follows the noise.
_LEARNING_RATE = 0.1
# A move stays tabu for a random count of steps, up to this and one more for so many settings.
_TENURE, _SETTINGS_PER_TENURE = 4, 24
# The walk ends once this share of its steps has passed without a better state.
_IDLE_SHARE = 0.4
# The best states by the smooth cost, among which the best by the true one is nearly sure to be.
_RETURNED = 48


def screened_walk(
    problem: Problem, cost_of: CostOf, ranks: IntArray, steps: int, rng: np.random.Generator
) -> IntArray:
    """The best states that a walker from `ranks` passes through."""
    tabu_until, curvature = np.zeros((2, *problem.shape), int), 0.0
    visited, values = np.empty((steps, *problem.shape), np.uint8), np.full(steps, np.inf)
    longest = _TENURE + int((~problem.without_choice).sum()) // _SETTINGS_PER_TENURE
    for step in range(steps):
        moved, barred = neighbours(problem, ranks[None])
        weights, changes = problem.weights(ranks), weight_changes(problem, ranks[None], moved)[0]
        here = cost_of(weights[None])
        slopes = _by_setting(problem, (changes * here.pulls()).real)
        squares = _by_setting(problem, np.abs(changes) ** 2 * problem.strengths)
        promised = np.where(barred[0] | (tabu_until > step), np.inf, slopes + curvature * squares)
        best = np.argsort(promised, axis=None)[: min(_SCORED, np.isfinite(promised).sum())]
        if not len(best):
            continue
        side, row, group = at = np.unravel_index(best, promised.shape)
        tried = np.repeat(ranks[None], len(best), axis=0)
        tried[np.arange(len(best)), row, group] = moved[0][at]
        found = cost_of(problem.weights(tried)).value
        seen = (found - here.value - slopes[at]).sum() / (squares[at].sum() + 1e-30)
        curvature += max(_LEARNING_RATE, 1 / (step + 1)) * (seen - curvature)
        won = found.argmin()
        back = way_back(problem, side[won], row[won])
        tabu_until[back, row[won], group[won]] = step + 1 + rng.integers(1, longest + 1)
        ranks = visited[step] = tried[won]
        values[step] = found[won]
        if step - values.argmin() > _IDLE_SHARE * steps:
            break
    kept = np.argsort(values, kind="stable")[: min(_RETURNED, np.isfinite(values).sum())]
    return visited[kept].astype(int)


def _by_setting(problem: Problem, terms: np.ndarray) -> np.ndarray:
    """From terms by side, part, case and group to their sums by side and setting."""
    by_beam = terms.reshape(2, 2, -1, problem.beams, problem.groups).sum(axis=2)
    return np.concatenate([by_beam[:, 0].sum(axis=1, keepdims=True), by_beam[:, 1]], axis=1)
