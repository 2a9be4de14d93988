"""A PlutoSDR with two receivers, listening to one tone. It never transmits.

Each block of samples starts at an arbitrary time, so only the phase between the two receivers
means anything.
"""

import math

import numpy as np
from numpy.typing import NDArray

from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.iio.client import Access, IioClient, find

SAMPLES, RATE_HZ, BANDWIDTH_HZ = 1024, 30_000_000, 10_000_000
FULL_SCALE = 2047
HIGHEST_HZ = 6e9
# The tone is kept this far from the centre, where the receivers have an offset of their own.
_OFFSET_HZ = 2e6
_CLEAR_OF_CENTRE_HZ = 0.3e6
# A free-running source is followed by this much from one block to the next, and no further, so
# that a spur is not taken for it in a null.
_DRIFT_HZ = 0.5e6
# A peak is a tone if its power is this many times the median, which noise does not reach.
_TONE = 100
# The Phaser's source is built for 10.1 to 10.5 GHz, and some lie a little over that.
_SEARCH_HZ = 9.9e9, 10.7e9
# Steps that put any tone well inside the band at least once, and clear of the centre.
_SEARCH_STEP_HZ = 4e6
# This far from the profile's frequency, the outer elements of a Phaser are about 1° out.
_SAME_FREQUENCY = 2e-3
# The flat-top window of ISO 18431-2: a tone between two bins reads right to 0.01 dB.
_WINDOW = sum(
    weight * np.cos(2 * np.pi * n * np.arange(SAMPLES) / SAMPLES)
    for n, weight in enumerate((1.0, -1.933, 1.286, -0.388, 0.0322))
)
_BINS_HZ = np.fft.fftfreq(SAMPLES, 1 / RATE_HZ)
_IN_BAND = (np.abs(_BINS_HZ) < BANDWIDTH_HZ / 2) & (np.abs(_BINS_HZ) > _CLEAR_OF_CENTRE_HZ)
_Spectra = NDArray[np.complex128]


