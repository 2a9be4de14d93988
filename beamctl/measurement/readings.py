"""What both methods have in common: how they ask for readings, and what they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.array.parts import Parts
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.errors import BeamctlError

Active = tuple[tuple[int, int, int], ...]
"""The element, attenuator code and phase code of each element that is not at rest. At rest, an
element has its highest attenuator code and phase code 0."""
Read = Callable[[Sequence[Active]], ComplexArray]
_DEAD_UNDER_DB = 20


@dataclass(frozen=True, eq=False)
class Solution:
    """A reading is `leakage` plus the sum of the weights, which include the paths to the probe."""

    parts: Parts
    leakage: complex
    dead: BoolArray

    def predict(self, attenuators: IntArray, phases: IntArray) -> ComplexArray:
        return np.asarray(self.leakage + self.parts.weights(attenuators, phases).sum(axis=-1))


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
        raise BeamctlError("No element changes the reading. Check the RF path and the source.")
    return np.asarray(gains < typical * 10 ** (-_DEAD_UNDER_DB / 20))
