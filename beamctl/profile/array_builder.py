"""From a profile's tables to the array model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.array import parts
from beamctl.array.elements import AnalyticElements, Elements
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import ArrayModel
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.formats.patterns.hfss_ffd import read_index
from beamctl.profile.array_schema import PatternsTable
from beamctl.profile.band import Band
from beamctl.profile.calibration import load_calibration
from beamctl.profile.illumination import illuminated
from beamctl.profile.measured_parts import measured_files, measured_gains
from beamctl.profile.placement import check_size, field_of_view, place
from beamctl.profile.schema import ProfileFile
from beamctl.storage.schema import beside


class ArrayBuilder:
    """Knows the array's size, view and files at once. `build` does the slow reading."""

    def __init__(self, path: Path, file: ProfileFile) -> None:
        self._path, self._file, table = path, file, file.array
        self._geometry = place(path, table.geometry, table.frequency_hz) if table.geometry else None
        self._positions_wl = self._geometry.positions_wl if self._geometry else None
        self._patterns = self._pattern_files(table.patterns) if table.patterns else []
        self.count = len(self._patterns if self._positions_wl is None else self._positions_wl)
        self.view = field_of_view(path, table, self._positions_wl)
        self._measured = {
            name: measured_files(path, part.measured, part.bits, self.count)
            for name, part in (("attenuator", file.attenuator), ("shifter", file.phase_shifter))
            if part and part.measured
        }
        index = table.patterns.index if table.patterns else None
        named = table.geometry.file if table.geometry else None, index, table.calibration
        self.files = [beside(path, name) for name in named if name] + self._patterns
        self.files += [file for rows in self._measured.values() for row in rows for file in row]
        if not set(table.failed_elements) < set(range(1, self.count + 1)):
            raise InputError(
                f"{path}: array.failed_elements: must be some, not all, of 1 to {self.count}."
            )

    def build(self) -> tuple[ArrayModel, list[str]]:
        """The array, and what is doubtful in its files."""
        table, doubts = self._file.array, list[str]()
        band, elements = self._elements(Band.around(table.frequency_hz, table.bandwidth_hz), doubts)
        if table.feed is not None:
            normals = self._geometry.normals if self._geometry else np.array([[1.0, 0, 0]])
            elements = illuminated(self._path, table.feed, band, elements, normals)
        gains, failed, uncertainty = self._nominal_parts(band), set(table.failed_elements), 0.0
        if table.calibration is not None:
            path = beside(self._path, table.calibration)
            calibration = load_calibration(path, self._file, self.count)
            gains = [calibration.parts().changed_as(gains[0], nominal) for nominal in gains]
            failed |= set(calibration.dead_elements)
            uncertainty = 10 ** (min(calibration.residual_db, 0) / 20)
            if not calibration.passed:
                doubts.append(f"{path}: failed its final check.")
            if band.width_hz:
                doubts.append(
                    f"{path}: was measured at one frequency, and is taken to hold over all of "
                    "bandwidth_hz. It does not if the elements' cables differ in length."
                )
        if len(failed) == self.count:
            raise InputError(f"{self._path}: array: every element is failed or dead.")
        indices = tuple(sorted(number - 1 for number in failed))
        centre, *others = (
            ArrayModel(each, gain.without(indices), self.view, indices, uncertainty, (), ratio - 1)
            for each, gain, ratio in zip(elements, gains, band.ratios, strict=True)
        )
        return replace(centre, band=tuple(others)), list(dict.fromkeys(doubts))

    def _pattern_files(self, table: PatternsTable) -> list[Path]:
        where = f"{self._path}: array.patterns"
        files = [beside(self._path, name) for name in table.files or ()]
        if table.index is not None:
            files, metres = read_index(beside(self._path, table.index))
            if self._positions_wl is None:
                per_metre = self._file.array.frequency_hz / LIGHT_M_S
                self._positions_wl = metres @ table.axes.T * per_metre
                check_size(where, self._positions_wl)
        if self._positions_wl is None and table.phase_reference == "element":
            raise InputError(f'{where}: phase_reference = "element" needs a geometry.')
        if self._positions_wl is not None and len(files) != len(self._positions_wl):
            raise InputError(f"{where}: {len(files)} files for {len(self._positions_wl)} elements.")
        return files

    def _elements(self, band: Band, doubts: list[str]) -> tuple[Band, Sequence[Elements]]:
        """At each frequency of the band, to which patterns may add their own."""
        table = self._file.array
        if table.patterns is None:
            assert self._geometry is not None
            exponent = table.element.exponent if table.element else None
            return band, [AnalyticElements(self._geometry.scaled(r), exponent) for r in band.ratios]
        # Imported here: SciPy's splines take long to load.
        from beamctl.profile.imported_patterns import imported_elements

        return imported_elements(
            self._path, table.patterns, self._patterns, self._positions_wl, band, self.view, doubts
        )

    def _nominal_parts(self, band: Band) -> list[Parts]:
        attenuator, shifter = self._file.attenuator, self._file.phase_shifter
        gains: ComplexArray
        turns: ComplexArray
        if not attenuator:
            gains = np.ones(1, complex)
        elif attenuator.measured:
            gains = measured_gains(self._measured["attenuator"], band, falling=True)
        elif attenuator.step_db is None:
            gains = parts.linear_attenuator(attenuator.bits)
        else:
            gains = parts.stepped_attenuator(attenuator.bits, attenuator.step_db)
        if not shifter:
            turns = np.ones(1, complex)
        elif shifter.direction is None:
            turns = measured_gains(self._measured["shifter"], band, falling=False)
        else:
            turns = parts.ideal_phase_shifter(shifter.bits, shifter.direction)
        each = np.ones((len(band.ratios), self.count, 1))
        return [Parts(*tables) for tables in zip(gains * each, turns * each, strict=True)]
