"""Attenuators and phase shifters as tables of complex gain, by element and code."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.types import ComplexArray, FloatArray, IntArray

# One settles a table that is a product. The rest fit one that is not, or that lacks some pairs.
_PASSES = 4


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


def own_share(
    gains: ComplexArray, cell: IntArray, sweep: IntArray, codes: int
) -> tuple[ComplexArray, float]:
    """Fits gains ≈ own[cell] · other[sweep], by alternating least squares. Returns `own`, and the
    RMS of the error over that of the gains.

    Each run of `codes` cells is one channel. A sweep is a channel at one code of the other part,
    and they are numbered in that order. `other` is 1 in each channel's first, so that `own` holds
    the channel's offset. A cell that no chain of pairs ties to the rest is 0.
    """

    def fitted(index: IntArray, known: ComplexArray) -> ComplexArray:
        products, power = gains * known.conj(), np.bincount(index, np.abs(known) ** 2)
        sums = np.bincount(index, products.real) + 1j * np.bincount(index, products.imag)
        return np.asarray(np.divide(sums, power, out=np.zeros_like(sums), where=power > 0))

    channel = (cell // codes)[np.unique(sweep, return_index=True)[1]]
    first = np.unique(channel, return_index=True)[1]
    other = np.zeros(len(channel), complex)
    other[np.lexsort((-np.bincount(sweep), channel))[first]] = 1
    for _ in range(_PASSES):
        own = fitted(cell, other[sweep])
        other = fitted(sweep, own[cell])
    misfit = np.linalg.norm(gains - own[cell] * other[sweep]) / np.linalg.norm(gains)
    return own * np.repeat(other[first], codes), float(misfit)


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
