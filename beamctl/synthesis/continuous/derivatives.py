"""A smooth cost's value, gradient and Hessian by amplitude and phase, for a batch of candidates."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.synthesis.continuous.smoothing import Smoothing, soft_max
from beamctl.synthesis.problem import Grid, Problem

# Rows that bend the cost less than this share of the average row are left out of the Hessian.
# Larger is faster, but steps then run into the limits that were left out.
_NEGLIGIBLE = 1e-3


class SmoothCost(Protocol):
    """A cost around a batch of weights, which are by candidate, case and group."""

    value: FloatArray

    def pulls(self) -> ComplexArray:
        """In the weights' shape. The cost changes by the real part of pulls times their change."""


CostOf = Callable[[ComplexArray], SmoothCost]


def polar_gradient(problem: Problem, amplitudes: FloatArray, pulls: ComplexArray) -> FloatArray:
    """In the shape of `polar`, from pulls that have been multiplied by their weights' turns."""
    by_beam = pulls.reshape(len(pulls), -1, problem.beams, problem.groups).sum(axis=1)
    gradient = np.empty((len(pulls), *problem.shape), np.float32)
    gradient[:, 0], gradient[:, 1:] = by_beam.real.sum(axis=1), -by_beam.imag * amplitudes
    return gradient


class MaskCost:
    """The search's cost, made smooth."""

    def __init__(self, grid: Grid, smoothing: Smoothing, weights: ComplexArray) -> None:
        self._grid, self._smoothing, self._samples = grid, smoothing, []
        excesses, gains = [], np.zeros(len(weights))
        for case, beam in enumerate(grid):
            fields = beam.fields(weights[:, case])
            power = beam.power(fields)
            excess = np.log(power)
            reference, shares = excess[:, 0].copy(), np.ones((len(weights), 1), np.float32)
            if beam.tops > 1:
                reference, shares = soft_max(
                    excess[:, : beam.tops], smoothing.top_temperature(beam)
                )
            gain, gain_shares = reference, shares
            if beam.counts_weakest:
                gain, gain_shares = soft_max(
                    -excess[:, : beam.tops], smoothing.top_temperature(beam)
                )
                gain = -gain
            excess -= reference[:, None]
            excess[:, : beam.tops] = -beam.drop - excess[:, : beam.tops]
            self._samples.append((fields, power, shares, gain_shares))
            excesses.append(excess)
            gains += beam.loss_weight * gain.astype(float)
        self.terms = smoothing(grid, excesses)
        self.value: FloatArray = self.terms.value - gains

    def pulls(self) -> ComplexArray:
        pulls = []
        for case, (fields, power, *_) in enumerate(self._samples):
            pull, by_row = self._slopes(case)[0], fields.conj()
            pull /= power
            by_row *= pull[:, None]
            pulls.append(self._grid[case].matrix.back(by_row))
        return 2 * np.stack(pulls, axis=1)

    def _slopes(self, case: int) -> tuple[FloatArray, FloatArray]:
        """The cost's slope by each row's level, and what of it a top row has as the reference."""
        beam, slope = self._grid[case], self.terms.slope(case)
        slope[:, : beam.tops] *= -1
        shares, gain_shares = self._samples[case][2:]
        as_reference = -slope.sum(axis=1, keepdims=True) * shares - beam.loss_weight * gain_shares
        slope[:, : beam.tops] += as_reference
        return slope, as_reference


