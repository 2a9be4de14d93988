"""The one descent: down a smooth cost that cools, over continuous amplitudes and phases.

Hard limits are held by a multiplier on their penalties. After each cold stage it is set from the
pressure on them, as in the method of multipliers. Small arrays take Newton steps, and large ones
many quasi-Newton steps in the place of each.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.continuous.derivatives import CostOf, LocalModel, MaskCost, polar_gradient
from beamctl.synthesis.continuous.quasi_newton import minimise
from beamctl.synthesis.continuous.smoothing import Smoothing, SoftMinimax, SoftTerms
from beamctl.synthesis.problem import Grid, Problem

# Temperatures. Hot, a start can cross ridges. Cool is near enough to the true cost to rank basins,
# and rounding would undo what a descent gains past cold.
HOT_DB, WARM_DB, COOL_DB, COLD_DB = 6.4, 1.6, 0.4, 0.2
# The share of the multiplier that should be in use. Under a half, the limits hold with some room.
_PRESSURE = 0.4
# Limits that this does not hold cannot be held from there, and more would stall every step.
_MOST_MULTIPLIER = 64
# Multiples of the Newton step, and by what factor the damping changes when each wins.
_STEP_LENGTHS = np.array([2.2, 1.0, 0.4, 0.1, 0.0])
_DAMPING_CHANGE = np.array([0.2, 0.3, 1.5, 5.0, 20.0])
# Descents are short, so the first step counts: less overshoots, and more crawls.
_FIRST_DAMPING = 10.0
# Up to this many entries in a beam's Hessian products, Newton steps reach an optimum sooner.
_MOST_FOR_NEWTON = 5e5
# So many quasi-Newton steps get about as far as one Newton step.
_QUASI_NEWTON_STEPS = 20
# A share of the strongest weight. Smaller lets the phases of weak elements swing wildly.
_LEAST_PHASE_SCALE = 0.05


@dataclass(eq=False)
class Descent:
    problem: Problem
    rows: Grid | None = None
    """By default the problem's working grid, as it is at each moment."""
    multiplier: float = 1.0
    damping: float = _FIRST_DAMPING
    room_db: float = 0.0
    held: BoolArray | None = None
    """Settings that stay as they are, by candidate."""
    scale: FloatArray | None = None
    """The gain of the phase states that are held, by candidate."""

    @property
    def grid(self) -> Grid:
        return self.rows or self.problem.working

    @property
    def has_given_up(self) -> bool:
        """On the hard limits."""
        return self.multiplier >= _MOST_MULTIPLIER

    def holding(self, polar: FloatArray, held: BoolArray) -> "Descent":
        if not (held & ~self.problem.without_choice).any():
            return replace(self, held=None, scale=None, damping=_FIRST_DAMPING)
        turns = self.problem.factors(self.problem.nearest(polar))[1]
        scale = np.where(held[:, 1:], np.abs(turns), 1)
        return replace(self, held=held, scale=scale, damping=_FIRST_DAMPING)

    def cool(self, polar: FloatArray, first_db: float, last_db: float, steps: float) -> FloatArray:
        """So many steps at each temperature, which halves from the first to the last."""
        damping = np.full(len(polar), self.damping)
        for halvings in range(round(np.log2(first_db / last_db)) + 1):
            smoothing = self.smoothing(first_db / 2**halvings)
            polar = self.down(polar, smoothing, steps, damping)
            if smoothing.temperature_db <= 1:
                self.adjust_multiplier(polar, smoothing)
        self.damping = min(float(np.median(damping)), _FIRST_DAMPING)
        return polar

    def adjust_multiplier(self, polar: FloatArray, smoothing: SoftMinimax) -> None:
        model = self.model(polar, smoothing)
        assert isinstance(model.terms, SoftTerms)
        needed = self.multiplier * float(model.terms.pressure[model.value.argmin()]) / _PRESSURE
        self.multiplier = min(max(needed, self.multiplier / 2, 1), _MOST_MULTIPLIER)

    def down(
        self,
        polar: FloatArray,
        smoothing: Smoothing,
        steps: float,
        damping: FloatArray | None = None,
    ) -> FloatArray:
        """`damping` is by candidate, and is changed in place."""
        problem = self.problem
        rows = max(len(beam.constant) for beam in problem.coarse)
        is_large = max(rows * problem.groups**2, problem.size**3 / 8) > _MOST_FOR_NEWTON
        # Gain is won by clipping the tall weights, and a Newton step clips only one more.
        if is_large or (self.grid[0].loss_weight > 0.01 and isinstance(smoothing, SoftMinimax)):
            count = round(steps * _QUASI_NEWTON_STEPS)
            return self.quasi_newton(polar, self.mask_cost(smoothing), count)
        if damping is None:
            damping = np.full(len(polar), float(_FIRST_DAMPING))
        for _ in range(max(round(steps), 1)):
            polar = self._newton_step(polar, smoothing, damping)
        return polar

    def weights(self, polar: FloatArray) -> ComplexArray:
        return self.problem.weights_near(polar, self._scale(polar))

    def smoothing(self, temperature_db: float) -> SoftMinimax:
        return SoftMinimax(temperature_db, self.multiplier, self.room_db)

    def mask_cost(self, smoothing: Smoothing) -> CostOf:
        return partial(MaskCost, self.grid, smoothing)

    def model(self, polar: FloatArray, smoothing: Smoothing) -> LocalModel:
        """`polar` may hold several trials of each candidate, one whole batch after another."""
        return LocalModel(self.problem, self.grid, polar, smoothing, self._scale(polar))

    def cost_db(self, polar: FloatArray, temperature_db: float) -> FloatArray:
        """With a fixed multiplier, so that calls compare."""
        return DB * self.model(polar, SoftMinimax(temperature_db, 1 / _PRESSURE)).value

    def quasi_newton(self, polar: FloatArray, cost_of: CostOf, steps: int) -> FloatArray:
        problem, count, scale = self.problem, len(polar), self._scale(polar)
        # A phase counts for as much as it moves its weight.
        scaling = np.ones(polar.shape, np.float32)
        strongest = polar[:, :1].max(axis=-1, keepdims=True, initial=1e-6)
        scaling[:, 1:] = np.maximum(polar[:, :1], _LEAST_PHASE_SCALE * strongest)
        scaling /= strongest
        low, high = np.full(polar.shape, -np.inf), np.full(polar.shape, np.inf)
        low[:, 0], high[:, 0] = problem.amplitudes[:, 0], problem.amplitudes[:, -1]
        low, high = np.where(self._fixed(polar), polar, [low, high])

        def evaluate(points: FloatArray) -> tuple[FloatArray, FloatArray]:
            there = points.reshape(polar.shape) / scaling
            turns, amplitudes = problem.turns_near(there, scale), there[:, :1]
            cost = cost_of(turns * amplitudes)
            gradient = polar_gradient(problem, amplitudes, cost.pulls() * turns)
            return cost.value, (gradient / scaling).reshape(count, -1)

        flat = ((x * scaling).reshape(count, -1) for x in (polar, low, high))
        points = minimise(evaluate, next(flat), next(flat), next(flat), steps)
        polar = np.clip(points.reshape(polar.shape) / scaling, low, high)
        return self._moved(polar, np.zeros(polar.shape))

    def _newton_step(
        self, polar: FloatArray, smoothing: Smoothing, damping: FloatArray
    ) -> FloatArray:
        """Levenberg-Marquardt on the whole batch, trying several step lengths at once."""
        count, problem = len(polar), self.problem
        gradient, hessian = self.model(polar, smoothing).quadratic()
        squares = polar[:, :1] ** 2 + 1e-12
        metric = np.ones(polar.shape)
        metric[:, 1:] = squares + 1e-4 * squares.max(axis=-1, keepdims=True)
        metric *= damping[:, None, None] / squares.sum(axis=-1, keepdims=True)
        # Settings that press against the end of their range drop out, as the held ones do.
        pinned, slope = self._fixed(polar), gradient[:, : problem.groups]
        pinned[:, 0] |= (polar[:, 0] >= problem.amplitudes[:, -1] * 0.999) & (slope <= 0)
        pinned[:, 0] |= (polar[:, 0] <= problem.amplitudes[:, 0] * 1.001) & (slope >= 0)
        pinned = pinned.reshape(count, -1)
        diagonal = np.einsum("cii->ci", hessian)
        # The Hessian was summed in single precision.
        diagonal += 1e-6 * diagonal + metric.reshape(count, -1) + 1e25 * pinned
        step = np.where(pinned, 0, -np.linalg.solve(hessian, gradient[..., None])[..., 0])
        trials = self._moved(polar, _STEP_LENGTHS[:, None, None, None] * step.reshape(polar.shape))
        tried = self.model(trials.reshape(-1, *problem.shape), smoothing).value
        best = tried.reshape(-1, count).argmin(axis=0)
        damping[:] = np.minimum(np.maximum(damping * _DAMPING_CHANGE[best], 1e-3), 1e9)
        return np.asarray(trials[best, np.arange(count)])

    def _fixed(self, polar: FloatArray) -> BoolArray:
        held = np.zeros(polar.shape, bool) if self.held is None else self.held
        return held | self.problem.without_choice

    def _moved(self, polar: FloatArray, step: FloatArray) -> FloatArray:
        """Steps along straight lines in the complex plane, so a weight can pass through zero."""
        amplitudes, (lowest, highest) = polar[..., :1, :], self.problem.amplitudes.T[[0, -1]]
        along = amplitudes + step[..., :1, :]
        if self.problem.without_choice[1, 0]:
            along = np.maximum(along, 0)
        turn = np.arctan2(amplitudes * step[..., 1:, :], along)
        along = np.abs(along)
        if self.held is None or not self.held[:, 0].any():
            # A common gain leaves the pattern alone and lowers the loss.
            along /= np.minimum((along / highest).max(axis=-1, keepdims=True) + 1e-9, 1)
        # At zero a weight has no phase to descend by.
        along = np.minimum(np.maximum(along, np.maximum(lowest, 1e-6)), highest)
        return np.concatenate([along, polar[..., 1:, :] + turn], axis=-2)

    def _scale(self, polar: FloatArray) -> FloatArray | float:
        return 1.0 if self.scale is None else np.resize(self.scale, polar[:, 1:].shape)
