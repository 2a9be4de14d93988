"""Smooth stand-ins for the cost, as functions of each row's excess over its limit.

`SoftMinimax` leads a descent to the continuous optimum. `LogBarrier` leads it to the middle of the
region that reaches a given margin, which is the best place to round from.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.constraints import DB, Constraints

# The floor keeps clear of subnormal numbers, which are a hundred times slower.
_LEAST_EXPONENT = -25
# Above 1 dB a penalty is at most this over the temperature, so that a start can cross ridges.
_HOT_PENALTY_DB = 25
# The barrier turns into a parabola this close to a limit, so that it is defined on both sides.
_BARRIER_END = -0.004
# A softer reference eats into the allowed ripple, and a sharper one jumps from row to row.
_RIPPLE_PER_TOP_TEMPERATURE = 40


class Terms(Protocol):
    """A smooth cost by candidate, and its derivatives by one case's excesses."""

    value: FloatArray
    coupling: tuple[float, float]
    """c in the Hessian's terms −c·g·gᵀ, where g is the hard or the margin rows' gradient."""

    def slope(self, case: int) -> FloatArray: ...

    def curvature(self, case: int) -> FloatArray: ...


class Smoothing(Protocol):
    def top_temperature(self, beam: Constraints) -> float:
        """How softly the reference level follows the highest top row."""

    def __call__(self, beams: Sequence[Constraints], excess: list[FloatArray]) -> Terms: ...


def soft_max(
    values: FloatArray, temperature: float, least: float = -np.inf
) -> tuple[FloatArray, FloatArray]:
    """τ ln Σ exp(x/τ) over the last axis and `least`, and each value's share of it."""
    highest = values.max(axis=-1, keepdims=True, initial=least)
    shares = values - highest
    shares *= 1 / temperature
    np.exp(np.maximum(shares, _LEAST_EXPONENT, out=shares), out=shares)
    total = shares.sum(axis=-1, keepdims=True) + np.exp((least - highest) / temperature)
    shares *= 1 / total
    return (highest + temperature * np.log(total))[..., 0], shares


@dataclass(frozen=True)
class SoftMinimax:
    """Every maximum made soft: like least squares when hot, and the true cost when cold."""

    temperature_db: float
    multiplier: float = 1.0
    """On the cost of broken hard limits."""
    room_db: float = 0.0
    """Of that cost, to be kept clear of each hard limit."""
    has_sharp_reference: bool = False
    """For limits so near the reference that a soft one would hide them. No descent could follow
    it, but a walk among codes can."""

    def penalty(self, beam: Constraints) -> FloatArray:
        if self.temperature_db <= 1:
            return beam.penalty
        return np.minimum(beam.penalty, _HOT_PENALTY_DB / self.temperature_db)

    def top_temperature(self, beam: Constraints) -> float:
        penalty = self.penalty(beam)
        steepest = penalty.max() if self.has_sharp_reference else penalty[0]
        return self.temperature_db / DB / float(steepest)

    def __call__(self, beams: Sequence[Constraints], excess: list[FloatArray]) -> "SoftTerms":
        return SoftTerms(self, beams, excess)


class SoftTerms:
    def __init__(
        self, smoothing: SoftMinimax, beams: Sequence[Constraints], excess: list[FloatArray]
    ) -> None:
        self._temperature = temperature = smoothing.temperature_db / DB
        self._multiplier = smoothing.multiplier
        self._penalties = [smoothing.penalty(beam) for beam in beams]
        self._hard, self._sides = [], []
        for beam, over, penalty in zip(beams, excess, self._penalties, strict=True):
            self._hard.append(
                soft_max(over[:, : beam.hard_end] * penalty, temperature, -smoothing.room_db / DB)
            )
            self._sides.append(soft_max(over[:, beam.hard_end :], temperature, beam.floor))
        worst, self._shares = self._sides[0][0], None
        if len(beams) > 1:
            worst, self._shares = soft_max(np.stack([v for v, _ in self._sides], 1), temperature)
        self.value: FloatArray = worst + self._multiplier * sum(v for v, _ in self._hard)
        # The exact coupling, 1/τ, can leave the Hessian indefinite.
        coupling = max(0.95 / temperature - 0.5, 0)
        self.coupling = coupling / self._multiplier, coupling

    @property
    def pressure(self) -> FloatArray:
        """By candidate, the share of the multiplier that it takes to hold the hard limits."""
        return np.asarray(np.max([shares.sum(axis=1) for _, shares in self._hard], axis=0))

    def slope(self, case: int) -> FloatArray:
        hard, sides = self._hard[case][1], self._sides[case][1]
        if self._shares is not None:
            sides = sides * self._shares[:, case, None]
        return np.concatenate([hard * (self._multiplier * self._penalties[case]), sides], axis=1)

    def curvature(self, case: int) -> FloatArray:
        curvature, penalty = self.slope(case) / self._temperature, self._penalties[case]
        curvature[:, : len(penalty)] *= penalty
        return curvature


@dataclass(frozen=True, eq=False)
class LogBarrier:
    """−Σ ln(1 − power / limit): least at the analytic centre of all that reaches `margin_db`."""

    margin_db: FloatArray
    """By candidate."""
    room_db: float = 0.0
    """As for `SoftMinimax`."""

    def top_temperature(self, beam: Constraints) -> float:
        return min(float(beam.drop.min()), 0.4) / _RIPPLE_PER_TOP_TEMPERATURE

    def __call__(self, beams: Sequence[Constraints], excess: list[FloatArray]) -> Terms:
        margins = np.resize(self.margin_db / DB, len(excess[0])).astype(np.float32)
        for beam, over in zip(beams, excess, strict=True):
            over[:, : beam.hard_end] += self.room_db / DB / beam.penalty
            over[:, beam.hard_end :] += margins[:, None]
        return _BarrierTerms(excess)


class _BarrierTerms:
    coupling = 0.0, 0.0

    def __init__(self, excess: list[FloatArray]) -> None:
        self.value: FloatArray = np.zeros(len(excess[0]))
        self._slopes, self._curvatures = [], []
        for over in excess:
            inside = np.maximum(np.minimum(over, _BARRIER_END), _LEAST_EXPONENT)
            past = np.maximum(over - inside, 0)
            room = 1 - np.exp(inside)
            slope = (1 - room) / room
            curvature = slope / room
            self.value += (past * (slope + past * curvature / 2) - np.log(room)).sum(axis=1)
            self._slopes.append(slope + past * curvature)
            self._curvatures.append(curvature)

    def slope(self, case: int) -> FloatArray:
        return np.array(self._slopes[case])

    def curvature(self, case: int) -> FloatArray:
        return np.array(self._curvatures[case])
