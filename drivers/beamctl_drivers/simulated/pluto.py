"""A simulated PlutoSDR with two receivers."""

from collections import deque
from collections.abc import Callable

import numpy as np

from beamctl_drivers.simulated.iiod import (
    INVALID,
    TIMED_OUT,
    Attributes,
    SimulatedIiod,
    channel,
    number,
)
from beamctl_drivers.simulated.phaser_oscillator import oscillator_hz

_RANGES = {
    "OUTPUT altvoltage0 frequency": (70e6, 6e9),
    "INPUT voltage0 sampling_frequency": (2_083_333, 61_440_000),
    "INPUT voltage0 rf_bandwidth": (200e3, 56e6),
    "INPUT voltage0 hardwaregain": (-3, 71),
    "INPUT voltage1 hardwaregain": (-3, 71),
    "OUTPUT voltage0 hardwaregain": (-89.75, 0),
    "OUTPUT voltage1 hardwaregain": (-89.75, 0),
}
_AT_POWER_UP = "2400000000", "30720000", "18000000", "71", "71", "-10", "-10"
# The converters have 12 bits.
_FULL_SCALE = 2**11 - 1
# In counts: a field of 1 at a gain of 0 dB, the receivers' own offset, and their noise.
_COUNTS, _OFFSET, _NOISE = 4000, 9 - 5j, 1.0
_CHUNK = 4096
# The source wanders by this much from one block to the next.
_DRIFT_HZ = 3e3


class _Radio(Attributes):
    def __init__(self) -> None:
        values = dict(zip(_RANGES, _AT_POWER_UP, strict=True))
        modes = {f"INPUT voltage{n} gain_control_mode": "slow_attack" for n in range(2)}
        super().__init__("ad9361-phy", values | modes)

    def read(self, attribute: str) -> str | int:
        value = self.values[attribute]
        return f"{float(value):f} dB" if attribute.endswith("gain") else value

    def write(self, attribute: str, value: str) -> None:
        if (
            attribute in _RANGES
            and not _RANGES[attribute][0] <= float(value) <= _RANGES[attribute][1]
        ):
            raise ValueError
        self.values[attribute] = value


class _TddEngine(Attributes):
    """Its channel 1 lets blocks start while it is high. No trigger ever comes, so that channel
    rests at the polarity that it had when the engine was last on."""

    label = "iio-axi-tdd-0"

    def __init__(self) -> None:
        keys = [f"OUTPUT channel{n} {key}" for n in range(3) for key in ("enable", "polarity")]
        values = dict.fromkeys(["enable", *keys], "0") | {"OUTPUT channel1 polarity": "1"}
        super().__init__("adi-iio-fakedev", values)
        self.lets_blocks_start = True

    def write(self, attribute: str, value: str) -> None:
        super().write(attribute, value)
        if int(self.values["enable"]):
            self.lets_blocks_start = bool(int(self.values["OUTPUT channel1 polarity"]))


class _Buffer(Attributes):
    """Blocks wait in a queue, so the first that are read were taken before they were asked for."""

    def __init__(self, capture: Callable[[int], bytes], tdd: _TddEngine) -> None:
        super().__init__("cf-ad9361-lpc", {})
        self._capture, self._tdd, self._count, self._samples = capture, tdd, 4, 0
        self._queue: deque[bytes] = deque()

    def describe(self) -> str:
        scan = '<scan-element index="{}" format="le:S12/16&gt;&gt;0" />'
        return "".join(channel(f"INPUT voltage{n}", scan.format(n)) for n in range(4))

    def reply(self, command: bytes) -> bytes:
        match command.decode("latin-1").split():
            case ["SET", _, "BUFFERS_COUNT", count] if count.isdecimal() and 0 < int(count) <= 64:
                self._count = int(count)
            case ["OPEN", _, size, "0000000f"] if size.isdecimal() and 0 < int(size) <= 1 << 20:
                self._samples = int(size)
                self._queue = deque(self._capture(self._samples) for _ in range(self._count))
            case ["CLOSE", _]:
                self._queue.clear()
            case ["READBUF", _, _] if not self._tdd.lets_blocks_start:
                return number(TIMED_OUT)
            case ["READBUF", _, size] if self._queue and size == str(8 * self._samples):
                self._queue.append(self._capture(self._samples))
                block = self._queue.popleft()
                chunks = [block[at : at + _CHUNK] for at in range(0, len(block), _CHUNK)]
                return b"".join(
                    number(len(chunk)) + b"0000000f\n" * (n == 0) + chunk
                    for n, chunk in enumerate(chunks)
                )
            case _:
                return number(INVALID)
        return number(0)


