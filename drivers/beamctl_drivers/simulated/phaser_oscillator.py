"""The Phaser's simulated oscillator: its synthesiser, and the pins that switch it."""

from beamctl_drivers.simulated.iiod import Attributes, SimulatedIiod

_RAMPS = (
    "continuous_sawtooth",
    "continuous_triangular",
    "single_sawtooth_burst",
    "single_ramp_burst",
)
_FREQUENCY, _POWERDOWN, _RAMP = (
    f"OUTPUT altvoltage0 {key}" for key in ("frequency", "powerdown", "ramp_mode")
)
# The maker's rating. Asked for more or less, the loop rests at the end of it.
_RANGE_HZ = 10.5e9, 12.7e9
# The sweep that the maker's radar labs leave running.
_RAMP_HZ = 500e6


class Synthesiser(Attributes):
    """An ADF4159. As under Linux, it takes any frequency, and a new one does not end a ramp."""

    def __init__(self) -> None:
        super().__init__("adf4159", {_FREQUENCY: "3000000000", _POWERDOWN: "0", _RAMP: "disabled"})

    def write(self, attribute: str, value: str) -> None:
        if attribute != _RAMP:
            int(value)
        elif value not in ("disabled", *_RAMPS):
            raise ValueError
        self.values[attribute] = value


def pins() -> Attributes:
    """All are low at power-up, which keeps the oscillator off."""
    return Attributes("one-bit-adc-dac", {f"OUTPUT voltage{n} raw": "0" for n in range(10)})


def oscillator_hz(host: SimulatedIiod, ramp_share: float) -> float | None:
    """None while it is off. `ramp_share` says how far a running ramp has come, from 0 to 1."""
    values = host.attributes("adf4159") | host.attributes("one-bit-adc-dac")
    if int(values[_POWERDOWN]) or not int(values["OUTPUT voltage6 raw"]):
        return None
    ramp_hz = _RAMP_HZ * ramp_share * values[_RAMP].startswith("continuous")
    return min(max(4 * int(values[_FREQUENCY]) + ramp_hz, _RANGE_HZ[0]), _RANGE_HZ[1])
