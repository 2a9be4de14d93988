"""The oscillator that drives the Phaser's mixers. It lies above the signal, by the IF."""

import math

from beamctl_drivers.errors import MismatchError
from beamctl_drivers.iio.client import Access, IioClient, find
from beamctl_drivers.iio.phaser_hints import NO_DEVICES

# The kit's rating. Linux takes any frequency, and says nothing when the loop cannot lock.
_LOWEST_HZ, _HIGHEST_HZ = 10.5e9, 12.7e9
# An IF that has to give way is a multiple of this, so that a search seldom retunes the PlutoSDR.
_IF_STEP_HZ = 100_000_000
# The IF stays the same this far around the profile's frequency, which is over twice as far as the
# source may lie. A calibration holds the phase between the receivers at one IF only.
_SAME_IF_HZ = 50e6
# The synthesiser counts the oscillator through a divider.
_DIVIDER = 4
_OWN_OSCILLATOR, _TRANSMIT_MIXER = "OUTPUT voltage6 raw", "OUTPUT voltage7 raw"
_TUNING = "OUTPUT altvoltage0 frequency"


def steady_if_hz(wanted_hz: int, frequency_hz: float) -> int:
    """The IF nearest to the wanted one that serves all around a profile's frequency."""
    for signal_hz in (frequency_hz - _SAME_IF_HZ, frequency_hz + _SAME_IF_HZ):
        wanted_hz = reachable_if_hz(wanted_hz, signal_hz)
    if wanted_hz <= 0:
        raise MismatchError(
            f"the Phaser's oscillator ends at {_HIGHEST_HZ / 1e9:g} GHz, too low for a profile at "
            f"{frequency_hz / 1e9:g} GHz. Correct frequency_hz in the profile's [array]"
        )
    return wanted_hz


def reachable_if_hz(wanted_hz: int, signal_hz: float) -> int:
    """The wanted IF, unless the oscillator would have to leave its range for it."""
    if signal_hz + wanted_hz > _HIGHEST_HZ:
        return math.floor((_HIGHEST_HZ - signal_hz) / _IF_STEP_HZ) * _IF_STEP_HZ
    if signal_hz + wanted_hz < _LOWEST_HZ:
        return math.ceil((_LOWEST_HZ - signal_hz) / _IF_STEP_HZ) * _IF_STEP_HZ
    return wanted_hz


class PhaserOscillator:
    """`client` leads to the Phaser's host."""

    def __init__(self, client: IioClient) -> None:
        self._client = client

    def switch_on(self) -> None:
        """It is off at power-up, and a radar program leaves it ramping into the transmit mixer."""
        with self._client.turn(self) as devices:
            pins = find(devices, "one-bit-adc-dac", "Phaser's pins", "OUTPUT voltage6", NO_DEVICES)
            self._client.access(pins, [Access(_TRANSMIT_MIXER, 0), Access(_OWN_OSCILLATOR, 1)])
        self._write(
            Access("OUTPUT altvoltage0 ramp_mode", "disabled"),
            Access("OUTPUT altvoltage0 powerdown", 0),
        )

    def tune(self, frequency_hz: float) -> None:
        self._write(Access(_TUNING, round(frequency_hz / _DIVIDER)))

    def close(self) -> None:
        """It stays on, for the owner's own receiving program."""
        self._client.leave(self)

    def _write(self, *accesses: Access) -> None:
        with self._client.turn(self) as devices:
            synthesiser = find(devices, "adf4159", "Phaser's synthesiser", _TUNING, NO_DEVICES)
            self._client.access(synthesiser, accesses)
