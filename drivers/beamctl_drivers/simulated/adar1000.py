"""A simulated ADAR1000, with the ways of its Linux driver, and the host that it is on."""

import re

from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.iio import adar1000_map as chip
from beamctl_drivers.simulated.device import SimulatedBoard
from beamctl_drivers.simulated.iiod import NOT_WRITABLE, Attributes, SimulatedIiod
from beamctl_drivers.simulated.phaser_oscillator import Synthesiser, pins

# How many bits each current has, in the order of their registers.
_CURRENT_BITS = {
    "bias_current_rx_lna": 4,
    "bias_current_rx": 7,
    "bias_current_tx": 7,
    "bias_current_tx_drv": 3,
}
_BYTES = {name: 0x34 + n for n, name in enumerate(_CURRENT_BITS)}
_BYTES |= {"lna_bias_on": 0x2D, "lna_bias_off": 0x4A}
_BYTES |= {f"OUTPUT voltage{n} pa_bias_on": 0x29 + n for n in range(chip.CHANNELS)}
_BYTES |= {f"OUTPUT voltage{n} pa_bias_off": 0x46 + n for n in range(chip.CHANNELS)}
_CHANNEL_KEYS = {
    f"{path.where} voltage{n} {key}": (path, n, key)
    for path in chip.PATHS.values()
    for n in range(chip.CHANNELS)
    for key in ("hardwaregain", "attenuation", "phase")
}
_WRITE_ONLY = "rx_load_spi", "tx_load_spi", "reset"
_HAZARDS = "reset", "bias_enable", "_bias_on", "_bias_off"
# The attenuator's 15 dB, as a share of the gain code.
_ATTENUATOR = 0.18


class LinuxDriver(Attributes):
    """The attributes of one chip, over its registers."""

    def __init__(self, name: str, label: str, twin: "SimulatedAdar1000") -> None:
        keys = [*_CHANNEL_KEYS, *chip.FLAGS, *_BYTES, *_WRITE_ONLY, "bias_enable", chip.REGISTERS]
        super().__init__(name, dict.fromkeys(keys, "0"))
        self.label, self._twin, self._address = label, twin, 0

    def read(self, attribute: str) -> str | int:
        held = self._twin.registers
        if attribute == chip.REGISTERS:
            return f"0x{held[self._address]:X}"
        if attribute in chip.FLAGS:
            return str(chip.flag(attribute, held[chip.FLAGS[attribute][0]]))
        if attribute in _BYTES:
            return str(held[_BYTES[attribute]])
        if attribute in _CHANNEL_KEYS and not attribute.endswith("phase"):
            path, n, key = _CHANNEL_KEYS[attribute]
            gain = held[path.gain + n]
            return str(gain >> chip.BITS if key == "attenuation" else gain & chip.MOST_GAIN)
        return NOT_WRITABLE if attribute in _WRITE_ONLY else self.values[attribute]

    def write(self, attribute: str, value: str) -> None:
        twin, held = self._twin, self._twin.registers
        if attribute == chip.REGISTERS:
            address, *written = (int(word, 0) for word in value.split())
            self._address = address % len(held)
            if not written:
                return
            held[self._address] = written[0] & 0xFF
        elif attribute in _CHANNEL_KEYS:
            self._write_channel(attribute, value)
        elif attribute in chip.FLAGS:
            address, bits = chip.FLAGS[attribute]
            if chip.flag(attribute, held[address]) != bool(int(value)):
                held[address] ^= bits
        elif attribute in _BYTES:
            held[_BYTES[attribute]] = int(value) % (1 << _CURRENT_BITS.get(attribute, 8))
        elif attribute == "reset":
            twin.power_up()
        if attribute.endswith(_HAZARDS):
            twin.hazards.append(attribute)
        if attribute not in _CHANNEL_KEYS:
            twin.follow(latches=attribute == f"{twin.path.name}_load_spi")

    def _write_channel(self, attribute: str, value: str) -> None:
        (path, n, key), held = _CHANNEL_KEYS[attribute], self._twin.registers
        if not (plain := re.fullmatch(r"(-?\d+)(\.\d*)?( ?dB)?", value)):
            raise ValueError
        whole, at = int(plain[1]), path.gain + n
        if key == "hardwaregain":
            held[at] = held[at] & chip.FULL_GAIN | whole & chip.MOST_GAIN
        elif key == "attenuation":
            held[at] = held[at] & chip.MOST_GAIN | chip.FULL_GAIN * bool(whole)
        else:
            # A negative angle's fraction counts upward, and the table does not wrap.
            degrees = whole % 360 + float(f"0{plain[2] or ''}")
            state = min(round(degrees / chip.STATE_DEG), len(chip.STATES) - 1)
            held[path.phase + 2 * n : path.phase + 2 * n + 2] = self._twin.phase_table[state]
            # The driver takes the three decimals of its table for four.
            units, fraction = divmod(state * chip.STATE_DEG if state < 127 else 0, 1)
            self.values[attribute] = f"{units + int(1000 * fraction) / 10000:.6f}"


