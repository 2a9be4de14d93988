"""Tabu search among the codes, one step of one setting at a time.

The gradient, and a curvature that is learnt along the way, pick a few moves that promise most. Only
those are scored.
"""

import numpy as np

from beamctl.array.types import ComplexArray, IntArray
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.problem import Problem

# Moves scored at each step. More find a better move, but fewer steps fit into the same time.
_SCORED = 8
# The share of the learnt curvature that each step replaces. Higher follows the noise.
_LEARNING_RATE = 0.1
# A move stays tabu for a random count of steps, up to this and one more for so many settings.
_TENURE, _SETTINGS_PER_TENURE = 4, 24


def walk(
    problem: Problem, cost_of: CostOf, ranks: IntArray, steps: int, rng: np.random.Generator
) -> IntArray:
    """The better states that walkers from `ranks` pass through."""
    count, choices = len(ranks), int((~problem.without_choice).sum())
    each, scored = np.arange(count), min(_SCORED, choices)
    tabu_until, curvature = np.zeros((count, 2, *problem.shape), int), np.zeros((count, 1, 1, 1))
    visited, values = np.empty((steps, *ranks.shape), np.uint16), np.empty((steps, count))
    for step in range(steps):
        moved = problem.stepped(ranks[:, None], np.array([-1, 1])[:, None, None])
        barred = (moved == ranks[:, None]) | (tabu_until > step)
        barred[:, 1] |= moved[:, 1] == moved[:, 0]
        here, changes = cost_of(problem.weights(ranks)), _weight_changes(problem, ranks, moved)
        slopes = _by_setting(problem, (changes * here.pulls()[:, None, None]).real)
        squares = _by_setting(problem, np.abs(changes) ** 2 * problem.strengths)
        promised = np.where(barred, np.inf, slopes + curvature * squares).reshape(count, -1)
        best = promised.argpartition(scored - 1)[:, :scored]
        side, row, group = np.unravel_index(best, moved.shape[1:])
        at, tried = (each[:, None], side, row, group), np.repeat(ranks[:, None], scored, axis=1)
        tried[each[:, None], np.arange(scored), row, group] = moved[at]
        found = cost_of(problem.weights(tried.reshape(-1, *problem.shape))).value.reshape(count, -1)
        seen = (found - here.value[:, None] - slopes[at]).sum(1) / (squares[at].sum(1) + 1e-30)
        curvature += max(_LEARNING_RATE, 1 / (step + 1)) * (seen[:, None, None, None] - curvature)
        won = each, np.where(barred[at], np.inf, found).argmin(axis=1)
        # A 1-bit phase has only the first side, which is also its way back.
        back = np.where((row[won] > 0) & problem.has_one_phase_bit, 0, 1 - side[won])
        tenures = rng.integers(_TENURE + choices // _SETTINGS_PER_TENURE, size=count)
        tabu_until[each, back, row[won], group[won]] = step + 2 + tenures
        ranks = visited[step] = tried[won]
        values[step] = found[won]
    kept = values.argsort(axis=None, kind="stable")[: _SCORED**2]
    return visited.reshape(-1, *problem.shape)[kept].astype(int)


def _weight_changes(problem: Problem, ranks: IntArray, moved: IntArray) -> ComplexArray:
    """What each move does to its group's weight: by candidate, side, part, case and group."""
    alone = np.stack([moved, moved], axis=2)
    alone[:, :, 0, 1:], alone[:, :, 1, 0] = ranks[:, None, 1:], ranks[:, None, 0]
    return np.asarray(problem.weights(alone) - problem.weights(ranks)[:, None, None])


def _by_setting(problem: Problem, terms: np.ndarray) -> np.ndarray:
    """From terms by candidate, side, part, case and group to their sums by setting."""
    by_beam = terms.reshape(len(terms), 2, 2, -1, problem.beams, problem.groups).sum(axis=3)
    return np.concatenate([by_beam[:, :, 0].sum(axis=2, keepdims=True), by_beam[:, :, 1]], axis=2)