class LocalModel(MaskCost):
    """That cost to second order, around candidates in polar form. `scale` multiplies their
    weights."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        polar: FloatArray,
        smoothing: Smoothing,
        scale: FloatArray | float,
    ) -> None:
        self._problem, self._amplitudes = problem, polar[:, 0]
        self._turns = problem.turns_near(polar, scale)
        super().__init__(grid, smoothing, self._turns * polar[:, :1].astype(np.float32))

    def quadratic(self) -> tuple[FloatArray, FloatArray]:
        """The gradient and a positive semi-definite Gauss-Newton Hessian, both flattened."""
        problem, count = self._problem, len(self.value)
        groups, diagonal = problem.groups, np.arange(problem.groups)
        gradients = np.zeros((count, 2, *problem.shape))
        hessian = np.zeros((count, problem.size, problem.size))
        blocks = hessian.reshape(count, *problem.shape, *problem.shape)
        # From (Re, Im) of a derivative by weight to derivatives by (amplitude, phase).
        to_polar = np.ones((count, 1, 2 * groups))
        to_polar[:, 0, 1::2] = -self._amplitudes
        for case in range(len(self._grid)):
            b, (pulls, cartesian) = case % problem.beams, self._cartesian(case)
            pulls = pulls * to_polar
            gradients[:, :, 0] += pulls[..., ::2]
            gradients[:, :, 1 + b] += pulls[..., 1::2]
            local: FloatArray = (cartesian * to_polar * to_polar.mT).reshape(
                count, groups, 2, groups, 2
            )
            # Turning a weight that wants to grow pulls it off its best direction.
            local[:, diagonal, 1, diagonal, 1] += np.maximum(
                -pulls[:, 0, ::2] * self._amplitudes, 0
            )
            for i, row in enumerate((0, 1 + b)):
                for j, column in enumerate((0, 1 + b)):
                    blocks[:, row, :, column] += local[:, :, i, :, j]
        flat = gradients.reshape(count, 2, -1)
        hessian -= flat[:, 1:].mT * (flat[:, 1:] * self.terms.coupling[1])
        return flat[:, 0], hessian

    def _cartesian(self, b: int) -> tuple[FloatArray, FloatArray]:
        """A case's whole and margin-only gradients and Hessian, along and across each weight."""
        beam, (fields, power, shares, gain_shares) = self._grid[b], self._samples[b]
        (total, as_reference), curvature = self._slopes(b), self.terms.curvature(b)
        curvature[:, : beam.tops] += np.maximum(as_reference, 0) / self._smoothing.top_temperature(
            beam
        )
        matters = (curvature > _NEGLIGIBLE / curvature.shape[1] ** 0.5).any(axis=0)
        matters[: beam.tops] = True
        kept = np.flatnonzero(matters)
        hard_end = int(np.searchsorted(kept, beam.hard_end))
        fields, power = fields[..., kept, None], power[:, None, kept, None]

        steering = beam.matrix.dense(kept) * self._turns[:, b, None, None]
        slope = steering * (2 * fields.conj() / power)
        slope = slope[:, 0] if slope.shape[1] == 1 else slope.sum(axis=1)
        reference = shares[:, None] @ slope[:, : beam.tops]
        gain = gain_shares[:, None] @ slope[:, : beam.tops]
        slope -= reference
        radial = slope.view(np.float32)
        direct = total[:, None, kept]
        direct[:, 0, : beam.tops] -= as_reference
        hard = direct[..., :hard_end] @ radial[:, :hard_end]
        side = direct[..., hard_end:] @ radial[:, hard_end:]
        rising = np.maximum(total[:, kept], 0)
        hessian = radial.mT @ (radial * (curvature[:, kept] - rising)[..., None])
        hessian -= hard.mT * (hard * np.float32(self.terms.coupling[0]))

        # The field relative to the reference also moves across itself, which always adds power.
        steering -= fields * (reference[:, None] / 2)
        steering *= np.sqrt(2 * rising[:, None, :, None] / power)
        moved = steering.reshape(len(steering), -1, steering.shape[-1]).view(np.float32)
        gram = moved.mT @ moved
        hessian += gram
        hessian[:, ::2, ::2] += gram[:, 1::2, 1::2]
        hessian[:, 1::2, 1::2] += gram[:, ::2, ::2]
        hessian[:, ::2, 1::2] -= gram[:, 1::2, ::2]
        hessian[:, 1::2, ::2] -= gram[:, ::2, 1::2]
        whole = hard + side - beam.loss_weight * gain.view(np.float32)
        return np.concatenate([whole, side], axis=1), hessian
