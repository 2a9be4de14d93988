"""Gradient descent on a smooth cost, over continuous amplitudes and phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.synthesis.continuous.derivatives import LocalModel
from beamctl.synthesis.continuous.smoothing import Smoothing
from beamctl.synthesis.problem import Problem, from_polar

_LENGTHS = np.array([2.2, 1.0, 0.4, 0.1, 0.0])
_DAMPING_CHANGE = np.array([0.2, 0.3, 1.5, 5.0, 20.0])
# Above this many settings, a dozen quasi-Newton steps are cheaper than one Hessian.
_MOST_FOR_NEWTON = 1100
_QUASI_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The continuous problem, with amplitudes between `lowest` and `highest`."""

    problem: Problem
    lowest: FloatArray
    highest: FloatArray
    held: BoolArray | None = None
    """Settings that stay as they are, by candidate."""
    scale: FloatArray | None = None
    """The gain of the phase states that are held, by candidate."""

    def holding(
        self, polar: FloatArray, held: BoolArray, *, through_zero: bool = False
    ) -> "Relaxation":
        """With `through_zero`, a held phase may still flip, as its amplitude changes sign."""
        turns = self.problem.factors(self.problem.nearest(polar))[1]
        lowest = np.where(self.lowest < 0.1, 0, self.lowest) if through_zero else self.lowest
        return replace(
            self, lowest=lowest, held=held, scale=np.where(held[:, 1:], np.abs(turns), 1)
        )

    def weights(self, polar: FloatArray) -> ComplexArray:
        return from_polar(polar) * self._scale(polar)

    def cost(self, polar: FloatArray, smoothing: Smoothing) -> LocalModel:
        """`polar` may hold several trials of each candidate, one whole batch after another."""
        return LocalModel(self.problem, polar, smoothing, self._scale(polar))

    def pinned(self, polar: FloatArray, gradient: FloatArray) -> BoolArray:
        """Settings that are held, or that press against the end of their range."""
        pinned = np.zeros(polar.shape, bool) if self.held is None else self.held.copy()
        amplitudes, slope = polar[:, 0], gradient.reshape(polar.shape)[:, 0]
        pinned[:, 0] |= (amplitudes >= self.highest * 0.999) & (slope <= 0)
        pinned[:, 0] |= (amplitudes <= self.lowest * 1.001) & (slope >= 0)
        return pinned

    def moved(self, polar: FloatArray, step: FloatArray) -> FloatArray:
        """Steps along straight lines in the complex plane, so a weight can pass through zero."""
        amplitudes = polar[..., :1, :]
        along = amplitudes + step[..., :1, :]
        turn = np.arctan2(amplitudes * step[..., 1:, :], along)
        along = np.abs(along)
        if self.held is None or not self.held[:, 0].any():
            # A common gain leaves the pattern alone and lowers the loss.
            along /= np.clip((along / self.highest).max(axis=-1, keepdims=True), 1e-9, 1)
        along = np.clip(along, np.maximum(self.lowest, 1e-6), self.highest)
        return np.concatenate([along, polar[..., 1:, :] + turn], axis=-2)

    def _scale(self, polar: FloatArray) -> FloatArray | float:
        return 1.0 if self.scale is None else np.resize(self.scale, polar[:, 1:].shape)


def descend(
    relaxation: Relaxation, polar: FloatArray, schedule: Sequence[Smoothing], damping: float = 10
) -> tuple[FloatArray, FloatArray]:
    """One step down each cost of the schedule. Returns the candidates and their last costs."""
    if relaxation.problem.size <= _MOST_FOR_NEWTON:
        return _newton(relaxation, polar, schedule, damping)
    polar, values = polar.copy(), np.zeros(len(polar))
    for smoothing, repeats in groupby(schedule):
        steps = _QUASI_NEWTON_STEPS * len(list(repeats))
        for n in range(len(polar)):
            one = relaxation
            if relaxation.held is not None:
                one = relaxation.holding(polar[[n]], relaxation.held[[n]])
            polar[n], values[n] = _quasi_newton(one, polar[n], smoothing, steps)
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
        metric[:, 1:] = squares + 1e-4 * squares.max(axis=-1, keepdims=True)
        metric *= dampings[:, None, None] / squares.sum(axis=-1, keepdims=True)
        pinned = relaxation.pinned(polar, gradient).reshape(count, size)
        hessian[:, diagonal, diagonal] *= 1 + 1e-6 + 1e18 * pinned
        hessian[:, diagonal, diagonal] += metric.reshape(count, size) + 1e18 * pinned
        step = np.where(pinned, 0, -np.linalg.solve(hessian, gradient[..., None])[..., 0])
        trials = relaxation.moved(polar, _LENGTHS[:, None, None, None] * step.reshape(polar.shape))
        tried = relaxation.cost(trials.reshape(-1, *polar.shape[1:]), smoothing).value
        tried = tried.reshape(-1, count)
        best = tried.argmin(axis=0)
        polar, values = trials[best, each], tried[best, each]
        dampings = np.clip(dampings * _DAMPING_CHANGE[best], 1e-3, 1e9)
    return polar, values


def _quasi_newton(
    relaxation: Relaxation, polar: FloatArray, smoothing: Smoothing, steps: int
) -> tuple[FloatArray, float]:
    # Imported here: it takes longer to load than a small search takes to run.
    from scipy.optimize import Bounds, minimize

    # A phase counts for as much as it moves its weight.
    reach = np.ones(polar.shape)
    reach[1:] = np.maximum(polar[0], 0.05 * polar[0].max())
    low, high = np.full(polar.shape, -np.inf), np.full(polar.shape, np.inf)
    low[0], high[0] = relaxation.lowest, relaxation.highest
    if relaxation.held is not None:
        low, high = np.where(relaxation.held[0], polar, [low, high])

    def cost(flat: FloatArray) -> tuple[float, FloatArray]:
        model = relaxation.cost((flat.reshape(polar.shape) / reach)[None], smoothing)
        return float(model.value[0]), (model.gradient()[0] / reach).ravel()

    found = minimize(
        cost,
        (polar * reach).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds((low * reach).ravel(), (high * reach).ravel()),
        options={"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30, "ftol": 0, "gtol": 0},
    )
    return found.x.reshape(polar.shape) / reach, float(found.fun)
