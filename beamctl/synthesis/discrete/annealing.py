"""Coarse phases by a pull toward their codes that grows, while the descent goes on.

A top has many shapes of nearly equal margin. A tree sees only one of them, but this slides along
them to one whose strong weights lie on codes.
"""

from functools import partial

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.synthesis.continuous.derivatives import CostOf
from beamctl.synthesis.continuous.descent import WARM_DB, Descent
from beamctl.synthesis.continuous.smoothing import SoftMinimax
from beamctl.synthesis.problem import Problem

# In log power, for phases that lie anywhere. The first is hardly felt, and the last holds them.
_PULLS = np.geomspace(0.2, 30, 10)
# At each pull. More fresh starts gain more than more steps do.
_STEPS = 30


def anneal_phases(problem: Problem, polar: FloatArray) -> FloatArray:
    """The candidates, with their phases almost on codes."""
    descent = Descent(problem)
    for pull in _PULLS:
        shift = np.angle(problem.factors(problem.nearest(polar))[0])
        cost_of = partial(_Pulled, problem, descent.mask_cost(SoftMinimax(WARM_DB)), pull, shift)
        polar = descent.quasi_newton(polar, cost_of, _STEPS)
    return polar


class _Pulled:
    """A cost, plus `pull` times the mean of 1 − cos(2π · place) over the weights' power."""

    def __init__(
        self,
        problem: Problem,
        cost_of: CostOf,
        pull: float,
        shift: FloatArray,
        weights: ComplexArray,
    ) -> None:
        self._cost, own = cost_of(weights), weights[:, : problem.beams]
        turns = (2 * np.pi * problem.phase_places(np.angle(own) - shift)).astype(np.float32)
        shares, astray = np.abs(own) ** 2, 1 - np.cos(turns)
        shares /= shares.sum(axis=-1, keepdims=True)
        mean = (shares * astray).sum(axis=-1, keepdims=True)
        self.value: FloatArray = self._cost.value + pull * mean.sum(axis=(1, 2))
        by_log = 2 * (astray - mean) - 1j * problem.turns.shape[1] * np.sin(turns)
        self._pulls = pull * shares * by_log / (own + 1e-12)

    def pulls(self) -> ComplexArray:
        pulls = self._cost.pulls()
        pulls[:, : self._pulls.shape[1]] += self._pulls
        return pulls