class Pluto:
    """With `mixer`, which leads to the Phaser's host, it sits behind that kit's mixers at `if_hz`,
    and each receiver has half of the array. Without, the first receiver has the probe, and the
    second a sample of the source."""

    def __init__(
        self, client: IioClient, gain_db: int, mixer: IioClient | None = None, if_hz: float = 0.0
    ) -> None:
        self._client, self._gain_db, self._mixer, self._if_hz = client, gain_db, mixer, round(if_hz)
        self._source_hz: float | None = None
        self._centre_hz = 0.0

    def open(self, frequency_hz: float) -> str:
        """The source has to be heard the first time."""
        self.close()
        self._set_up()
        if self._source_hz is None:
            found = self._find(frequency_hz)
            if abs(found - frequency_hz) > _SAME_FREQUENCY * frequency_hz:
                raise MismatchError(
                    f"the source is at {found / 1e9:.4f} GHz, and the profile is for "
                    f"{frequency_hz / 1e9:g} GHz. Put frequency_hz = {found / 1e9:.4f}e9 in the "
                    "profile's [array]"
                )
            self._source_hz = found
        self._tune(self._source_hz - _OFFSET_HZ)
        return f"PlutoSDR, iiod {self._client.version}, source at {self._source_hz / 1e9:.4f} GHz"

    def close(self) -> None:
        """iiod frees the buffer with the connection."""
        for client in filter(None, (self._client, self._mixer)):
            client.leave(self)

    def read(self) -> complex:
        """Behind the mixers, the size of the halves' sum. Otherwise, the probe over the source."""
        first, second = self.receivers()
        if self._mixer is not None:
            return abs(first + second)
        if not second:
            raise ReplyError("its second receiver, which needs a sample of the source, is silent")
        return first / second

    def receivers(self) -> tuple[complex, complex]:
        """The tone in each, as a share of full scale, with an arbitrary phase common to both."""
        assert self._source_hz is not None
        spectra, expected_hz = self._spectra(), self._source_hz - self._centre_hz
        offset_hz = _tone(spectra, np.abs(_BINS_HZ - expected_hz) < _DRIFT_HZ) or expected_hz
        self._source_hz = self._centre_hz + offset_hz
        first, second = spectra[:, round(offset_hz / RATE_HZ * SAMPLES)]
        if abs(offset_hz - _OFFSET_HZ) > _OFFSET_HZ / 2:
            self._tune(self._source_hz - _OFFSET_HZ)
        return complex(first), complex(second)

    def _set_up(self) -> None:
        settings = [
            Access("INPUT voltage0 sampling_frequency", RATE_HZ),
            Access("INPUT voltage0 rf_bandwidth", BANDWIDTH_HZ),
        ]
        if self._mixer is not None:
            settings.append(Access("OUTPUT altvoltage0 frequency", self._if_hz))
            with self._mixer.turn(self) as devices:
                pins = find(devices, "one-bit-adc-dac", "Phaser's pins", "OUTPUT voltage6")
                # The kit's own oscillator drives the mixers.
                self._mixer.access(pins, [Access("OUTPUT voltage6 raw", 1)])
        for where in ("INPUT voltage0", "INPUT voltage1"):
            settings.append(Access(f"{where} gain_control_mode", "manual"))
            settings.append(Access(f"{where} hardwaregain", self._gain_db))
        with self._client.turn(self) as devices:
            self._radio = find(devices, "ad9361-phy", "radio", "INPUT voltage0")
            self._buffer = find(devices, "cf-ad9361-lpc", "receiver", "INPUT voltage0")
            if "INPUT voltage3" not in self._buffer.channels:
                raise MismatchError("it has one receiver. Two need revision C in its 2r2t mode")
            self._client.access(self._radio, settings)
            self._client.command(f"SET {self._buffer.id} BUFFERS_COUNT 1")
            self._client.command(f"OPEN {self._buffer.id} {SAMPLES} 0000000f")

    def _tune(self, centre_hz: float) -> None:
        self._centre_hz, tuning = centre_hz, "OUTPUT altvoltage0 frequency"
        if self._mixer is None:
            with self._client.turn(self):
                self._client.access(self._radio, [Access(tuning, round(centre_hz))])
            return
        # The synthesiser counts a quarter of the oscillator, which lies above the signal.
        quarter = Access(tuning, round((centre_hz + self._if_hz) / 4))
        with self._mixer.turn(self) as devices:
            synthesiser = find(devices, "adf4159", "Phaser's synthesiser", tuning)
            self._mixer.access(synthesiser, [quarter, Access("OUTPUT altvoltage0 powerdown", 0)])

    def _find(self, frequency_hz: float) -> float:
        """At the profile's frequency, or else the strongest tone in the kit's band."""
        centres = [frequency_hz - _OFFSET_HZ, frequency_hz + _OFFSET_HZ]
        wider = np.arange(*_SEARCH_HZ, _SEARCH_STEP_HZ).tolist() if self._mixer else []
        for tried in (centres, wider):
            for _, hertz in sorted(filter(None, map(self._listen, tried)), reverse=True):
                # A spur or an image does not keep its frequency when the tuning moves.
                self._tune(hertz + _OFFSET_HZ / 2)
                if _tone(self._spectra(), np.abs(_BINS_HZ + _OFFSET_HZ / 2) < _DRIFT_HZ / 2):
                    return hertz
        span = "from {:g} to {:g}".format(*np.divide(_SEARCH_HZ, 1e9))
        raise MismatchError(
            f"it hears no source {span if wider else f'at {frequency_hz / 1e9:g}'} GHz. Switch the "
            "source on and aim it, or raise gain_db"
        )

    def _listen(self, centre_hz: float) -> tuple[float, float] | None:
        """The strength and frequency of the strongest tone."""
        self._tune(centre_hz)
        offset_hz = _tone(spectra := self._spectra(), _IN_BAND)
        strength = float(np.abs(spectra[:, _IN_BAND]).max())
        return (strength, centre_hz + offset_hz) if offset_hz else None

    def _spectra(self) -> _Spectra:
        """By receiver and bin."""
        with self._client.turn(self):
            # The first block was taken before the latest switch.
            blocks = [self._client.samples(self._buffer, 8 * SAMPLES) for _ in range(2)]
        numbers = np.frombuffer(blocks[1], "<i2").astype(float)
        if (peak := np.abs(numbers).reshape(-1, 2, 2).max(axis=(0, 2))).max() >= FULL_SCALE:
            raise MismatchError(
                f"receiver {peak.argmax() + 1} is clipped at gain_db = {self._gain_db}. Lower "
                "gain_db, or move the source away"
            )
        samples = numbers.view(complex).reshape(-1, 2).T
        # An oscillator above the signal mirrors the spectrum, and with it every phase.
        samples = samples.conj() if self._mixer else samples
        return np.asarray(np.fft.fft(samples * _WINDOW) / (SAMPLES * FULL_SCALE))


def _tone(spectra: _Spectra, among: NDArray[np.bool_]) -> float | None:
    """The offset of the highest of those bins, if it stands clear of the noise."""
    power = (np.abs(spectra) ** 2).sum(axis=0)
    best = int(np.where(among & _IN_BAND, power, -math.inf).argmax())
    return float(_BINS_HZ[best]) if power[best] > _TONE * np.median(power[_IN_BAND]) else None
