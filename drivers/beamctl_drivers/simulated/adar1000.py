"""A simulated ADAR1000, with the ways of its Linux driver, and the host that it is on. Its
registers are written out here from the chip's own map, and owe nothing to beamctl's driver."""

import re
from typing import NamedTuple

from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.simulated.device import SimulatedBoard
from beamctl_drivers.simulated.iiod import NOT_WRITABLE, Attributes, SimulatedIiod
from beamctl_drivers.simulated.phaser_oscillator import Synthesiser, pins

_CHANNELS, _BITS, _GAIN, _NO_ATTENUATOR = 4, 7, 0x7F, 0x80
_SWITCHES, _MEMORY, _REGISTERS = 0x31, 0x38, "DEBUG direct_reg_access"


class _Path(NamedTuple):
    """With the addresses of channel 0's registers."""

    name: str
    where: str
    gain: int
    phase: int
    enables: int


_PATHS = {
    "rx": _Path("rx", "INPUT", 0x10, 0x14, 0x2E),
    "tx": _Path("tx", "OUTPUT", 0x1C, 0x20, 0x2F),
}
# The register and bits behind each attribute that is 0 or 1, and whether 1 clears them.
_FLAGS = {
    "tr_spi": (_SWITCHES, 1 << 1, False),
    "tr_source": (_SWITCHES, 1 << 2, False),
    "rx_en": (_SWITCHES, 1 << 5, False),
    "tx_en": (_SWITCHES, 1 << 6, False),
    "sequencer_enable": (_MEMORY, 1 << 2 | 1 << 3, False),
    "bias_mem_enable": (_MEMORY, 1 << 5, True),
    "beam_mem_enable": (_MEMORY, 1 << 6, True),
}
for _path, _amplifier in zip(_PATHS.values(), ("lna", "drv"), strict=True):
    for _bit, _stage in enumerate(("vga", "vm", _amplifier)):
        _FLAGS[f"{_path.name}_{_stage}_enable"] = _path.enables, 1 << _bit, False
    for _n in range(_CHANNELS):
        _FLAGS[f"{_path.where} voltage{_n} powerdown"] = _path.enables, 1 << 6 - _n, True
# The data sheet's sizes of I and Q over half a turn. The other half has the opposite signs.
_I = bytes.fromhex(
    "1f1f1f1f1f1e1e1d1d1c1c1b1a191817 1615141312100f0e0c0b0a0807050402"
    "010103040607080a0b0d0e0f11121314 16171819191a1b1c1c1d1e1e1e1f1f1f"
)
_Q = bytes.fromhex(
    "000103040607080a0b0d0e0f10111314 1516171818191a1a1b1c1c1c1d1d1d1d"
    "1d1d1d1d1d1c1c1c1b1a1a1918181716 15141311100f0e0d0b0a080706040301"
)
STATES = [
    (_I[n % 64] | 0x20 * (not 32 < n <= 96), _Q[n % 64] | 0x20 * (n <= 64)) for n in range(128)
]
_STATE_DEG = 360 / len(STATES)
# How many bits each current has, in the order of their registers.
_CURRENT_BITS = {
    "bias_current_rx_lna": 4,
    "bias_current_rx": 7,
    "bias_current_tx": 7,
    "bias_current_tx_drv": 3,
}
_BYTES = {name: 0x34 + n for n, name in enumerate(_CURRENT_BITS)}
_BYTES |= {"lna_bias_on": 0x2D, "lna_bias_off": 0x4A}
_BYTES |= {f"OUTPUT voltage{n} pa_bias_on": 0x29 + n for n in range(_CHANNELS)}
_BYTES |= {f"OUTPUT voltage{n} pa_bias_off": 0x46 + n for n in range(_CHANNELS)}
_CHANNEL_KEYS = {
    f"{path.where} voltage{n} {key}": (path, n, key)
    for path in _PATHS.values()
    for n in range(_CHANNELS)
    for key in ("hardwaregain", "attenuation", "phase")
}
_WRITE_ONLY = "rx_load_spi", "tx_load_spi", "reset"
_HAZARDS = "reset", "bias_enable", "_bias_on", "_bias_off"
# The attenuator's 15 dB, as a share of the gain code.
_ATTENUATOR = 0.18


