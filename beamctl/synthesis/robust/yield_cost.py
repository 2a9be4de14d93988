"""The odds that an array with random errors fails its masks, over fixed draws, made smooth.

Each row's excess over its limit is counted in its own standard deviations, so that ripple and
sidelobes compare. A draw fails by a smooth step of its worst row. The cost is the log of the odds
for the worst beam: unlike the share itself, it keeps a slope near 0 and near 100%. A small term for
the sidelobes is added to the odds, so that among equal yields the most margin wins.
"""

from dataclasses import replace

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.tolerance import Tolerance
from beamctl.synthesis.constraints import Constraints, sample_constraints
from beamctl.synthesis.continuous.derivatives import MaskCost
from beamctl.synthesis.continuous.descent import COOL_DB
from beamctl.synthesis.continuous.smoothing import SoftMinimax, soft_max
from beamctl.synthesis.problem import Problem

# Samples per lobe, over a cut and over an area. Fewer would hide more than the errors move a crest.
_PER_LOBE = (9.0, 4.0)
# In standard deviations: the soft maximum over the rows of a draw.
_ROW_TEMPERATURE = 0.12
# In standard deviations. A normal tail at three of them falls by a factor e in this much.
_TAIL = 0.3
# In log odds: the soft maximum over beams. It is also the share of their mean, which keeps the
# better beams in hand.
_BEAM_TEMPERATURE = 0.1
# Sidelobes on their limit count as these odds. Ten dB of margin are then worth one point of yield.
_MARGIN_ODDS = 0.015
# Draws from which the standard deviations are taken. They need only be right to a tenth.
_SCALING_DRAWS = 64


