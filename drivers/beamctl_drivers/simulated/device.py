"""The base of every simulated device, with the faults that any of them can be told to have."""

import re
import threading
from abc import ABC, abstractmethod
from collections import deque

from beamctl_drivers.boards.board import BoardSpec, Codes

MOST_PENDING = 1 << 15
"""The longest command, in bytes: twice that of a board with 4,096 channels of each part."""


class SimulatedDevice(ABC):
    """Safe to steer from one thread while another serves it."""

    serves_many = False
    """Whether several clients may be connected at once."""

    def __init__(self) -> None:
        self.host: SimulatedDevice = self
        """What a port serves, to reach this device. Several devices may share it."""
        self.plugged = True
        self.session = 0
        """Counts unpluggings, so that a port can tell that its connection has died."""
        self._lock = threading.RLock()
        self._pending = b""
        self._mishaps: deque[str | float] = deque()

    def delay(self, seconds: float, count: int = 1) -> None:
        """The next `count` replies come late."""
        self._mishaps.extend([float(seconds)] * count)

    def drop(self, count: int = 1) -> None:
        """The next `count` commands are carried out, but their replies are lost."""
        self._mishaps.extend(["drop"] * count)

    def garble(self, count: int = 1) -> None:
        """One byte in each of the next `count` replies is damaged."""
        self._mishaps.extend(["garble"] * count)

    def mend(self) -> None:
        """Forgets the delays, drops and garbles still to come."""
        self._mishaps.clear()

    def reset(self) -> None:
        """Powers up afresh, with the link left as it is."""
        with self._lock:
            self._pending = b""
            self.power_up()

    def unplug(self) -> None:
        """The port vanishes and the device loses power."""
        with self._lock:
            self.plugged = False
            self.session += 1
            self.reset()

    def plug(self) -> None:
        self.plugged = True

    def receive(self, data: bytes) -> list[tuple[float, bytes]]:
        """The replies to `data`, each with the seconds by which it is late."""
        with self._lock:
            if not self.plugged:
                return []
            commands, rest = self.split(self._pending + data)
            self._pending = rest[-MOST_PENDING:]
            return [reply for command in commands for reply in self.respond(command)]

    def respond(self, command: bytes) -> list[tuple[float, bytes]]:
        """The answer to one command, after its mishap."""
        if not (reply := self.answer(command)):
            return []
        mishap = self._mishaps.popleft() if self._mishaps else 0.0
        if mishap == "garble":
            middle = (len(reply.rstrip(b"\r\n")) or 1) // 2
            reply = reply[:middle] + bytes([reply[middle] ^ 0x80]) + reply[middle + 1 :]
        return [] if mishap == "drop" else [(mishap if isinstance(mishap, float) else 0.0, reply)]

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        """The whole commands in `data`, and the rest."""
        *lines, rest = re.split(rb"[\r\n]", data)
        return [line for line in lines if line], rest

    @abstractmethod
    def power_up(self) -> None: ...

    @abstractmethod
    def answer(self, command: bytes) -> bytes: ...


class SimulatedBoard(SimulatedDevice):
    """A board powers up at its highest attenuation."""

    def __init__(self, spec: BoardSpec) -> None:
        super().__init__()
        self.spec = spec
        self.history: deque[Codes] = deque(maxlen=256)
        """The codes after each of the latest changes."""
        self.power_up()

    @property
    def attenuator_codes(self) -> list[int]:
        """In channel order."""
        return list(self.history[-1].attenuators)

    @property
    def phase_codes(self) -> list[int]:
        return list(self.history[-1].phases)

    def power_up(self) -> None:
        spec = self.spec
        self.apply(Codes((spec.safe_code,) * spec.attenuators, (0,) * spec.phase_shifters))

    def apply(self, codes: Codes) -> None:
        if not self.history or codes != self.history[-1]:
            self.history.append(codes)
