"""Network analysers and power meters that speak SCPI."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass

from beamctl_drivers.errors import ReplyError
from beamctl_drivers.instruments.instrument import numbers_in
from beamctl_drivers.links.link import Link, Reader

_MOST_ERRORS = 20
_ERROR_QUERY_S = 1.0
_POINTS = 2
# A reading, the 1 of *OPC? and an entry of the error queue all begin so. An identity does not.
_NUMBER_FIRST = re.compile(r"[-+]?[\d.]+(?:E[-+]?\d+)?\s*(?:,|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Script:
    """`{f}` is the frequency in Hz. The last command of `reading` returns the data.

    An analyser's averaging is switched off: it would blend a reading with earlier states.
    """

    setup: tuple[str, ...]
    reading: tuple[str, ...]
    unit: str = "s21"


_METER = ("SENS:FREQ {f}", "INIT:CONT OFF")
SCRIPTS = {
    "keysight-pna": Script(
        (
            "CALC1:PAR:EXT 'm',S21",
            "CALC1:PAR:SEL 'm'",
            # A trace of that name that was there before keeps its own parameter.
            "CALC1:PAR:MOD S21",
            "SENS1:SWE:TYPE CW",
            "SENS:FREQ:CW {f}",
            "SENS1:SWE:POIN 2",
            "SENS1:BWID 1000",
            "SENS1:AVER OFF",
            "TRIG:SOUR IMM",
            "FORM ASC,0",
        ),
        ("SENS1:SWE:MODE SING", "*OPC?", "CALC1:DATA? SDATA"),
    ),
    "keysight-ena": Script(
        (
            "CALC1:PAR1:DEF S21",
            "CALC1:PAR1:SEL",
            "FORM:DATA ASC",
            "SENS1:FREQ:STAR {f}",
            "SENS1:FREQ:STOP {f}",
            "SENS1:SWE:POIN 2",
            "SENS1:AVER OFF",
            "TRIG:SOUR BUS",
            "INIT1:CONT 1",
        ),
        ("TRIG:SING", "*OPC?", "CALC1:DATA:SDAT?"),
    ),
    "rs-znb": Script(
        (
            "CALC1:PAR:SDEF 'm','S21'",
            "CALC1:PAR:SEL 'm'",
            "SENS1:SWE:TYPE POIN",
            "SENS1:FREQ:CW {f}",
            "SENS1:SWE:POIN 2",
            "SENS1:BAND 1000",
            "SENS1:AVER:STAT OFF",
            "INIT:CONT:ALL OFF",
            "OUTP1 ON",
        ),
        ("INIT1:IMM; *WAI", "CALC1:DATA? SDAT"),
    ),
    "power-meter in dbm": Script((*_METER, "UNIT:POW DBM"), ("INIT:IMM", "FETC?"), "dbm"),
    # For sensors that have no UNIT:POW and always give watts.
    "power-meter in w": Script(_METER, ("INIT:IMM", "FETC?"), "w"),
}


class ScpiInstrument:
    def __init__(self, link: Link, script: Script, timeout_s: float) -> None:
        self._link, self._reader = link, Reader(link)
        self._script, self._timeout_s = script, timeout_s

    def open(self, frequency_hz: float) -> str:
        self._link.open()
        self._reader.discard()
        # On a serial line, a reply that was given up on may still come.
        identity = self._ask("*IDN?", self._timeout_s, lambda line: bool(_NUMBER_FIRST.match(line)))
        self._tell("*CLS")
        for command in self._script.setup:
            self._tell(command.format(f=f"{frequency_hz:.0f}"))
        self._check_errors(identity)
        return identity

    def close(self) -> None:
        self._link.close()

    def read(self) -> complex:
        # A line that nobody asked for would put every reply one behind.
        self._reader.discard()
        reply = ""
        for command in self._script.reading:
            if "?" in command:
                reply = self._ask(command, self._timeout_s)
            else:
                self._tell(command)
            if command == "*OPC?" and reply.lstrip("+") != "1":
                raise ReplyError(f"its replies are out of step: {reply[:60]!a} to *OPC?")
        numbers = numbers_in(reply.split(","))
        if len(numbers) != (count := 2 * _POINTS if self._script.unit == "s21" else 1):
            raise ReplyError(
                f"its reading has {len(numbers)} numbers, and it was set up for {count}. Is "
                "someone else using it?"
            )
        if self._script.unit == "s21":
            return complex(sum(numbers[::2]), sum(numbers[1::2])) / _POINTS
        if self._script.unit == "dbm":
            return 10 ** ((min(numbers[0], 300) - 30) / 20)
        # Around zero, noise makes a sensor's watts slightly negative.
        if numbers[0] < -1e-3:
            raise ReplyError(f'it reads {numbers[0]:g}, which is not watts. Drop unit = "w"')
        return math.sqrt(max(numbers[0], 0))

    def _check_errors(self, identity: str) -> None:
        """A frequency out of range is clamped, and only the error queue tells."""
        timeout_s = min(self._timeout_s, _ERROR_QUERY_S)
        for _ in range(_MOST_ERRORS):
            try:
                error = self._ask("SYST:ERR?", timeout_s, lambda line: line == identity)
            except ReplyError:
                return self._reader.discard(_ERROR_QUERY_S)
            if error.lstrip("+").startswith("0"):
                break
            # The trace 'm' is still there after an earlier run.
            if "duplicate" not in error.lower():
                hint = '. If it has no UNIT:POW, set unit = "w"' * (self._script.unit == "dbm")
                raise ReplyError(f"it refused its set-up: {error[:80]!a}{hint}")
        return None

    def _tell(self, command: str) -> None:
        self._link.write(f"{command}\n".encode())

    def _ask(
        self, command: str, timeout_s: float, is_stale: Callable[[str], bool] = lambda _: False
    ) -> str:
        self._tell(command)
        deadline = time.monotonic() + timeout_s
        try:
            while is_stale(line := self._reader.line(deadline).strip()):
                pass
        except ReplyError as error:
            raise ReplyError(f"{error} to {command}") from None
        return line
