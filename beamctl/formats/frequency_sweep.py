"""Complex gains over frequency, as one file holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.errors import InputError

# The share by which a file may round a frequency.
ROUNDING = 1e-6
# No analyser sweeps higher, and few sweeps run this many times past the frequency that it is for.
_HIGHEST_HZ, _MOST_TIMES = 1.5e12, 30


@dataclass(frozen=True, eq=False)
class FrequencySweep:
    path: Path
    frequencies_hz: FloatArray
    """Rising."""
    gains: ComplexArray
    """By frequency, and then by any other axes."""

    def check_unit(self, frequency_hz: float) -> None:
        """Refuses a sweep that suits the frequency only in another unit than the stated one."""
        first, last = self.frequencies_hz[[0, -1]]
        if self._covers(frequency_hz) and last < max(_HIGHEST_HZ, _MOST_TIMES * frequency_hz):
            return
        for times in (1e9, 1e6, 1e3, 1e-3, 1e-6, 1e-9):
            if self._covers(frequency_hz / times) and last * times < _MOST_TIMES * frequency_hz:
                raise InputError(
                    f"{self.path}: covers {first / 1e9:g} to {last / 1e9:g} GHz, which is "
                    f"{max(times, 1 / times):,.0f} times too {'low' if times > 1 else 'high'} for "
                    f"the frequency {frequency_hz / 1e9:g} GHz. Check the unit that it states, and "
                    "that frequency_hz is in hertz."
                )

    def at(self, frequencies_hz: Sequence[float], *, bent: bool = False) -> ComplexArray:
        """Magnitude and phase are interpolated apart, so a line's delay costs no gain. They follow
        a straight line through two samples, or if `bent` a parabola through a third too."""
        known, wanted = self.frequencies_hz, np.asarray(frequencies_hz)
        below, above, share = self._between(frequencies_hz)
        shape = (-1,) + (1,) * (self.gains.ndim - 1)

        def change(first: IntArray, second: IntArray) -> ComplexArray:
            """That of the magnitude is real, and that of the phase imaginary."""
            low, high = self.gains[first], self.gains[second]
            return np.asarray(np.abs(high) - np.abs(low) + 1j * np.angle(high * low.conj()))

        moved = share.reshape(shape) * change(below, above)
        if bent and len(known) > 2:
            start = np.clip(below - (share < 0.5), 0, len(known) - 3)
            first, middle, last = (known[start + n].reshape(shape) for n in range(3))
            slope_before = change(start, start + 1) / (middle - first)
            slope_after = change(start + 1, start + 2) / (last - middle)
            sag = ((wanted - known[below]) * (wanted - known[above])).reshape(shape)
            moved = moved + sag * (slope_after - slope_before) / (last - first)
        low = self.gains[below]
        return np.asarray((np.abs(low) + moved.real) * np.exp(1j * (np.angle(low) + moved.imag)))

    def steps_deg(self, frequencies_hz: Sequence[float]) -> FloatArray:
        """How the phase turns between the two samples around each frequency. 0 on a sample."""
        below, above, _ = self._between(frequencies_hz)
        is_between = np.abs(self.frequencies_hz[[below, above]] / frequencies_hz - 1) > ROUNDING
        above = np.where(is_between.all(axis=0), above, below)
        return np.asarray(np.angle(self.gains[above] * self.gains[below].conj(), deg=True))

    def around(self, low_hz: float, high_hz: float) -> Self:
        """The samples between those frequencies, and two more on each side."""
        first, last = np.searchsorted(self.frequencies_hz, [low_hz, high_hz])
        kept = np.arange(max(first - 2, 0), min(last + 2, len(self.gains)))
        return replace(self, frequencies_hz=self.frequencies_hz[kept], gains=self.gains[kept])

    def _covers(self, frequency_hz: float) -> bool:
        first, last = self.frequencies_hz[[0, -1]]
        return bool(first * (1 - ROUNDING) <= frequency_hz <= last * (1 + ROUNDING))

    def _between(self, frequencies_hz: Sequence[float]) -> tuple[IntArray, IntArray, FloatArray]:
        """The samples below and above each frequency, and its share of the way between them."""
        known = self.frequencies_hz
        for frequency_hz in (min(frequencies_hz), max(frequencies_hz)):
            if not self._covers(frequency_hz):
                raise InputError(
                    f"{self.path}: covers {known[0] / 1e9:g} to {known[-1] / 1e9:g} GHz, without "
                    f"the frequency {frequency_hz / 1e9:g} GHz."
                )
        share, below = np.modf(np.interp(frequencies_hz, known, np.arange(len(known))))
        return below.astype(int), below.astype(int) + (share > 0), share
