"""Smooth stand-ins for the cost, as functions of each row's level over its beam's reference.

`Softened` leads a descent to the continuous optimum. `Centred` leads it to the middle of the
region that reaches a given margin, which is the best place to round from.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.constraints import DB, Constraints

# The barrier turns into a parabola this close to a limit, so that it is defined on both sides.
_BARRIER_END = -0.004


@dataclass(eq=False)
class Terms:
    """A cost's derivatives by each row's excess over its limit, by candidate and row."""

    slope: FloatArray
    bend: FloatArray


class Smoothing(Protocol):
    @property
    def coupling(self) -> float:
        """c in the Hessian's term −c·g·gᵀ, where g is the gradient of one soft maximum."""

    def top_temperature(self, rows: Constraints) -> float:
        """How softly the reference level follows the highest top row."""

    def __call__(
        self, rows: list[Constraints], excess: list[FloatArray]
    ) -> tuple[FloatArray, list[Terms]]:
        """The cost by candidate, and each beam's derivatives."""


def soft_max(values: FloatArray, temperature: float) -> tuple[FloatArray, FloatArray]:
    """τ ln Σ exp(x/τ) over the last axis, and each value's share of it."""
    highest = values.max(axis=-1, keepdims=True)
    shares = values - highest
    shares *= 1 / temperature
    # The floor keeps clear of subnormal numbers, which are a hundred times slower.
    np.exp(np.maximum(shares, -25, out=shares), out=shares)
    total = shares.sum(axis=-1, keepdims=True)
    shares /= total
    return (highest + temperature * np.log(total))[..., 0], shares


@dataclass(frozen=True)
class Softened:
    """Every maximum made soft: like least squares when hot, and the true cost when cold."""

    temperature_db: float
    stiffness: float = 1e9
    """The most that a hard limit may cost per dB. Pliant limits let a descent cross ridges."""

    @property
    def coupling(self) -> float:
        return max(0.95 * DB / self.temperature_db - 0.5, 0)

    def top_temperature(self, rows: Constraints) -> float:
        return self.temperature_db / DB / min(float(rows.stiffness[0]), self.stiffness)

    def __call__(
        self, rows: list[Constraints], excess: list[FloatArray]
    ) -> tuple[FloatArray, list[Terms]]:
        temperature, count = self.temperature_db / DB, len(excess[0])
        sides = np.concatenate([e[:, r.hard_end :] for r, e in zip(rows, excess, strict=True)], 1)
        value, shares = soft_max(sides, temperature) if sides.size else (np.zeros(count), sides)
        terms, start = [], 0
        for beam, over in zip(rows, excess, strict=True):
            stiffness = np.minimum(beam.stiffness, np.float32(self.stiffness))
            # The extra zero is the cost while no limit is broken.
            priced = np.zeros((count, beam.hard_end + 1), np.float32)
            np.multiply(over[:, : beam.hard_end], stiffness, out=priced[:, :-1])
            broken, hard_shares = soft_max(priced, temperature)
            value = value + broken
            end = start + over.shape[1] - beam.hard_end
            slope = np.concatenate([hard_shares[:, :-1] * stiffness, shares[:, start:end]], 1)
            bend = slope / np.float32(temperature)
            bend[:, : beam.hard_end] *= stiffness
            terms.append(Terms(slope, bend))
            start = end
        return value, terms


@dataclass(frozen=True)
class Centred:
    """−Σ ln(1 − power / limit): least at the analytic centre of all that reaches `margin_db`."""

    margin_db: float
    coupling = 0.0

    def top_temperature(self, rows: Constraints) -> float:
        return min(float(rows.drop.min()) / 40, 0.01)

    def __call__(
        self, rows: list[Constraints], excess: list[FloatArray]
    ) -> tuple[FloatArray, list[Terms]]:
        value, terms = np.zeros(len(excess[0])), []
        for beam, over in zip(rows, excess, strict=True):
            over = over.copy()
            over[:, beam.hard_end :] += np.float32(self.margin_db / DB)
            inside = np.clip(over, -25, _BARRIER_END)
            past = np.maximum(over - inside, 0)
            room = -np.expm1(inside)
            slope = (1 - room) / room
            bend = slope / room
            value += (past * (slope + past * bend / 2) - np.log(room)).sum(axis=1, dtype=float)
            terms.append(Terms(slope + past * bend, bend))
        return value, terms
