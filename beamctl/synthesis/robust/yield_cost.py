"""The share of arrays that fail their masks, over fixed draws of the errors, made smooth.

Each row's excess over its limit is counted in its own standard deviations, so that ripple and
sidelobes compare. A draw fails by a smooth step of its worst row. The cost is the log of the odds
of failing, for the worst beam: unlike the share itself, it keeps a slope near 0 and near 100%.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.tolerance import Tolerance
from beamctl.synthesis.constraints import Constraints, Guard, sample_constraints
from beamctl.synthesis.continuous.smoothing import soft_max
from beamctl.synthesis.problem import Problem

# Samples per lobe, over a cut and over an area. Fewer would hide more than the errors move a crest.
_PER_LOBE = (9.0, 4.0)
# In standard deviations: the soft maximum over rows, and the least width of the step.
_ROW_TEMPERATURE, _STEP_WIDTH = 0.12, 0.3
# The step is at least this share of the typical draw's distance from it, so that many draws count.
_WIDTH_PER_DISTANCE = 0.3
# In log odds: the soft maximum over beams. The mean's share keeps the better beams in hand too.
_BEAM_TEMPERATURE, _MEAN_SHARE = 0.1, 0.1
# In standard deviations. Rows this far under the worst still fail a third as often.
_ESTIMATE_TEMPERATURE = 0.5
# A normal tail at three deviations falls by a factor e in a third of one.
_TAIL_TEMPERATURE = 0.3
# In deviations: how far this share of the draws lifts the worst of many sidelobes.
_REACH_QUANTILE, _REACH, _REACH_RANGE = 0.8, 3.0, (2.0, 9.0)
# Draws from which the standard deviations are taken. They need only be right to a tenth.
_SCALING_DRAWS = 64
# Of a limit's amplitude. A row that errors never move must not be divided by zero.
_LEAST_DEVIATION = 1e-5


class YieldCost:
    def __init__(self, problem: Problem, tolerance: Tolerance, rng: np.random.Generator) -> None:
        self._problem, self._tolerance, self._rng = problem, tolerance, rng
        self._group, elements = np.nonzero(problem.members.T >= 0)
        # Tied elements have errors of their own, so here each one is a group.
        alone = problem.members.T[self._group, elements][None]
        per_lobe = problem.affordable(_PER_LOBE)
        self.grid = [
            sample_constraints(
                replace(array, uncertainty=0),
                alone,
                problem.task.masks[b],
                Guard(per_lobe, per_lobe),
                for_gain=False,
            )
            for array, b in problem.cases
        ]
        self._scales: list[FloatArray] = []
        self._estimating: list[FloatArray] = []
        """The scales for an estimate, times the noise at which they were taken."""
        self._widths = np.full(problem.beams, _STEP_WIDTH)

    def draw(self, count: int) -> ComplexArray:
        """Errors by draw and element, in opposite pairs, which favour no direction."""
        half = self._tolerance.errors(len(self._group), (count + 1) // 2, self._rng)
        return np.vstack([half, 1 / half])

    def scale_to(self, weights: ComplexArray) -> None:
        """Sets the standard deviations and the step's width from weights by case and group."""
        errors, self._scales, self._estimating = self.draw(_SCALING_DRAWS), [], []
        for beam, own in zip(self.grid, weights, strict=True):
            level = np.sqrt(beam.power(beam.fields(own[self._group] * errors)))
            deviation = (level / level[:, : beam.tops].max(axis=1, keepdims=True)).std(axis=0)
            deviation[: beam.tops] = np.median(deviation[: beam.tops])
            self._scales.append(1 / np.maximum(deviation, _LEAST_DEVIATION, dtype=np.float32))
            self._estimating.append(_calibrated(beam, self._scales[-1], own[self._group], level))
        worst = self._worst(weights, errors)
        distance = np.abs(np.median(worst, axis=1))
        self._widths = np.maximum(_WIDTH_PER_DISTANCE * distance, _STEP_WIDTH)

    def values(self, weights: ComplexArray, errors: ComplexArray) -> FloatArray:
        """By candidate. Where no slope is needed the maxima are hard, which is quicker."""
        return np.array([self.odds(self._worst(one, errors))[0] for one in weights])

    def never_fails(self, weights: ComplexArray, errors: ComplexArray) -> bool:
        return bool((self._worst(weights, errors) < 0).all())

    def estimates(self, weights: ComplexArray) -> FloatArray:
        """A rough cost by candidate from the nominal patterns alone, to sift many codes by."""
        by_case, wide = [], weights[..., self._group]
        for case, (beam, scale) in enumerate(zip(self.grid, self._scales, strict=True)):
            level = _levels(beam, beam.fields(wide[:, case]))
            excess = _excess(beam, scale, level, level[:, : beam.tops].max(axis=1))
            by_case.append(soft_max(excess, _ESTIMATE_TEMPERATURE)[0])
        return soft_max(np.stack(by_case, axis=1), _ESTIMATE_TEMPERATURE)[0]

    def estimate_with_slope(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """Like `estimates`, with the errors' spread following Σ|w|². A large array can afford so
        few draws that a descent would fit them, and here there are none."""
        wide, cases = weights[:, self._group].astype(np.complex64), []
        for beam, scale, own in zip(self.grid, self._estimating, wide, strict=True):
            noise = _noise(beam, own)
            cases.append(_Case(beam, scale / noise, own[None], _TAIL_TEMPERATURE))
        value, shares = soft_max(np.array([case.worst[0] for case in cases]), _TAIL_TEMPERATURE)
        pulls = np.zeros(weights.shape, np.complex64)
        for case, share, own, out in zip(cases, shares[:, None], wide, pulls, strict=True):
            by_noise = -share * case.mean_excess
            direct = case.pulls(share, by_log_reference=-by_noise)[0]
            np.add.at(out, self._group, direct + by_noise * own.conj() / np.vdot(own, own).real)
        return float(value), pulls

    def odds(self, worst: FloatArray) -> tuple[float, FloatArray]:
        """From each beam's worst excess in each draw: the cost, and its slope by each of them."""
        steps = worst / self._widths[:, None]
        log_fail, log_pass = -np.logaddexp(0, -steps), -np.logaddexp(0, steps)
        (failing, of_failing), (passing, of_passing) = soft_max(log_fail, 1), soft_max(log_pass, 1)
        odds = failing - passing
        highest, shares = soft_max(odds, _BEAM_TEMPERATURE)
        slopes = of_failing * np.exp(log_pass) + of_passing * np.exp(log_fail)
        slopes *= ((shares + _MEAN_SHARE / len(odds)) / self._widths)[:, None]
        return float(highest + _MEAN_SHARE * odds.mean()), slopes

    def with_slope(self, weights: ComplexArray, errors: ComplexArray) -> tuple[float, ComplexArray]:
        """The cost of weights by case and group, and their pulls."""
        problem, wrong = self._problem, weights[:, None, self._group].astype(np.complex64) * errors
        cases = [_Case(*of) for of in zip(self.grid, self._scales, wrong, strict=True)]
        by_case = np.array([case.worst for case in cases]).reshape(-1, problem.beams, len(errors))
        worst, shares = soft_max(np.moveaxis(by_case, 0, -1), _ROW_TEMPERATURE)
        value, slopes = self.odds(worst)
        slopes = (np.moveaxis(shares, -1, 0) * slopes).reshape(len(cases), -1).astype(np.float32)
        pulls = np.zeros(weights.shape, np.complex64)
        for case, slope, out in zip(cases, slopes, pulls, strict=True):
            np.add.at(out, self._group, (case.pulls(slope) * errors).sum(axis=0))
        return value, pulls

    def _worst(self, weights: ComplexArray, errors: ComplexArray) -> FloatArray:
        """By beam and draw."""
        worst = []
        for beam, scale, own in zip(self.grid, self._scales, weights, strict=True):
            level = _levels(beam, beam.fields(own[self._group].astype(np.complex64) * errors))
            worst.append(_excess(beam, scale, level, level[:, : beam.tops].max(axis=1)).max(axis=1))
        return np.asarray(np.reshape(worst, (-1, self._problem.beams, len(errors))).max(axis=0))


class SmoothYield:
    """`YieldCost` around a batch of weights, as a descent takes it."""

    def __init__(
        self,
        with_slope: Callable[[ComplexArray], tuple[float, ComplexArray]],
        weights: ComplexArray,
    ) -> None:
        values, self._pulls = zip(*map(with_slope, weights), strict=True)
        self.value: FloatArray = np.array(values)

    def pulls(self) -> ComplexArray:
        return np.stack(self._pulls)


class _Case:
    """One beam at one frequency, for weights by draw and element."""

    def __init__(
        self,
        beam: Constraints,
        scale: FloatArray,
        weights: ComplexArray,
        temperature: float = _ROW_TEMPERATURE,
    ) -> None:
        self._beam, self._scale, self._fields = beam, scale, beam.fields(weights)
        self._level = _levels(beam, self._fields)
        top = self._level[:, : beam.tops]
        deviation = float(top[0].max() / scale[0])
        self._reference, self._top_shares = soft_max(top, _ROW_TEMPERATURE * deviation)
        self._excess = _excess(beam, scale, self._level, self._reference)
        self.worst, self._shares = soft_max(self._excess, temperature)

    @property
    def mean_excess(self) -> FloatArray:
        """Over the rows that count. It is the slope of `worst` by the log of all scales."""
        return np.asarray(np.einsum("dr,dr->d", self._shares, self._excess))

    def pulls(self, slopes: FloatArray, by_log_reference: FloatArray | float = 0.0) -> ComplexArray:
        """By draw and element, from the cost's slope by each draw's worst excess."""
        tops, by_level = self._beam.tops, self._shares
        by_level *= self._scale
        by_level *= (slopes / self._reference)[:, None]
        by_level[:, :tops] *= -1
        falling = np.einsum("dr,dr->d", by_level, self._level) - by_log_reference
        by_reference = falling / self._reference
        by_level[:, :tops] -= by_reference[:, None] * self._top_shares
        by_level /= self._level
        return self._beam.matrix.back(self._fields.conj() * by_level[:, None])


def _noise(beam: Constraints, weights: ComplexArray) -> float:
    """What the errors' share of the field is in proportion to."""
    reference = _levels(beam, beam.fields(weights[None]))[0, : beam.tops].max()
    return float(np.linalg.norm(weights) / reference)


def _calibrated(
    beam: Constraints, scale: FloatArray, weights: ComplexArray, drawn: FloatArray
) -> FloatArray:
    """Errors move the top's highest level as well as its lowest, and few rows less than many. These
    scales put the reach of each kind of row at the same number of deviations."""
    level = np.vstack([_levels(beam, beam.fields(weights[None])), drawn])
    excess = _excess(beam, scale, level, level[:, : beam.tops].max(axis=1))
    scale = scale.copy()
    for rows in (slice(beam.tops), slice(beam.tops, beam.hard_end), slice(beam.hard_end, None)):
        if len(scale[rows]):
            worst = excess[:, rows].max(axis=1)
            reach = np.quantile(worst[1:], _REACH_QUANTILE) - worst[0]
            scale[rows] *= _REACH / np.clip(reach, *_REACH_RANGE)
    return scale * _noise(beam, weights)


def _levels(beam: Constraints, fields: ComplexArray) -> FloatArray:
    return np.sqrt(beam.power(fields))


def _excess(
    beam: Constraints, scale: FloatArray, level: FloatArray, reference: FloatArray
) -> FloatArray:
    """By draw and row, in standard deviations."""
    excess = level / reference[:, None]
    excess[:, : beam.tops] = 1 + np.exp(-beam.drop / 2) - excess[:, : beam.tops]
    excess -= 1
    excess *= scale
    return excess
