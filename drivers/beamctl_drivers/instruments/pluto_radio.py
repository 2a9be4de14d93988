"""A PlutoSDR's two receivers, alone or behind the Phaser's mixers: set-up, tuning and samples."""

import math

import numpy as np

from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.iio.client import Access, Device, IioClient, find
from beamctl_drivers.instruments.instrument import numbers_in
from beamctl_drivers.instruments.phaser_oscillator import (
    PhaserOscillator,
    reachable_if_hz,
    steady_if_hz,
)
from beamctl_drivers.instruments.tones import BANDWIDTH_HZ, RATE_HZ, SAMPLES, Spectrum

_FULL_SCALE = 2047
# The transmitters' attenuators end at 89.75 dB.
_MUTED_DB = -89
# The tuning reads back a few hertz from what was written.
_SAME_TUNING_HZ = 1e3
_TUNING = "OUTPUT altvoltage0 frequency"
# Channel 1 of the TDD engine lets a block start while it is high. With the engine off it rests at
# its polarity, but it takes a new polarity only while the engine is on.
_TDD_GATE = "OUTPUT channel1 polarity"
_TDD_OFF = [
    Access("enable", 0),
    *(Access(f"OUTPUT channel{n} enable", 0) for n in range(3)),
    Access(_TDD_GATE, 1),
    Access("enable", 1),
    Access("enable", 0),
]


class PlutoRadio:
    """Its frequencies are those at the antenna, whatever lies between."""

    def __init__(
        self, client: IioClient, gain_db: int, mixer: IioClient | None, if_hz: float
    ) -> None:
        self._client, self._gain_db, self._wanted_if_hz = client, gain_db, round(if_hz)
        self._oscillator = PhaserOscillator(mixer) if mixer else None
        self.centre_hz = math.nan
        """Not a number while the tuning is unknown."""
        self._tuned_hz: int | None = None

    def open(self, frequency_hz: float) -> str:
        """Returns iiod's version. It assumes nothing of what another program has left behind."""
        self.close()
        if self._oscillator:
            self._if_hz = steady_if_hz(self._wanted_if_hz, frequency_hz)
        with self._client.turn(self) as devices:
            self._set_up(devices)
        # Only now that the transmitters are muted, so that no mixer carries their signal out.
        if self._oscillator:
            self._oscillator.switch_on()
        return self._client.version

    def close(self) -> None:
        """iiod frees the buffer with the connection."""
        self.centre_hz, self._tuned_hz = math.nan, None
        self._client.leave(self)
        if self._oscillator:
            self._oscillator.close()

    def tune(self, centre_hz: float) -> None:
        self.centre_hz = math.nan
        if self._oscillator:
            if_hz = reachable_if_hz(self._if_hz, centre_hz)
            self._tune_receivers(if_hz)
            self._oscillator.tune(centre_hz + if_hz)
        else:
            self._tune_receivers(round(centre_hz))
        self.centre_hz = centre_hz

    def reclaim(self) -> None:
        """Undoes what another program may have done to the tuning. `tune` has to follow."""
        with self._client.turn(self):
            (tuned_hz,) = numbers_in(self._client.access(self._radio, [Access(_TUNING)]))
        if abs(tuned_hz - (self._tuned_hz or 0)) > _SAME_TUNING_HZ:
            raise ReplyError("another program has retuned it. Stop that program")
        if self._oscillator:
            self._oscillator.switch_on()

    def spectrum(self) -> Spectrum:
        """Of a fresh block, as shares of full scale."""
        with self._client.turn(self):
            # The first block was taken before the latest switch.
            blocks = [self._client.samples(self._buffer, 8 * SAMPLES) for _ in range(2)]
        numbers = np.frombuffer(blocks[1], "<i2").astype(float)
        if (peak := np.abs(numbers).reshape(-1, 2, 2).max(axis=(0, 2))).max() >= _FULL_SCALE:
            raise MismatchError(
                f"receiver {peak.argmax() + 1} is clipped at gain_db = {self._gain_db}. Lower "
                "gain_db, or move the source away"
            )
        samples = numbers.view(complex).reshape(-1, 2).T / _FULL_SCALE
        if self._oscillator:
            # An oscillator above the signal mirrors the spectrum, and with it every phase.
            return Spectrum(samples.conj(), searched=[0, 1])
        # The second receiver has the source whatever the array does, and nothing from the air.
        return Spectrum(samples, searched=[1])

    def _set_up(self, devices: list[Device]) -> None:
        self._radio = find(devices, "ad9361-phy", "radio", "INPUT voltage0")
        self._buffer = find(devices, "cf-ad9361-lpc", "receiver", "INPUT voltage0")
        if "INPUT voltage3" not in self._buffer.channels:
            raise MismatchError("it has one receiver. Two need revision C in its 2r2t mode")
        settings = [Access(f"OUTPUT voltage{n} hardwaregain", _MUTED_DB) for n in range(2)]
        settings.append(Access("INPUT voltage0 sampling_frequency", RATE_HZ))
        settings.append(Access("INPUT voltage0 rf_bandwidth", BANDWIDTH_HZ))
        for where in ("INPUT voltage0", "INPUT voltage1"):
            settings.append(Access(f"{where} gain_control_mode", "manual"))
            settings.append(Access(f"{where} hardwaregain", self._gain_db))
        self._client.access(self._radio, settings)
        # Older firmware has no TDD engine, and newer ones differ in its name.
        for device in devices:
            if _TDD_GATE in device.attributes:
                self._client.access(device, _TDD_OFF)
        self._client.command(f"SET {self._buffer.id} BUFFERS_COUNT 1")
        self._client.command(f"OPEN {self._buffer.id} {SAMPLES} 0000000f")

    def _tune_receivers(self, frequency_hz: int) -> None:
        if frequency_hz != self._tuned_hz:
            self._tuned_hz = None
            with self._client.turn(self):
                self._client.access(self._radio, [Access(_TUNING, frequency_hz)])
            self._tuned_hz = frequency_hz
