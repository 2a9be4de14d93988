"""Gradient descent on a smooth cost, over continuous amplitudes and phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.continuous.derivatives import CostOf, LocalModel, MaskCost, polar_gradient
from beamctl.synthesis.continuous.quasi_newton import minimise
from beamctl.synthesis.continuous.smoothing import Smoothing
from beamctl.synthesis.problem import Grid, Problem

# Multiples of the Newton step, each of which costs a scoring. With 0, the cost never rises.
_STEP_LENGTHS = np.array([2.2, 1.0, 0.4, 0.1, 0.0])
# By the length that won: a long step shows that the model holds, and a short one that it does not.
_DAMPING_CHANGE = np.array([0.2, 0.3, 1.5, 5.0, 20.0])
# Schedules are short, so the first step counts: less overshoots, and more crawls.
_FIRST_DAMPING = 10
# Outside this range the system is near singular, or the damping takes too many steps to return.
_DAMPING_RANGE = (1e-3, 1e9)
# A share of the strongest weight's damping. Without it, a silent element's phase would have none.
_LEAST_PHASE_DAMPING = 1e-4
# Covers the rounding of a Hessian that was summed in single precision. More shortens the steps.
_DIAGONAL_LOADING = 1e-6
# Dwarfs any real curvature, so that a pinned setting drops out of the system.
_PINNED_CURVATURE = 1e18
# Amplitudes this near an end count as on it. Nearer, and steps are spent pushing at the end.
_NEAR_HIGHEST, _NEAR_LOWEST = 0.999, 1.001
# An attenuator that reaches under this passes for one that reaches zero. Higher flatters it.
_NEARLY_SILENT = 0.1
# At zero a weight has no phase to descend by.
_LEAST_AMPLITUDE = 1e-6

# Up to this many entries in a beam's Hessian products, Newton steps reach an optimum sooner.
_MOST_FOR_NEWTON = 4e6
# So many quasi-Newton steps get about as far as one Newton step.
_QUASI_NEWTON_STEPS = 25
# A share of the strongest weight. Smaller lets the phases of weak elements swing wildly.
_LEAST_PHASE_SCALE = 0.05


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The continuous problem, with amplitudes between `lowest` and `highest`."""

    problem: Problem
    grid: Grid
    lowest: FloatArray
    highest: FloatArray
    held: BoolArray | None = None
    """Settings that stay as they are, by candidate."""
    scale: FloatArray | None = None
    """The gain of the phase states that are held, by candidate."""

    @classmethod
    def of(cls, problem: Problem, grid: Grid | None = None) -> "Relaxation":
        """Over the attenuators' whole range, by default on the working grid as it is now."""
        lowest, highest = problem.amplitudes[:, 0], problem.amplitudes[:, -1]
        return cls(problem, grid or problem.working, lowest, highest)

    def holding(
        self, polar: FloatArray, held: BoolArray, *, through_zero: bool = False
    ) -> "Relaxation":
        """With `through_zero`, a held phase may still flip, as its amplitude changes sign."""
        turns = self.problem.factors(self.problem.nearest(polar))[1]
        lowest = self.lowest
        if through_zero:
            lowest = np.where(lowest < _NEARLY_SILENT, 0, lowest)
        return replace(
            self, lowest=lowest, held=held, scale=np.where(held[:, 1:], np.abs(turns), 1)
        )

    def weights(self, polar: FloatArray) -> ComplexArray:
        return self.problem.weights_near(polar, self._scale(polar))

    def turns(self, polar: FloatArray) -> ComplexArray:
        return self.problem.turns_near(polar, self._scale(polar))

    def mask_cost(self, smoothing: Smoothing) -> CostOf:
        return partial(MaskCost, self.grid, smoothing)

    def fixed(self, polar: FloatArray) -> BoolArray:
        """Settings that are held, or that have no choice."""
        held = np.zeros(polar.shape, bool) if self.held is None else self.held
        return held | self.problem.without_choice

    def cost(self, polar: FloatArray, smoothing: Smoothing) -> LocalModel:
        """`polar` may hold several trials of each candidate, one whole batch after another."""
        return LocalModel(self.problem, self.grid, polar, smoothing, self._scale(polar))

    def cost_db(self, polar: FloatArray, smoothing: Smoothing) -> FloatArray:
        return DB * self.cost(polar, smoothing).value

    def pinned(self, polar: FloatArray, gradient: FloatArray) -> BoolArray:
        """Settings that are held, or that press against the end of their range."""
        pinned = self.fixed(polar)
        amplitudes, slope = polar[:, 0], gradient.reshape(polar.shape)[:, 0]
        pinned[:, 0] |= (amplitudes >= self.highest * _NEAR_HIGHEST) & (slope <= 0)
        pinned[:, 0] |= (amplitudes <= self.lowest * _NEAR_LOWEST) & (slope >= 0)
        return pinned

    def moved(self, polar: FloatArray, step: FloatArray) -> FloatArray:
        """Steps along straight lines in the complex plane, so a weight can pass through zero."""
        amplitudes = polar[..., :1, :]
        along = amplitudes + step[..., :1, :]
        if self.problem.without_choice[1, 0]:
            along = np.maximum(along, 0)
        turn = np.arctan2(amplitudes * step[..., 1:, :], along)
        along = np.abs(along)
        if self.held is None or not self.held[:, 0].any():
            # A common gain leaves the pattern alone and lowers the loss.
            along /= np.clip((along / self.highest).max(axis=-1, keepdims=True), 1e-9, 1)
        along = np.clip(along, np.maximum(self.lowest, _LEAST_AMPLITUDE), self.highest)
        return np.concatenate([along, polar[..., 1:, :] + turn], axis=-2)

    def _scale(self, polar: FloatArray) -> FloatArray | float:
        return 1.0 if self.scale is None else np.resize(self.scale, polar[:, 1:].shape)


