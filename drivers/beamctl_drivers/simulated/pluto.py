"""A simulated PlutoSDR with two receivers."""

from collections import deque
from collections.abc import Callable

import numpy as np

from beamctl_drivers.instruments.pluto import FULL_SCALE
from beamctl_drivers.simulated.iiod import INVALID, Attributes, SimulatedIiod, channel, number

_RANGES = {
    "OUTPUT altvoltage0 frequency": (70e6, 6e9),
    "INPUT voltage0 sampling_frequency": (2_083_333, 61_440_000),
    "INPUT voltage0 rf_bandwidth": (200e3, 56e6),
    "INPUT voltage0 hardwaregain": (-3, 71),
    "INPUT voltage1 hardwaregain": (-3, 71),
}
# In counts: a field of 1 at a gain of 0 dB, the receivers' own offset, and their noise.
_COUNTS, _OFFSET, _NOISE = 4000, 9 - 5j, 1.0
_CHUNK = 4096
# The source wanders by this much from one block to the next.
_DRIFT_HZ = 3e3


class _Radio(Attributes):
    def __init__(self) -> None:
        values = dict(zip(_RANGES, ("2400000000", "30720000", "18000000", "71", "71"), strict=True))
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


class _Buffer(Attributes):
    """Blocks wait in a queue, so the first that are read were taken before they were asked for."""

    def __init__(self, capture: Callable[[int], bytes]) -> None:
        super().__init__("cf-ad9361-lpc", {})
        self._capture, self._count, self._samples = capture, 4, 0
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
    through that kit's mixers. Until it is told otherwise, its gain control evens all levels out."""

    def __init__(
        self,
        fields: Callable[[], tuple[complex, complex]],
        source_hz: float,
        mixer: SimulatedIiod | None = None,
    ) -> None:
        super().__init__()
        self.source_hz, self._fields, self._mixer = source_hz, fields, mixer
        self._random = np.random.default_rng(0)
        self.power_up()

    def power_up(self) -> None:
        self._radio = _Radio()
        self.devices = [self._radio, _Buffer(self._capture)]

    def _capture(self, count: int) -> bytes:
        settings, random = self._radio.values, self._random
        self.source_hz += random.normal(0, _DRIFT_HZ)
        fields, hertz = np.array(self._fields()), self.source_hz
        if self._mixer is not None:
            fields, hertz = fields.conj(), self._oscillator_hz(self._mixer) - hertz
        offset_hz = hertz - float(settings["OUTPUT altvoltage0 frequency"])
        fields *= abs(offset_hz) < float(settings["INPUT voltage0 rf_bandwidth"]) / 2
        for n, field in enumerate(fields):
            if settings[f"INPUT voltage{n} gain_control_mode"] == "manual":
                fields[n] *= _COUNTS * 10 ** (
                    float(settings[f"INPUT voltage{n} hardwaregain"]) / 20
                )
            elif field:
                fields[n] *= FULL_SCALE / 2 / abs(field)
        turns = offset_hz / float(settings["INPUT voltage0 sampling_frequency"]) * np.arange(count)
        samples = np.outer(np.exp(2j * np.pi * (turns + random.random())), fields) + _OFFSET
        numbers = samples.view(float) + _NOISE * random.standard_normal((count, 4), np.float32)
        return bytes(np.clip(numbers.round(), -FULL_SCALE - 1, FULL_SCALE).astype("<i2").tobytes())

    @staticmethod
    def _oscillator_hz(host: SimulatedIiod) -> float:
        values = {
            k: v for d in host.devices if isinstance(d, Attributes) for k, v in d.values.items()
        }
        is_on = (values["OUTPUT altvoltage0 powerdown"], values["OUTPUT voltage6 raw"]) == (
            "0",
            "1",
        )
        return 4 * float(values["OUTPUT altvoltage0 frequency"]) * is_on
