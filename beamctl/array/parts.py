"""Attenuators and phase shifters as tables of complex gain, by element and code."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.types import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Parts:
    """An element's weight is the product of its two gains.

    A part that the array lacks has one state here, and an empty list of codes.
    """

    attenuator: ComplexArray
    phase_shifter: ComplexArray

    @property
    def strongest(self) -> FloatArray:
        """By element, the largest amplitude."""
        return np.asarray(
            np.abs(self.attenuator).max(axis=1) * np.abs(self.phase_shifter).max(axis=1)
        )

    @property
    def levels(self) -> int:
        """The number of attenuator codes."""
        return len(self.attenuator[0])

    @property
    def turns(self) -> int:
        """The number of phase codes."""
        return len(self.phase_shifter[0])

    def weights(self, attenuator_codes: ArrayLike, phase_codes: ArrayLike) -> ComplexArray:
        """Complex weights for codes whose last axis is the element."""
        gains = _chosen(self.attenuator, attenuator_codes)
        return np.asarray(gains * _chosen(self.phase_shifter, phase_codes))

    def without(self, elements: tuple[int, ...]) -> "Parts":
        """With those elements, counted from 0, radiating nothing."""
        alive = ~np.isin(np.arange(len(self.attenuator)), elements)[:, None]
        return Parts(self.attenuator * alive, self.phase_shifter * alive)

    def changed_as(self, before: "Parts", after: "Parts") -> "Parts":
        """With each gain changed in the ratio in which it differs between those two."""
        return Parts(
            self.attenuator * _ratio(after.attenuator, before.attenuator),
            self.phase_shifter * _ratio(after.phase_shifter, before.phase_shifter),
        )


def _ratio(after: ComplexArray, before: ComplexArray) -> ComplexArray:
    changed = (after != before) & (before != 0)
    return np.asarray(np.divide(after, before, out=np.ones_like(after), where=changed))


def _chosen(table: ComplexArray, codes: ArrayLike) -> ComplexArray:
    codes = np.asarray(codes, int)
    return np.asarray(table[np.arange(len(table)), codes if codes.shape[-1:] != (0,) else 0])


def stepped_attenuator(bits: int, step_db: float) -> ComplexArray:
    """Code k attenuates k steps."""
    return np.asarray(10 ** (-np.arange(2**bits) * step_db / 20), complex)


def linear_attenuator(bits: int) -> ComplexArray:
    """Code k gives the amplitude (2^bits − 1 − k) / 2^bits."""
    return np.asarray(np.arange(2**bits)[::-1] / 2**bits, complex)


def ideal_phase_shifter(bits: int, direction: Literal["delay", "advance"]) -> ComplexArray:
    """Code k turns the phase by k · 360° / 2^bits: back for a delay, forward for an advance."""
    sign = -1 if direction == "delay" else 1
    return np.asarray(np.exp(sign * 2j * np.pi * np.arange(2**bits) / 2**bits))