def suits_newton(problem: Problem) -> bool:
    rows = max(len(beam.constant) for beam in problem.coarse)
    return max(rows * problem.groups**2, problem.size**3 / 8) <= _MOST_FOR_NEWTON


def descend(
    relaxation: Relaxation,
    polar: FloatArray,
    schedule: Sequence[Smoothing],
    step_share: float = 1.0,
    damping: float = _FIRST_DAMPING,
) -> tuple[FloatArray, FloatArray]:
    """One step down each cost of the schedule. Returns the candidates and their last costs.

    `step_share` cuts short the many small steps that stand for one on a large array.
    """
    if suits_newton(relaxation.problem):
        return _newton(relaxation, polar, schedule, damping)
    polar = polar.copy()
    values: FloatArray = np.zeros(len(polar))
    for smoothing, repeats in groupby(schedule):
        steps = int(step_share * _QUASI_NEWTON_STEPS * len(list(repeats)))
        polar, values = quasi_newton(relaxation, polar, relaxation.mask_cost(smoothing), steps)
    return polar, values


def _newton(
    relaxation: Relaxation, polar: FloatArray, schedule: Sequence[Smoothing], damping: float
) -> tuple[FloatArray, FloatArray]:
    """Levenberg-Marquardt on the whole batch, trying several step lengths at once."""
    count, size = len(polar), relaxation.problem.size
    each, diagonal = np.arange(count), np.arange(size)
    dampings, values = np.full(count, float(damping)), np.zeros(count)
    for smoothing in schedule:
        gradient, hessian = relaxation.cost(polar, smoothing).quadratic()
        squares = polar[:, :1] ** 2 + 1e-12
        metric = np.ones(polar.shape)
        metric[:, 1:] = squares + _LEAST_PHASE_DAMPING * squares.max(axis=-1, keepdims=True)
        metric *= dampings[:, None, None] / squares.sum(axis=-1, keepdims=True)
        pinned = relaxation.pinned(polar, gradient).reshape(count, size)
        hessian[:, diagonal, diagonal] *= 1 + _DIAGONAL_LOADING + _PINNED_CURVATURE * pinned
        hessian[:, diagonal, diagonal] += metric.reshape(count, size) + _PINNED_CURVATURE * pinned
        step = np.where(pinned, 0, -np.linalg.solve(hessian, gradient[..., None])[..., 0])
        steps = _STEP_LENGTHS[:, None, None, None] * step.reshape(polar.shape)
        trials = relaxation.moved(polar, steps)
        tried = relaxation.cost(trials.reshape(-1, *polar.shape[1:]), smoothing).value
        tried = tried.reshape(-1, count)
        best = tried.argmin(axis=0)
        polar, values = trials[best, each], tried[best, each]
        dampings = np.clip(dampings * _DAMPING_CHANGE[best], *_DAMPING_RANGE)
    return polar, values


def quasi_newton(
    relaxation: Relaxation, polar: FloatArray, cost_of: CostOf, steps: int
) -> tuple[FloatArray, FloatArray]:
    count = len(polar)
    # A phase counts for as much as it moves its weight.
    scaling = np.ones(polar.shape, np.float32)
    strongest = polar[:, :1].max(axis=-1, keepdims=True)
    scaling[:, 1:] = np.maximum(polar[:, :1], _LEAST_PHASE_SCALE * strongest)
    scaling /= strongest
    low, high = np.full(polar.shape, -np.inf), np.full(polar.shape, np.inf)
    low[:, 0], high[:, 0] = relaxation.lowest, relaxation.highest
    low, high = np.where(relaxation.fixed(polar), polar, [low, high])

    def evaluate(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        there = points.reshape(polar.shape) / scaling
        turns, amplitudes = relaxation.turns(there), there[:, :1]
        cost = cost_of(turns * amplitudes)
        gradient = polar_gradient(relaxation.problem, amplitudes, cost.pulls() * turns)
        return cost.value, (gradient / scaling).astype(np.float32).reshape(count, -1)

    flat = ((x * scaling).reshape(count, -1) for x in (polar, low, high))
    points, values = minimise(evaluate, next(flat), next(flat), next(flat), steps)
    polar = np.clip(points.reshape(polar.shape) / scaling, low, high)
    return relaxation.moved(polar, np.zeros(polar.shape)), values