class SimulatedAdar1000(SimulatedBoard):
    """Its codes are those that are latched, and the safe ones while its path is off.

    `reset` is a power glitch of this chip, which the Linux driver's cache outlives. `unplug` takes
    the whole host away.
    """

    def __init__(self, spec: BoardSpec, host: SimulatedIiod, label: str, path: str) -> None:
        self.path = chip.PATHS[path]
        self.phase_table = list(chip.STATES)
        self.hazards: list[str] = []
        """The attributes written so far that could damage a real array."""
        super().__init__(spec)
        count = sum(isinstance(device, SimulatedAdar1000) for device in host.devices)
        self.name, self.label = (
            (label, "") if label.startswith("adar") else (f"adar1000_{count}", label)
        )
        self.linux = LinuxDriver(self.name, self.label, self)
        self.host = host
        host.devices.append(self)

    def power_up(self) -> None:
        super().power_up()
        self.registers = bytearray(0x800)
        self._off = self._latched = self.history[-1]

    def unplug(self) -> None:
        self.host.unplug()

    def plug(self) -> None:
        self.host.plug()

    def describe(self) -> str:
        return self.linux.describe()

    def serve(self, command: bytes) -> list[tuple[float, bytes]]:
        with self._lock:
            return self.respond(command)

    def answer(self, command: bytes) -> bytes:
        return self.linux.reply(command)

    def follow(self, *, latches: bool) -> None:
        """Brings the codes in line with the registers."""
        held, path, spec = self.registers, self.path, self.spec
        if latches:
            pairs = [held[path.phase + 2 * n :][:2] for n in range(spec.phase_shifters)]
            self._latched = Codes(
                tuple(_code(held[path.gain + n]) for n in range(spec.attenuators)),
                tuple(_state(*pair) >> chip.BITS - spec.phase_bits for pair in pairs),
            )
        switches = 0x42 if path.name == "tx" else 0x20
        is_on = held[path.enables] == 0x7F and held[chip.SWITCHES] & 0x66 == switches
        is_on &= held[chip.MEMORY] & 0x6C == 0x60
        self.apply(self._latched if is_on else self._off)


def phaser_host() -> SimulatedIiod:
    """With the Phaser's oscillator and pins, and no chips yet."""
    return SimulatedIiod([Synthesiser(), pins()])


def _code(register: int) -> int:
    """The nearest. Only the least gain with the attenuator in is the highest."""
    gain = (register & chip.MOST_GAIN) * (1 if register & chip.FULL_GAIN else _ATTENUATOR)
    return chip.MOST_GAIN - (max(round(gain), 1) if register else 0)


def vector(i: int, q: int) -> complex:
    """What the modulator makes of its two bytes."""
    return complex(*((byte & 0x1F) * (1 if byte & 0x20 else -1) for byte in (i, q)))


def _state(i: int, q: int) -> int:
    if (i, q) in chip.STATES:
        return chip.STATES.index((i, q))
    gaps = [abs(vector(*pair) - vector(i, q)) for pair in chip.STATES]
    return gaps.index(min(gaps))
