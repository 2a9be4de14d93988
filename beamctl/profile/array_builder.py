"""From a profile's tables to the array model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.array import parts
from beamctl.array.elements import AnalyticElements, Elements
from beamctl.array.geometry import Geometry
from beamctl.array.model import ArrayModel
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.profile.band import Band
from beamctl.profile.calibration import load_calibration
from beamctl.profile.checks.offsets import check_offsets
from beamctl.profile.checks.parts import check_part
from beamctl.profile.checks.units import check_distances, check_frequencies, check_lengths
from beamctl.profile.checks.view import check_view
from beamctl.profile.illumination import illuminated
from beamctl.profile.measured_parts import MeasuredPart, PartFiles
from beamctl.profile.placement import field_of_view, place, surroundings
from beamctl.profile.schema import ProfileFile
from beamctl.storage.schema import beside

# Of one part. Where each element has its own files, one mistake is found in all of them.
_MOST_DOUBTS = 4


class ArrayBuilder:
    """Knows the array's size, view and files at once. `build` does the slow reading."""

    def __init__(self, path: Path, file: ProfileFile) -> None:
        self._path, self._file, table = path, file, file.array
        self._doubts = [*check_frequencies(path, table), *check_lengths(path, table)]
        self.placement = place(path, table)
        self.count = self.placement.count
        self.view = field_of_view(path, table, self.placement.positions_wl)
        tables = {"attenuator": file.attenuator, "phase_shifter": file.phase_shifter}
        self._measured = {
            key: MeasuredPart.of(path, key, part, self.count)
            for key, part in tables.items()
            if part and part.is_measured
        }
        index = table.patterns.index if table.patterns else None
        named = table.geometry.file if table.geometry else None, index, table.calibration
        self.files = [beside(path, name) for name in named if name] + self.placement.patterns
        self.files += [f for part in self._measured.values() for row in part.files for f in row]
        if not set(table.failed_elements) < set(range(1, self.count + 1)):
            raise InputError(
                f"{path}: array.failed_elements: must be some, not all, of 1 to {self.count}."
            )

    def build(self) -> tuple[ArrayModel, list[str]]:
        """The array, and what is doubtful in its files."""
        table, doubts = self._file.array, [*self._doubts, *self.placement.doubts]
        band = Band.around(table.frequency_hz, table.bandwidth_hz)
        band, elements, crossed = self._elements(band, doubts)
        doubts += check_distances(self._path, self._file, elements[0].positions_wl)
        gains = self._nominal_parts(band, elements[0], doubts)
        if table.feed is not None:
            lit = illuminated(self._path, table.feed, band, elements, self.placement.normals)
            pairs = zip(lit, crossed, strict=True)
            elements, crossed = lit, [other and replace(own, unfed=other) for own, other in pairs]
        failed, uncertainty = set(table.failed_elements), 0.0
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
            ArrayModel(
                each,
                gain.without(indices),
                self.view,
                indices,
                uncertainty,
                detuning=ratio - 1,
                surroundings=surroundings(table),
                cross_polar=other,
            )
            for each, other, gain, ratio in zip(elements, crossed, gains, band.ratios, strict=True)
        )
        return replace(centre, band=tuple(others)), list(dict.fromkeys(doubts))

    def _elements(
        self, band: Band, doubts: list[str]
    ) -> tuple[Band, Sequence[Elements], Sequence[Elements | None]]:
        """At each frequency of the band, to which patterns may add their own, and the same in the
        other polarisation."""
        table, placed = self._file.array, self.placement
        if table.patterns is None:
            assert placed.positions_wl is not None and placed.normals is not None
            geometry = Geometry(placed.positions_wl, placed.normals)
            exponent = table.element.exponent if table.element else None
            if exponent is not None:
                doubts += check_view(f"{self._path}: array", table, self.view, placed.normals)
            elements = [AnalyticElements(geometry.scaled(r), exponent) for r in band.ratios]
            return band, elements, [None] * len(elements)
        # Imported here: SciPy's splines take long to load.
        from beamctl.profile.imported_patterns import imported_elements

        return imported_elements(self._path, table, placed, band, self.view, doubts)

    def _nominal_parts(self, band: Band, elements: Elements, doubts: list[str]) -> list[Parts]:
        attenuator, shifter = self._file.attenuator, self._file.phase_shifter
        measured = self._measured_gains(band, elements, doubts)
        gains: ComplexArray
        turns: ComplexArray
        if not attenuator:
            gains = np.ones(1, complex)
        elif attenuator.is_measured:
            gains = measured["attenuator"]
        elif attenuator.step_db is None:
            gains = parts.linear_attenuator(attenuator.bits)
        else:
            gains = parts.stepped_attenuator(attenuator.bits, attenuator.step_db)
        if not shifter:
            turns = np.ones(1, complex)
        elif shifter.direction is None:
            turns = measured["phase_shifter"]
        else:
            turns = parts.ideal_phase_shifter(shifter.bits, shifter.direction)
        each = np.ones((len(band.ratios), self.count, 1))
        return [Parts(*tables) for tables in zip(gains * each, turns * each, strict=True)]

    def _measured_gains(
        self, band: Band, elements: Elements, doubts: list[str]
    ) -> dict[str, ComplexArray]:
        """By part, and then by frequency, element and code."""
        gains = {}
        read = {key: PartFiles(part, band) for key, part in self._measured.items()}
        share_files = len(read) > 1 and len({str(each.part.files) for each in read.values()}) == 1
        for key, files in read.items():
            found = list(dict.fromkeys(check_part(files)))
            doubts += found[:_MOST_DOUBTS]
            if len(found) > _MOST_DOUBTS:
                doubts.append(
                    f"{self._path}: {key}: has {len(found) - _MOST_DOUBTS} more doubts like these."
                )
            # One table of both parts holds each channel's offset once, and the shifter keeps it.
            is_second = key == "attenuator" and share_files and files.holds_both_parts
            gains[key] = files.scaled(relative=files.part.table.relative or is_second)
        if share_files and not all(files.holds_both_parts for files in read.values()):
            doubts.append(
                f"{self._path}: both parts name the same files, so each gain and phase counts "
                "twice. Give each part its own, or one table with the columns attenuator_code and "
                "phase_code."
            )
        at_centre = {key: each[0] for key, each in gains.items()}
        doubts += check_offsets(self._path, self._file, at_centre, elements, self.placement.normals)
        return gains
