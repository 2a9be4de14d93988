"""Simulated instruments. `field` gives what arrives at the probe, as S21."""

import math
import re
from collections import deque
from collections.abc import Callable

from beamctl_drivers.instruments.scpi import Script
from beamctl_drivers.simulated.device import SimulatedDevice

_SOURCE_W = 1e-3


class SimulatedNanoVna(SimulatedDevice):
    def __init__(self, field: Callable[[], complex]) -> None:
        super().__init__()
        self._field = field

    def power_up(self) -> None:
        """It keeps no state."""

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = data.split(b"\r")
        return lines, rest

    def answer(self, command: bytes) -> bytes:
        text = command.decode("latin-1").strip()
        if scan := re.fullmatch(r"scan (\d+) \1 2 5", text):
            lines = [
                f"{scan[1]} {v.real:.9f} {v.imag:.9f} " for v in (self._field(), self._field())
            ]
        elif text == "version":
            lines = ["simulated"]
        else:
            lines = [f"{word}?" for word in text.split()[:1]]
        return "\r\n".join([text, *lines, "ch> "]).encode("latin-1")


class SimulatedScpiInstrument(SimulatedDevice):
    """Like a real one, it repeats its last data until it is triggered again. An analyser was
    left with its averaging on."""

    def __init__(self, script: Script, field: Callable[[], complex]) -> None:
        super().__init__()
        self._script, self._field = script, field
        self._setup = "|".join(re.escape(c).replace(r"\{f\}", r"\d+") for c in script.setup)
        self.power_up()

    def power_up(self) -> None:
        self._data = "9.91E37"
        self._averages, self._mean = True, 0j
        self._errors: deque[str] = deque(maxlen=20)

    def answer(self, command: bytes) -> bytes:
        text, reading = command.decode("latin-1"), self._script.reading
        replies = {"*IDN?": "beamctl,simulated,SIM1,1", "*OPC?": "+1", reading[-1]: self._data}
        if text == "SYST:ERR?":
            replies[text] = self._errors.popleft() if self._errors else '+0,"No error"'
        elif text == reading[0]:
            self._data = self._measure()
        elif text == "*CLS":
            self._errors.clear()
        elif re.fullmatch("SENS1:AVER(:STAT)? OFF", text):
            self._averages = False
        elif text not in replies and not re.fullmatch(self._setup, text):
            self._errors.append('-113,"Undefined header"')
        return f"{replies[text]}\n".encode() if text in replies else b""

    def _measure(self) -> str:
        if self._script.unit == "s21":
            points = [self._field(), self._field()]
            if self._averages:
                self._mean = (self._mean + points[0]) / 2
                points = [self._mean] * 2
            return ",".join(f"{v.real:+.9E},{v.imag:+.9E}" for v in points)
        watts = _SOURCE_W * abs(self._field()) ** 2 + 1e-30
        return f"{watts if self._script.unit == 'w' else 10 * math.log10(watts) + 30:+.6E}"
