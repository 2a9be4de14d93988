"""Another package's driver classes, behind the interfaces that the shipped ones have.

Such a class opens its device when it is made, and reports any trouble by raising anything. It is
then closed, and a new one is made.
"""

import cmath
import contextlib
import operator
import threading
from collections.abc import Callable, Iterator
from typing import Any

from beamctl_drivers.boards.board import NEVER, BoardSpec, Codes, confirm
from beamctl_drivers.errors import DriverError, LinkError, MismatchError, ReplyError


class _Device:
    def __init__(self, driver: Any, port: str, options: dict[str, Any]) -> None:
        self._driver, self._port, self._options = driver, port, options
        self._opened: Any = None

    def close(self) -> None:
        opened, self._opened = self._opened, None
        with contextlib.suppress(Exception, SystemExit):
            opened.close()

    def _open(self, *arguments: object) -> str:
        self.close()
        with self._blamed():
            self._opened = self._driver(self._port, *arguments, **self._options)
            identity = str(getattr(self._opened, "identity", self._driver.__name__))
        return "".join(c if c.isprintable() else "?" for c in identity[:200])

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except DriverError:
            raise
        except (Exception, SystemExit) as error:
            raise LinkError(f"its driver raised {type(error).__name__}: {error}") from error

    def _call(
        self, method: str, *arguments: object, then: Callable[[Any], Any] = lambda x: x
    ) -> Any:
        if self._opened is None:
            raise LinkError("it is not open")
        with self._blamed():
            return then(getattr(self._opened, method)(*arguments))


class ExternalBoard(_Device):
    unverified = None

    def __init__(self, driver: Any, port: str, options: dict[str, Any], spec: BoardSpec) -> None:
        super().__init__(driver, port, options)
        self._spec, self.reads_back = spec, hasattr(driver, "read")
        self.hardware_id: str | None = None

    def open(self) -> str:
        self.hardware_id = identity = self._open()
        serial = getattr(self._opened, "serial", None)
        self._spec.check_serial(None if serial is None else str(serial))
        self.read()
        return identity

    def set(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        self._call("write", list(codes.attenuators), list(codes.phases))
        if (held := self.read()) is not None:
            confirm(codes, held)

    def quiet(self, codes: Codes) -> Codes | None:
        self.set(codes)
        return codes if self.reads_back else None

    def read(self, stop: threading.Event = NEVER) -> Codes | None:
        if not self.reads_back:
            return None
        held: Codes = self._call("read", then=_as_codes)
        found, wanted = tuple(map(len, held)), (self._spec.attenuators, self._spec.phase_shifters)
        if found != wanted:
            text = "it has {} attenuators and {} phase shifters, and the station lists {} and {}"
            raise MismatchError(text.format(*found, *wanted))
        return held


class ExternalInstrument(_Device):
    def open(self, frequency_hz: float) -> str:
        return self._open(frequency_hz)

    def read(self) -> complex:
        value: complex
        if gives_phase(self._driver):
            value = self._call("read_s21", then=complex)
        else:
            value = self._call("read_level_db", then=lambda db: 10 ** (float(db) / 20))
        if not cmath.isfinite(value):
            raise ReplyError(f"no value in its reading, {value}")
        return complex(value)


def gives_phase(driver: Any) -> bool:
    return hasattr(driver, "read_s21")


def _as_codes(answer: Any) -> Codes:
    attenuators, phases = answer
    return Codes(tuple(map(operator.index, attenuators)), tuple(map(operator.index, phases)))
