"""From a profile's tables to the array model."""

from pathlib import Path

import numpy as np

from beamctl.array import parts
from beamctl.array.elements import AnalyticElements
from beamctl.array.model import ArrayModel
from beamctl.array.parts import Parts
from beamctl.config.placement import field_of_view, place
from beamctl.config.profile_schema import ProfileFile
from beamctl.config.schema import beside


class Assembly:
    """Knows the array's size, view and files at once. `build` does the slow reading."""

    def __init__(self, path: Path, file: ProfileFile) -> None:
        self._file, table = file, file.array
        assert table.geometry is not None
        self._geometry = place(path, table.geometry, table.frequency_hz)
        self.count = len(self._geometry.positions_wl)
        self.view = field_of_view(path, table, self._geometry)
        self.files = [beside(path, table.geometry.file)] if table.geometry.file else []

    def build(self) -> ArrayModel:
        element = self._file.array.element
        elements = AnalyticElements(self._geometry, element.exponent if element else None)
        return ArrayModel(elements, self._parts(), self.view)

    def _parts(self) -> Parts:
        attenuator, shifter = self._file.attenuator, self._file.phase_shifter
        if attenuator.step_db is None:
            gains = parts.linear_attenuator(attenuator.bits)
        else:
            gains = parts.stepped_attenuator(attenuator.bits, attenuator.step_db)
        turns = parts.ideal_phase_shifter(shifter.bits, shifter.direction)
        return Parts(np.tile(gains, (self.count, 1)), np.tile(turns, (self.count, 1)))