class YieldCost:
    """Weights are by candidate, case and group, and errors by draw and element. Without errors,
    the odds are estimated from the room that the nominal pattern leaves in each row."""

    def __init__(self, problem: Problem, tolerance: Tolerance, rng: np.random.Generator) -> None:
        self.problem, self._tolerance, self._rng = problem, tolerance, rng
        self.group_of, elements = np.nonzero(problem.members.T >= 0)
        # Tied elements have errors of their own, so here each one is a group.
        alone = problem.members.T[self.group_of, elements][None]
        per_lobe, masks = problem.affordable(_PER_LOBE), problem.task.masks
        self.grid = [
            sample_constraints(replace(array, uncertainty=0), alone, masks[b], per_lobe)
            for array, b in problem.cases
        ]
        self.scales: list[FloatArray] = []

    def draw(self, count: int) -> ComplexArray:
        """In opposite pairs, which favour no direction."""
        half = self._tolerance.errors(len(self.group_of), (count + 1) // 2, self._rng)
        return np.vstack([half, 1 / half])

    def scale_to(self, weights: ComplexArray) -> None:
        """Sets the standard deviations from one candidate."""
        errors, self.scales = self.draw(_SCALING_DRAWS), []
        for beam, own in zip(self.grid, weights, strict=True):
            level = np.sqrt(beam.power(beam.fields(own[self.group_of] * errors)))
            deviation = (level / level[:, : beam.tops].max(axis=1, keepdims=True)).std(axis=0)
            deviation[: beam.tops] = np.quantile(deviation[: beam.tops], 0.75)
            # A row that errors never move must not be divided by zero.
            self.scales.append(1 / np.maximum(deviation, 1e-5, dtype=np.float32))

    def values(self, weights: ComplexArray, errors: ComplexArray | None) -> FloatArray:
        """A few candidates at a time, which bounds the memory."""
        pieces = np.array_split(
            weights, len(weights) if errors is not None else 1 + len(weights) // 64
        )
        return np.concatenate([SmoothYield(self, errors, piece).value for piece in pieces])

    def never_fails(self, weights: ComplexArray, errors: ComplexArray) -> bool:
        return bool((SmoothYield(self, errors, weights).worst < 0).all())


class SmoothYield:
    def __init__(self, cost: YieldCost, errors: ComplexArray | None, weights: ComplexArray) -> None:
        self._cost, self._shape = cost, weights.shape
        self._errors = np.ones((1, 1), np.complex64) if errors is None else errors
        temperature = _TAIL if errors is None else _ROW_TEMPERATURE
        wrong = weights[:, :, None, cost.group_of].astype(np.complex64) * self._errors
        self._cases = [
            _Case(beam, scale, wrong[:, n].reshape(-1, wrong.shape[-1]), temperature)
            for n, (beam, scale) in enumerate(zip(cost.grid, cost.scales, strict=True))
        ]
        by_case = np.reshape(
            [case.worst for case in self._cases], (-1, cost.problem.beams, *wrong.shape[::2][:2])
        )
        self.worst, self._of_frequency = soft_max(by_case.transpose(2, 1, 3, 0), temperature)
        """By candidate, beam and draw."""
        # Without draws: a row that has three deviations of room fails about once in a thousand.
        steps = self.worst / _TAIL + (3 if errors is None else 0)
        log_fail, log_pass = -np.logaddexp(0, -steps), -np.logaddexp(0, steps)
        (failing, of_failing), (passing, of_passing) = soft_max(log_fail, 1), soft_max(log_pass, 1)
        odds = failing - passing
        highest, of_beam = soft_max(odds, _BEAM_TEMPERATURE)
        self._slopes = (of_failing * np.exp(log_pass) + of_passing * np.exp(log_fail)) / _TAIL
        self._slopes *= (of_beam + _BEAM_TEMPERATURE * (1 / odds.shape[1] - of_beam))[..., None]
        self._margin = MaskCost(cost.problem.working, SoftMinimax(COOL_DB), weights)
        terms = [
            highest + _BEAM_TEMPERATURE * (odds.mean(axis=1) - highest),
            np.log(_MARGIN_ODDS) + self._margin.value / 2,
        ]
        self.value, self._shares = soft_max(np.stack(terms, axis=1), 1)

    def pulls(self) -> ComplexArray:
        slopes = (self._slopes * self._shares[:, :1, None])[..., None] * self._of_frequency
        slopes = slopes.transpose(3, 1, 0, 2).reshape(len(self._cases), -1).astype(np.float32)
        pulls = self._margin.pulls() * (self._shares[:, 1, None, None] / 2).astype(np.float32)
        for n, (case, slope) in enumerate(zip(self._cases, slopes, strict=True)):
            by_draw = case.pulls(slope).reshape(len(pulls), len(self._errors), -1) * self._errors
            np.add.at(pulls[:, n].T, self._cost.group_of, by_draw.sum(axis=1).T)
        return pulls


class _Case:
    """One beam at one frequency, for weights by array and element."""

    def __init__(
        self, beam: Constraints, scale: FloatArray, weights: ComplexArray, temperature: float
    ) -> None:
        self._beam, self._scale, self._fields = beam, scale, beam.fields(weights)
        self._level, tops = np.sqrt(beam.power(self._fields)), beam.tops
        top = np.log(self._level[:, :tops])
        reference, self._top_shares = soft_max(top, temperature / float(scale[0]))
        self._reference = np.exp(reference)
        excess = self._level / self._reference[:, None]
        excess[:, :tops] = 1 + np.exp(-beam.drop / 2) - excess[:, :tops]
        excess -= 1
        excess *= scale
        self.worst, self._shares = soft_max(excess, temperature)

    def pulls(self, slopes: FloatArray) -> ComplexArray:
        """From the cost's slope by each array's worst excess."""
        tops, by_level = self._beam.tops, self._shares
        by_level *= self._scale
        by_level *= (slopes / self._reference)[:, None]
        by_level[:, :tops] *= -1
        by_log_reference = np.einsum("dr,dr->d", by_level, self._level)
        by_level[:, :tops] -= by_log_reference[:, None] * self._top_shares / self._level[:, :tops]
        by_level /= self._level
        return self._beam.matrix.back(self._fields.conj() * by_level[:, None])
