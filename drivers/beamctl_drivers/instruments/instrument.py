"""The interface of an instrument."""

import math
from typing import Protocol

from beamctl_drivers.errors import ReplyError

# SCPI's 9.91e37 means that there is no value.
_NO_VALUE = 1e30


class Instrument(Protocol):
    """Every call blocks. Failures are `DriverError`s."""

    def open(self, frequency_hz: float) -> str:
        """Opens the link and sets the instrument up. Returns its identity."""

    def close(self) -> None: ...

    def read(self) -> complex:
        """A fresh S21. A power meter gives the square root of its watts."""


def numbers_in(cells: list[str]) -> list[float]:
    try:
        numbers = [float(cell) for cell in cells]
    except ValueError:
        numbers = [math.nan]
    if not numbers or not all(abs(number) < _NO_VALUE for number in numbers):
        raise ReplyError(f"no value in its reading, {','.join(cells)[:60]!a}")
    return numbers