class SimulatedPluto(SimulatedIiod):
    """`fields` gives what arrives at each receiver. With `mixer`, a Phaser's host, it arrives
    through that kit's mixers. Until it is told otherwise, its gain control evens all levels out.
    A change of `source_hz` is a jump of the source."""

    def __init__(
        self,
        fields: Callable[[], tuple[complex, complex]],
        source_hz: float,
        mixer: SimulatedIiod | None = None,
    ) -> None:
        super().__init__()
        self.source_hz, self._fields, self._mixer = source_hz, fields, mixer
        self.leaks: dict[float, float] = {}
        """By frequency at the receivers, the field that a transmitter at 0 dB puts into both."""
        self.strays: dict[float, float] = {}
        """The same for tones that no setting silences."""
        self.image = 0.0
        """The share of each tone that shows again at the opposite offset."""
        self._random = np.random.default_rng(0)
        self.power_up()

    def power_up(self) -> None:
        self._radio, tdd = _Radio(), _TddEngine()
        self.devices = [self._radio, _Buffer(self._capture, tdd), tdd]

    def _capture(self, count: int) -> bytes:
        settings, random = self._radio.values, self._random
        self.source_hz += random.normal(0, _DRIFT_HZ)
        times_s = np.arange(count) / float(settings["INPUT voltage0 sampling_frequency"])
        samples = np.zeros((count, 2), complex)
        for hertz, fields in self._arriving():
            offset_hz = hertz - float(settings["OUTPUT altvoltage0 frequency"])
            if abs(offset_hz) < float(settings["INPUT voltage0 rf_bandwidth"]) / 2:
                turns = offset_hz * times_s + random.random()
                samples += np.outer(np.exp(2j * np.pi * turns), fields)
        for n, column in enumerate(samples.T):
            if settings[f"INPUT voltage{n} gain_control_mode"] == "manual":
                column *= _COUNTS * self._gain(f"INPUT voltage{n}")
            elif column.any():
                column *= _FULL_SCALE / 2 / np.abs(column).max()
        samples += self.image * samples.conj() + _OFFSET
        numbers = samples.view(float) + _NOISE * random.standard_normal((count, 4), np.float32)
        return bytes(numbers.round().clip(-_FULL_SCALE - 1, _FULL_SCALE).astype("<i2").tobytes())

    def _arriving(self) -> list[tuple[float, tuple[complex, complex]]]:
        """Each tone at the receivers' inputs: its frequency, and its field in each."""
        sent = sum(self._gain(f"OUTPUT voltage{n}") for n in range(2))
        tones: list[tuple[float, tuple[complex, complex]]] = [
            *((hertz, (field * sent, field * sent)) for hertz, field in self.leaks.items()),
            *((hertz, (field, field)) for hertz, field in self.strays.items()),
        ]
        first, second = self._fields()
        if self._mixer is None:
            tones.append((self.source_hz, (first, second)))
        elif hertz := oscillator_hz(self._mixer, self._random.random()):
            tones.append((hertz - self.source_hz, (first.conjugate(), second.conjugate())))
        return tones

    def _gain(self, where: str) -> float:
        return float(10 ** (float(self._radio.values[f"{where} hardwaregain"]) / 20))
