"""The sources that a simulated array hears, and their echoes."""

import math
import time

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.station.schema import SourceTable


class Source:
    """Its attributes may be changed at any time. `level_db` is at one element, over the default."""

    def __init__(self, table: SourceTable, echoes: ComplexArray) -> None:
        self.azimuth_deg, self.elevation_deg = table.azimuth_deg, table.elevation_deg
        self.level_db, self.on = table.level_db, table.on
        self.swing_deg, self.period_s = table.swing_deg, table.period_s
        self.echoes = echoes
        """By element, what reaches it by other ways, as a share of the direct path's size."""
        self._began = time.monotonic()

    @property
    def bearing_deg(self) -> float:
        """Its azimuth at this moment."""
        turn = 2 * math.pi * (time.monotonic() - self._began) / self.period_s
        return self.azimuth_deg + self.swing_deg * math.sin(turn)


def echoes_for(elements: int, echo_db: float | None, rng: np.random.Generator) -> ComplexArray:
    """So many echoes that each element gets an independent Gaussian sum of them."""
    size = 0.0 if echo_db is None else 10 ** (echo_db / 20) / math.sqrt(2)
    return np.asarray(size * rng.normal(size=(elements, 2)) @ [1, 1j])
