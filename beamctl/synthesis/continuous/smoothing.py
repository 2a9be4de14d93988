"""Smooth stand-ins for the cost, as functions of each row's level over its beam's reference.

`SoftMinimax` leads a descent to the continuous optimum. `LogBarrier` leads it to the middle of the
region that reaches a given margin, which is the best place to round from.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.constraints import DB, Constraints

# The barrier turns into a parabola this close to a limit, so that it is defined on both sides.
# Closer makes the parabola so steep that one broken row rules the step.
_BARRIER_END = -0.004
# The floor keeps clear of subnormal numbers, which are a hundred times slower.
_LEAST_EXPONENT = -25
# Above any real penalty, so that it caps none.
_UNCAPPED = 1e9
# The exact coupling, 1/τ, can leave the Hessian indefinite. Taking more off shortens the steps.
_COUPLING_SHARE, _COUPLING_OFFSET = 0.95, 0.5
# A softer reference eats into the allowed ripple, and a sharper one jumps from row to row.
_RIPPLE_PER_TOP_TEMPERATURE = 40
# In log power. Where the ripple is wide, a softer reference would overstate every margin.
_MOST_TOP_TEMPERATURE = 0.01
# In log power, and about the noise of single precision.
_SHARP_TOP_TEMPERATURE = 1e-6


@dataclass(eq=False)
class Terms:
    """A cost's derivatives by each row's excess over its limit, by candidate and row."""

    slope: FloatArray
    curvature: FloatArray


class Smoothing(Protocol):
    @property
    def coupling(self) -> float:
        """c in the Hessian's term −c·g·gᵀ, where g is the gradient of one soft maximum."""

    def top_temperature(self, beam: Constraints) -> float:
        """How softly the reference level follows the highest top row."""

    def __call__(
        self, beams: Sequence[Constraints], excess: list[FloatArray]
    ) -> tuple[FloatArray, list[Terms]]:
        """The cost by candidate, and each beam's derivatives."""


def soft_max(values: FloatArray, temperature: float) -> tuple[FloatArray, FloatArray]:
    """τ ln Σ exp(x/τ) over the last axis, and each value's share of it."""
    highest = values.max(axis=-1, keepdims=True)
    shares = values - highest
    shares *= 1 / temperature
    np.exp(np.maximum(shares, _LEAST_EXPONENT, out=shares), out=shares)
    total = shares.sum(axis=-1, keepdims=True)
    shares /= total
    return (highest + temperature * np.log(total))[..., 0], shares


@dataclass(frozen=True)
class SoftMinimax:
    """Every maximum made soft: like least squares when hot, and the true cost when cold."""

    temperature_db: float
    most_penalty: float = _UNCAPPED
    """The most that a hard limit may cost per dB. A low cap lets a descent cross ridges."""

    @property
    def coupling(self) -> float:
        return max(_COUPLING_SHARE * DB / self.temperature_db - _COUPLING_OFFSET, 0)

    def top_temperature(self, beam: Constraints) -> float:
        return self.temperature_db / DB / min(float(beam.penalty[0]), self.most_penalty)

    def __call__(
        self, beams: Sequence[Constraints], excess: list[FloatArray]
    ) -> tuple[FloatArray, list[Terms]]:
        temperature, count = self.temperature_db / DB, len(excess[0])
        sides = np.concatenate([e[:, b.hard_end :] for b, e in zip(beams, excess, strict=True)], 1)
        if np.isfinite(floor := max(beam.floor for beam in beams)):
            sides = np.concatenate([sides, np.full((count, 1), floor, sides.dtype)], 1)
        value, shares = soft_max(sides, temperature) if sides.size else (np.zeros(count), sides)
        terms, start = [], 0
        for beam, over in zip(beams, excess, strict=True):
            penalty = np.minimum(beam.penalty, np.float32(self.most_penalty))
            # The extra zero is the cost while no limit is broken.
            penalised = np.zeros((count, beam.hard_end + 1), np.float32)
            np.multiply(over[:, : beam.hard_end], penalty, out=penalised[:, :-1])
            broken, hard_shares = soft_max(penalised, temperature)
            value = value + broken
            end = start + over.shape[1] - beam.hard_end
            slope = np.concatenate([hard_shares[:, :-1] * penalty, shares[:, start:end]], 1)
            curvature = slope / np.float32(temperature)
            curvature[:, : beam.hard_end] *= penalty
            terms.append(Terms(slope, curvature))
            start = end
        return value, terms


@dataclass(frozen=True)
class SharpReference(SoftMinimax):
    """For limits so near the reference that a soft one would hide them. No descent could follow
    it, but a walk among codes can."""

    def top_temperature(self, beam: Constraints) -> float:
        return _SHARP_TOP_TEMPERATURE


@dataclass(frozen=True)
class LogBarrier:
    """−Σ ln(1 − power / limit): least at the analytic centre of all that reaches `margin_db`."""

    margin_db: float
    coupling = 0.0

    def top_temperature(self, beam: Constraints) -> float:
        return min(float(beam.drop.min()) / _RIPPLE_PER_TOP_TEMPERATURE, _MOST_TOP_TEMPERATURE)

    def __call__(
        self, beams: Sequence[Constraints], excess: list[FloatArray]
    ) -> tuple[FloatArray, list[Terms]]:
        value, terms = np.zeros(len(excess[0])), []
        for beam, over in zip(beams, excess, strict=True):
            over = over.copy()
            over[:, beam.hard_end :] += np.float32(self.margin_db / DB)
            inside = np.clip(over, _LEAST_EXPONENT, _BARRIER_END)
            past = np.maximum(over - inside, 0)
            room = -np.expm1(inside)
            slope = (1 - room) / room
            curvature = slope / room
            value += (past * (slope + past * curvature / 2) - np.log(room)).sum(axis=1, dtype=float)
            terms.append(Terms(slope + past * curvature, curvature))
        return value, terms
