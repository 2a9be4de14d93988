"""A station's instrument in use: opening it, averaging, and trying a reading again."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar, cast

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.errors import BeamctlError
from beamctl.measurement.instruments import InstrumentKind, Twin
from beamctl_drivers.errors import DriverError, LinkError

_Reading = TypeVar("_Reading")


class InstrumentError(BeamctlError):
    pass


class _TwoReceivers(Protocol):
    def receivers(self) -> tuple[complex, complex]: ...


class Meter:
    """Every call blocks, and may raise `InstrumentError`."""

    def __init__(self, kind: InstrumentKind, twin: Twin, host: Twin) -> None:
        self.kind, self.instrument = kind, kind.driver(twin, host)
        self.identity: str | None = None
        """None while it is closed."""

    def open(self) -> None:
        with self._translated():
            self._open()

    def close(self) -> None:
        self.identity = None
        self.instrument.close()

    def read(self) -> complex:
        return complex(np.mean(self._repeated(self.instrument.read)))

    def read_halves(self) -> ComplexArray:
        """Of a kind that has two. Only the phase between them means anything."""
        pairs = np.array(self._repeated(cast("_TwoReceivers", self.instrument).receivers))
        stronger = pairs[:, [np.abs(pairs).sum(axis=0).argmax()]]
        return np.asarray((pairs * np.exp(-1j * np.angle(stronger))).mean(axis=0))

    def _open(self) -> None:
        self.identity = self.instrument.open(self.kind.frequency_hz)

    def _repeated(self, take: Callable[[], _Reading]) -> list[_Reading]:
        """A failed reading is tried once more, from a freshly opened instrument."""
        count = self.kind.table.averages
        with self._translated():
            if self.identity is None:
                self._open()
            try:
                return [take() for _ in range(count)]
            except DriverError as error:
                if not (self.kind.retries or isinstance(error, LinkError)):
                    raise
                self._open()
                return [take() for _ in range(count)]

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except DriverError as error:
            self.close()
            text = f"{self.kind.place}: {self.kind.table.address}: {error}".rstrip(".")
            raise InstrumentError(text + "." * (not text.endswith("?"))) from None