class LinuxDriver(Attributes):
    """The attributes of one chip, over its registers."""

    def __init__(self, name: str, label: str, twin: "SimulatedAdar1000") -> None:
        keys = [*_CHANNEL_KEYS, *_FLAGS, *_BYTES, *_WRITE_ONLY, "bias_enable", _REGISTERS]
        super().__init__(name, dict.fromkeys(keys, "0"))
        self.label, self._twin, self._address = label, twin, 0

    def read(self, attribute: str) -> str | int:
        held = self._twin.registers
        if attribute == _REGISTERS:
            return f"0x{held[self._address]:X}"
        if attribute in _FLAGS:
            return str(int(self._is_set(attribute)))
        if attribute in _BYTES:
            return str(held[_BYTES[attribute]])
        if attribute in _CHANNEL_KEYS and not attribute.endswith("phase"):
            path, n, key = _CHANNEL_KEYS[attribute]
            gain = held[path.gain + n]
            return str(gain >> _BITS if key == "attenuation" else gain & _GAIN)
        return NOT_WRITABLE if attribute in _WRITE_ONLY else self.values[attribute]

    def write(self, attribute: str, value: str) -> None:
        twin, held = self._twin, self._twin.registers
        if attribute == _REGISTERS:
            address, *written = (int(word, 0) for word in value.split())
            self._address = address % len(held)
            if not written:
                return
            held[self._address] = written[0] & 0xFF
        elif attribute in _CHANNEL_KEYS:
            self._write_channel(attribute, value)
        elif attribute in _FLAGS:
            address, bits, _ = _FLAGS[attribute]
            if self._is_set(attribute) != bool(int(value)):
                held[address] ^= bits
        elif attribute in _BYTES:
            held[_BYTES[attribute]] = int(value) % (1 << _CURRENT_BITS.get(attribute, 8))
        elif attribute == "reset":
            twin.power_up()
        if attribute.endswith(_HAZARDS):
            twin.hazards.append(attribute)
        if attribute not in _CHANNEL_KEYS:
            twin.follow(latches=attribute == f"{twin.path.name}_load_spi")

    def _is_set(self, flag: str) -> bool:
        address, bits, is_inverted = _FLAGS[flag]
        return bool(self._twin.registers[address] & bits) != is_inverted

    def _write_channel(self, attribute: str, value: str) -> None:
        (path, n, key), held = _CHANNEL_KEYS[attribute], self._twin.registers
        if not (plain := re.fullmatch(r"(-?\d+)(\.\d*)?( ?dB)?", value)):
            raise ValueError
        whole, at = int(plain[1]), path.gain + n
        if key == "hardwaregain":
            held[at] = held[at] & _NO_ATTENUATOR | whole & _GAIN
        elif key == "attenuation":
            held[at] = held[at] & _GAIN | _NO_ATTENUATOR * bool(whole)
        else:
            # A negative angle's fraction counts upward, and the table does not wrap.
            degrees = whole % 360 + float(f"0{plain[2] or ''}")
            state = min(round(degrees / _STATE_DEG), len(STATES) - 1)
            held[path.phase + 2 * n : path.phase + 2 * n + 2] = self._twin.phase_table[state]
            # The driver takes the three decimals of its table for four.
            units, fraction = divmod(state * _STATE_DEG if state < 127 else 0, 1)
            self.values[attribute] = f"{units + int(1000 * fraction) / 10000:.6f}"


class SimulatedAdar1000(SimulatedBoard):
    """Its codes are those that are latched, and the safe ones while its path is off.

    `reset` is a power glitch of this chip, which the Linux driver's cache outlives. `unplug` takes
    the whole host away.
    """

    def __init__(self, spec: BoardSpec, host: SimulatedIiod, label: str, path: str) -> None:
        self.path = _PATHS[path]
        self.phase_table = list(STATES)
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
                tuple(_state(*pair) >> _BITS - spec.phase_bits for pair in pairs),
            )
        switches = 0x42 if path.name == "tx" else 0x20
        is_on = held[path.enables] == 0x7F and held[_SWITCHES] & 0x66 == switches
        is_on &= held[_MEMORY] & 0x6C == 0x60
        self.apply(self._latched if is_on else self._off)


def phaser_host() -> SimulatedIiod:
    """With the Phaser's oscillator and pins, and no chips yet."""
    return SimulatedIiod([Synthesiser(), pins()])


def _code(register: int) -> int:
    """The nearest. Only the least gain with the attenuator in is the highest."""
    gain = (register & _GAIN) * (1 if register & _NO_ATTENUATOR else _ATTENUATOR)
    return _GAIN - (max(round(gain), 1) if register else 0)


def vector(i: int, q: int) -> complex:
    """What the modulator makes of its two bytes."""
    return complex(*((byte & 0x1F) * (1 if byte & 0x20 else -1) for byte in (i, q)))


def _state(i: int, q: int) -> int:
    if (i, q) in STATES:
        return STATES.index((i, q))
    gaps = [abs(vector(*pair) - vector(i, q)) for pair in STATES]
    return gaps.index(min(gaps))
