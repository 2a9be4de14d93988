"""What the methods have in common: how they ask for readings, and what they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.parts import Parts
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.runs.watch import BenchError, Fault

Active = tuple[tuple[int, int, int], ...]
"""The element, attenuator code and phase code of each element that is not at rest. At rest, an
element has its highest attenuator code and phase code 0."""
Read = Callable[[Sequence[Active]], ComplexArray]
CHECKS = 32
"""The number of fresh readings in a final check."""
HIDDEN = 10 ** (-26 / 20)
"""An element whose path to the probe is this share of the strongest cannot be measured."""
SAME_BENCH_DB = 0.5
"""A reading comes back within this, or 3°, unless the bench has changed."""
_DEAD_UNDER_DB = 20
# Random codes move a reading by more than this share, unless much leaks past the array.
_LEAST_SWING = 0.3
# Noise alone does not make the same codes fit this much better a second time.
_BETTER_DB, _CHECK_TRIES = 3.0, 3


@dataclass(frozen=True, eq=False)
class Solution:
    """A reading is `leakage` plus the sum of the weights, which include the paths to the probe."""

    parts: Parts
    leakage: complex
    dead: BoolArray

    def predict(self, attenuators: IntArray, phases: IntArray) -> ComplexArray:
        return np.asarray(self.leakage + self.parts.weights(attenuators, phases).sum(axis=-1))


def codes_of(active: Active, parts: Parts) -> tuple[list[int], list[int]]:
    count = len(parts.attenuator)
    attenuators, phases = [parts.levels - 1] * count, [0] * count
    for n, attenuator, phase in active:
        attenuators[n], phases[n] = attenuator, phase
    return attenuators, phases


def active_of(attenuators: IntArray, phases: IntArray) -> Active:
    return tuple(zip(range(len(phases)), attenuators.tolist(), phases.tolist(), strict=True))


def random_codes(
    parts: Parts, resting: BoolArray, count: int, seed: int
) -> tuple[IntArray, IntArray]:
    """By reading and element, from the stronger half of the attenuators' range."""
    rng, shape, levels = np.random.default_rng(seed), (count, len(resting)), parts.levels
    attenuators = np.where(resting, levels - 1, rng.integers(levels // 2 + 1, size=shape))
    return attenuators, rng.integers(parts.turns, size=shape)


def contrasts(parts: Parts) -> list[Active]:
    """Three sets of codes that no array which is heard reads all alike."""
    codes = random_codes(parts, np.zeros(len(parts.attenuator), bool), 3, seed=3)
    return [active_of(*row) for row in zip(*codes, strict=True)]


def error_db(predicted: ComplexArray, readings: ComplexArray) -> float:
    error, size = (float(np.linalg.norm(x)) for x in (predicted - readings, readings))
    return float(decibels(error / max(size, 1e-300)))


class Comparison(NamedTuple):
    """Of readings on random codes."""

    predicted: ComplexArray
    readings: ComplexArray

    @property
    def residual_db(self) -> float:
        return error_db(*self)

    def check_followed(self) -> None:
        """A steady leak alone would be predicted very well."""
        swing = np.linalg.norm(self.readings - self.readings.mean())
        is_steady = swing <= _LEAST_SWING * np.linalg.norm(self.readings)
        if is_steady and np.linalg.norm(self.predicted - self.readings) >= swing / 2:
            raise BenchError(Fault.DEAF)


def confirmed(first: Comparison, again: Callable[[], Comparison], limit_db: float) -> Comparison:
    """One that fails is taken again, in case of a wild reading. It stands if it fails alike."""
    best = first
    for _ in range(_CHECK_TRIES - 1):
        if best.residual_db <= limit_db:
            break
        if (other := again()).residual_db < best.residual_db - _BETTER_DB:
            best = other
        elif other.residual_db < best.residual_db + _BETTER_DB:
            break
    return best


def scaled(predicted: ComplexArray, readings: ComplexArray) -> ComplexArray:
    """Times the factor that fits the readings best."""
    return np.asarray(
        predicted * np.vdot(predicted, readings) / (np.vdot(predicted, predicted) + 1e-300)
    )


def anchored(differences: ComplexArray, nominal: ComplexArray) -> ComplexArray:
    """A phase shifter's states, from their differences. Without an attenuator, no reading tells
    what all its states have in common from what leaks past it. So their mean is taken to be the
    nominal part's, in whichever direction fits: for an ideal part, zero."""
    centred, ideal = differences - differences.mean(), nominal - nominal.mean()
    if len(nominal) > 2 and abs(np.vdot(ideal.conj(), centred)) > abs(np.vdot(ideal, centred)):
        nominal, ideal = nominal.conj(), ideal.conj()
    slope = np.vdot(ideal, centred) / (np.vdot(ideal, ideal) + 1e-300)
    return np.asarray(centred + slope * nominal.mean())


def with_leakage(
    attenuator: ComplexArray, shifter: ComplexArray, dead: BoolArray, at_rest: complex
) -> Solution:
    """`at_rest` is the reading with every element at rest."""
    parts = Parts(attenuator, shifter).without(tuple(np.flatnonzero(dead)))
    own = complex((parts.attenuator[:, -1] * parts.phase_shifter[:, 0]).sum())
    return Solution(parts, at_rest - own, dead)


def find_dead(strengths: FloatArray, paths: ComplexArray, live: IntArray) -> BoolArray:
    """Elements that were not measured, or that give far less than the strong ones do."""
    gains = np.zeros(len(paths))
    gains[live] = strengths[live] / np.abs(paths[live])
    typical = np.percentile(gains[live], 75, method="higher")
    if not typical > 0:
        raise BenchError(Fault.DEAF)
    return np.asarray(gains < typical * 10 ** (-_DEAD_UNDER_DB / 20))
