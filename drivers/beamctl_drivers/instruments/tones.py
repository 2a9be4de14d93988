"""The tones in one block of samples from a PlutoSDR's two receivers. No I/O."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SAMPLES, RATE_HZ, BANDWIDTH_HZ = 1024, 30_000_000, 10_000_000
SAME_TONE_HZ = 0.25e6
"""Peaks that are closer than this are one tone: the window's main lobe reaches 0.15 MHz."""
# The receivers have an offset of their own at the centre.
_CLEAR_OF_CENTRE_HZ = 0.3e6
# A peak is a tone if its power is this many times the median, which noise does not reach.
_TONE = 100
# A receiver shows each tone again at the opposite offset, weaker in power by far more than this.
_IMAGE = 100
# Room for the source beside a few strays. It bounds the time that a crowded band can take.
_MOST_TONES = 6
# The flat-top window of ISO 18431-2: a tone between two bins reads right to 0.01 dB.
_WINDOW = sum(
    weight * np.cos(2 * np.pi * n * np.arange(SAMPLES) / SAMPLES)
    for n, weight in enumerate((1.0, -1.933, 1.286, -0.388, 0.0322))
)
_BINS_HZ = np.fft.fftfreq(SAMPLES, 1 / RATE_HZ)
_IN_BAND = (np.abs(_BINS_HZ) < BANDWIDTH_HZ / 2) & (np.abs(_BINS_HZ) > _CLEAR_OF_CENTRE_HZ)


class Tone(NamedTuple):
    power: float
    offset_hz: float


class Spectrum:
    """`samples` are by receiver and time. Tones are looked for in the receivers `searched`."""

    def __init__(self, samples: NDArray[np.complex128], searched: list[int]) -> None:
        self._bins = np.fft.fft(samples * _WINDOW) / SAMPLES
        self.tones = _tones((np.abs(self._bins[searched]) ** 2).sum(axis=0))
        """The strongest comes first."""

    def tone_near(self, offset_hz: float, within_hz: float) -> Tone | None:
        return next((t for t in self.tones if abs(t.offset_hz - offset_hz) < within_hz), None)

    def at(self, offset_hz: float) -> tuple[complex, complex]:
        """What each receiver has there."""
        first, second = self._bins[:, round(offset_hz / RATE_HZ * SAMPLES)]
        return complex(first), complex(second)


def _tones(power: NDArray[np.float64]) -> list[Tone]:
    floor, left = _TONE * np.median(power[_IN_BAND]), power * _IN_BAND
    tones: list[Tone] = []
    while len(tones) < _MOST_TONES and left[best := left.argmax()] > floor:
        tones.append(tone := Tone(float(left[best]), float(_BINS_HZ[best])))
        left[np.abs(_BINS_HZ - tone.offset_hz) < SAME_TONE_HZ] = 0
        left[(np.abs(_BINS_HZ + tone.offset_hz) < SAME_TONE_HZ) & (left < tone.power / _IMAGE)] = 0
    return tones
