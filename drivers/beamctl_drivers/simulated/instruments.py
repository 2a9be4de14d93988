"""Simulated instruments. `field` gives what arrives at the probe, as S21."""

import math
import re
from collections import deque
from collections.abc import Callable

from beamctl_drivers.simulated.device import SimulatedDevice

_SOURCE_W = 1e-3
_REFLECTION = 0.2 + 0.1j
_NO_VALUE = "9.91E37"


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


# By make, each command that it knows, and the method that carries it out. They are written from the
# makers' command sets, and not from the driver's scripts, so that a wrong script fails here too.
_COMMON = {
    r"\*IDN\?": "identify",
    r"\*OPC\?": "complete",
    r"\*CLS": "clear",
    r"\*RST|SYST:PRES": "power_up",
    r"SYST:ERR\?": "next_error",
}
_ANALYSER = {r"SENS1?:SWE:POIN (\d+)": "set_points", r"SENS1?:AVER(?::STAT)? (ON|OFF)": "average"}
_METER = {r"SENS1?:FREQ (\d+)": "tune", r"INIT:CONT OFF": "accept", r"INIT:IMM": "trigger"}
_METER |= {r"FETCH?\?": "fetch"}
_MAKES = {
    "keysight-pna": _ANALYSER
    | {
        r"CALC1?:PAR(?::DEF)?:EXT '(\w+)',(S\d\d)": "add_trace",
        r"CALC1?:PAR:SEL '(\w+)'": "select",
        r"CALC1?:PAR:MOD (S\d\d)": "modify",
        r"SENS1?:SWE:TYPE (CW|LIN)": "set_sweep",
        r"SENS1?:FREQ:CW (\d+)": "tune",
        r"SENS1?:BWID \d+|TRIG:SOUR IMM|FORM ASC,0": "accept",
        r"SENS1?:SWE:MODE SING": "trigger",
        r"CALC1?:DATA\? SDATA": "fetch",
    },
    "keysight-ena": _ANALYSER
    | {
        r"CALC1?:PAR1:DEF (S\d\d)": "modify",
        r"SENS1?:FREQ:(STAR|STOP) (\d+)": "set_end",
        r"CALC1?:PAR1:SEL|FORM:DATA ASC|TRIG:SOUR BUS|INIT1?:CONT (?:1|ON)": "accept",
        r"TRIG:SING": "trigger",
        r"CALC1?:DATA:SDAT\?": "fetch",
    },
    "rs-znb": _ANALYSER
    | {
        r"CALC1?:PAR:SDEF '(\w+)','(S\d\d)'": "define_trace",
        r"CALC1?:PAR:SEL '(\w+)'": "select",
        r"SENS1?:SWE:TYPE (POIN|LIN)": "set_sweep",
        r"SENS1?:FREQ:CW (\d+)": "tune",
        r"SENS1?:BAND \d+|INIT:CONT:ALL OFF|OUTP1? ON": "accept",
        r"INIT1?:IMM; \*WAI": "trigger",
        r"CALC1?:DATA\? SDAT": "fetch",
    },
    "power-meter in dbm": _METER | {r"UNIT:POW (DBM|W)": "set_unit"},
    "power-meter in w": _METER,
}


class SimulatedScpiInstrument(SimulatedDevice):
    """Like a real one, it repeats its last data until it is triggered again. An analyser powers up
    sweeping S11 over 201 points, and was left with its averaging on. A power meter powers up in
    watts. Neither hears the array but at `frequency_hz`."""

    def __init__(self, make: str, field: Callable[[], complex], frequency_hz: float) -> None:
        super().__init__()
        self._commands, self._is_meter = _COMMON | _MAKES[make], make.startswith("power-meter")
        self._field, self._frequency_hz = field, frequency_hz
        self.power_up()

    def power_up(self) -> None:
        self._traces, self._selected, self._points = {"Trc1": "S11"}, "Trc1", 201
        self._sweeps, self._ends_hz, self._tuned_hz = not self._is_meter, [1e7, 2e10], 5e7
        self._data, self._unit = _NO_VALUE, "W"
        self._averages, self._mean = True, 0j
        self._errors: deque[str] = deque(maxlen=20)

    def answer(self, command: bytes) -> bytes:
        for pattern, name in self._commands.items():
            if found := re.fullmatch(pattern, command.decode("latin-1")):
                method = self.power_up if name == "power_up" else getattr(self, f"_{name}")
                reply = method(*found.groups())
                return f"{reply}\n".encode() if reply else b""
        self._errors.append('-113,"Undefined header"')
        return b""

    def _identify(self) -> str:
        return "beamctl,simulated,SIM1,1"

    def _complete(self) -> str:
        return "+1"

    def _accept(self) -> None:
        """A setting that changes nothing here."""

    def _clear(self) -> None:
        self._errors.clear()

    def _next_error(self) -> str:
        return self._errors.popleft() if self._errors else '+0,"No error"'

    def _add_trace(self, name: str, parameter: str) -> None:
        if name in self._traces:
            self._errors.append('+110,"Duplicate measurement name"')
        self._traces.setdefault(name, parameter)

    def _define_trace(self, name: str, parameter: str) -> None:
        self._traces[name] = parameter

    def _select(self, name: str) -> None:
        if name in self._traces:
            self._selected = name
        else:
            self._errors.append('-224,"Illegal parameter value"')

    def _modify(self, parameter: str) -> None:
        self._traces[self._selected] = parameter

    def _set_points(self, count: str) -> None:
        self._points = min(max(int(count), 1), 1601)

    def _set_sweep(self, kind: str) -> None:
        self._sweeps = kind == "LIN"

    def _set_end(self, end: str, hertz: str) -> None:
        self._ends_hz[end == "STOP"] = float(hertz)

    def _tune(self, hertz: str) -> None:
        self._tuned_hz = float(hertz)

    def _average(self, state: str) -> None:
        self._averages = state == "ON"

    def _set_unit(self, unit: str) -> None:
        self._unit = unit

    def _fetch(self) -> str:
        return self._data

    def _trigger(self) -> None:
        if self._is_meter:
            watts = _SOURCE_W * abs(self._heard()) ** 2 + 1e-30
            self._data = f"{watts if self._unit == 'W' else 10 * math.log10(watts) + 30:+.6E}"
            return
        is_through = self._traces[self._selected] == "S21"
        points = [self._heard() if is_through else _REFLECTION for _ in range(self._points)]
        if self._averages:
            self._mean = (self._mean + points[0]) / 2
            points = [self._mean] * self._points
        self._data = ",".join(f"{v.real:+.9E},{v.imag:+.9E}" for v in points)

    def _heard(self) -> complex:
        span_hz = self._ends_hz if self._sweeps else [self._tuned_hz]
        return self._field() if all(abs(f - self._frequency_hz) <= 1 for f in span_hz) else 0j
