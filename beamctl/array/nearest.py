"""The codes that come nearest to given weights, but for a common gain and phase."""

import numpy as np

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, IntArray

# Common phases that are tried. A prime count also falls everywhere between the codes.
_PHASES = 37
# Common gains, around the highest that the parts can give. Each rounds differently, and none is so
# low that the strongest element leaves its best code.
_GAINS_DB = (0.0, -0.1, 0.1, -0.2, 0.2)
# Of errors that are equal to within this share, the one with the most gain wins.
_SAME_ERROR = 1e-3


def nearest_codes(parts: Parts, weights: ComplexArray) -> tuple[IntArray, IntArray]:
    """By element, through its own tables. A part that the array lacks has no codes."""
    weights = np.where(parts.strongest > 0, weights, 0)
    # Weights that some codes give exactly get those codes.
    codes = _rounded(parts, weights)
    if not np.allclose(parts.weights(*codes), weights, rtol=_SAME_ERROR, atol=0):
        codes = _best_rounded(parts, weights)
    return codes[0][: None if parts.levels > 1 else 0], codes[1][: None if parts.turns > 1 else 0]


def _best_rounded(parts: Parts, weights: ComplexArray) -> tuple[IntArray, IntArray]:
    strongest = parts.strongest
    needs = np.divide(np.abs(weights), strongest, out=np.zeros(len(weights)), where=strongest > 0)
    leader, scaled = needs.argmax(), weights / (needs.max() or 1)
    # The first turn puts the strongest element exactly on a code.
    own = np.abs(parts.attenuator[leader]).argmax()
    on_code = np.angle(parts.attenuator[leader, own] * parts.phase_shifter[leader, 0])
    turns = np.exp(
        2j * np.pi * np.arange(_PHASES) / _PHASES + 1j * (on_code - np.angle(scaled[leader]))
    )
    tries = [scaled]
    tries += [scaled * turn * 10 ** (gain_db / 20) for gain_db in _GAINS_DB for turn in turns]
    found = [_rounded(parts, wanted) for wanted in tries]
    errors = np.array([_error(weights, parts.weights(*codes)) for codes in found])
    return found[int((errors <= errors.min() * (1 + _SAME_ERROR) + 1e-12).argmax())]


def _rounded(parts: Parts, wanted: ComplexArray) -> tuple[IntArray, IntArray]:
    """Each part changes both gain and phase a little, so they are chosen in turn."""
    rows, wanted = np.arange(len(wanted)), wanted[:, None]
    mean = np.abs(parts.phase_shifter).mean(axis=1, keepdims=True)
    levels = np.abs(np.abs(parts.attenuator) * mean - np.abs(wanted)).argmin(axis=1)
    for _ in range(2):
        phases = np.abs(parts.attenuator[rows, levels, None] * parts.phase_shifter - wanted).argmin(
            axis=1
        )
        levels = np.abs(parts.attenuator * parts.phase_shifter[rows, phases, None] - wanted).argmin(
            axis=1
        )
    return levels, phases


def _error(wanted: ComplexArray, given: ComplexArray) -> float:
    """The share of the power that no common factor explains."""
    powers = np.vdot(wanted, wanted).real * np.vdot(given, given).real
    return float(1 - abs(np.vdot(wanted, given)) ** 2 / powers) if powers else 1.0
