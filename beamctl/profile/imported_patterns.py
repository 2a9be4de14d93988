"""From the profile's `[array.patterns]` to elements."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamctl.array.directions import Sector
from beamctl.array.far_field import FarField
from beamctl.array.geometry import own_axes
from beamctl.array.tabulated import TabulatedElements
from beamctl.array.types import FloatArray
from beamctl.formats.phases import check_unit
from beamctl.profile.array_schema import ArrayTable
from beamctl.profile.band import Band
from beamctl.profile.checks import patterns as checks
from beamctl.profile.pattern_sweep import Sweep, fields_at, read_sweeps
from beamctl.profile.placement import Placement, check_size

# RMS steps in phase between samples, in radians: too small to judge by, and too large to follow.
_SMOOTH, _ROUGH = 0.01, 1.0


def imported_elements(
    profile: Path, array: ArrayTable, placed: Placement, band: Band, view: Sector, doubts: list[str]
) -> tuple[Band, list[TabulatedElements]]:
    """The band with the files' own frequencies, and the elements at each."""
    where, table, files = f"{profile}: array.patterns", array.patterns, placed.patterns
    assert table is not None
    sweeps = read_sweeps(where, table, files, band, doubts)
    band, centre_hz = band.including(sweeps[0].frequencies_hz), band.centre_hz
    given = np.zeros((len(files), 3)) if placed.positions_wl is None else placed.positions_wl
    to_origin = table.phase_reference == "origin" and not table.file
    phases = [column for sweep in dict.fromkeys(sweeps) for column in sweep.file.phases]
    doubts += check_unit(phases, holds_paths=to_origin)
    axes, contradiction = None, []
    centres: FloatArray = given
    if table.file:
        # The file's origin goes to each element's place, wherever its phase centre lies.
        assert placed.normals is not None
        axes, offset = own_axes(placed.normals), sweeps[0].at(centre_hz).phase_centre_wl()
        sweeps = [sweeps[0].seen_from(offset, centre_hz)] * len(files)
        centres = given + offset @ axes
    else:
        moved = [sweep.seen_from(at, centre_hz) for sweep, at in zip(sweeps, given, strict=True)]
        contradiction = list(_check_reference(where, to_origin, sweeps, moved, centre_hz))
        if to_origin:
            # The files' origin need not be the geometry's, so the rest of the slope goes too.
            offsets = np.array([sweep.at(centre_hz).phase_centre_wl() for sweep in moved])
            sweeps = [s.seen_from(at, centre_hz) for s, at in zip(moved, offsets, strict=True)]
            centres = given + offsets
    check_size(where, centres)
    positions = centres if placed.positions_wl is None else placed.positions_wl
    fields = [fields_at(sweeps, frequency_hz, doubts) for frequency_hz in band.frequencies_hz]
    elements = [
        TabulatedElements(each, centres * ratio, positions * ratio, table.polarisation, axes)
        for each, ratio in zip(fields, band.ratios, strict=True)
    ]
    read = checks.Imported(where, array, table, files, fields[0], elements[0], view)
    doubts += checks.check_coverage(read, all(sweep.file.angles_have_units for sweep in sweeps))
    doubts += contradiction or _check_sampling(where, fields[0])
    if to_origin:
        doubts += checks.check_centres(read, centres, placed.positions_wl)
    elif not contradiction:
        doubts += checks.check_own_centres(read, given)
    doubts += checks.check_facing(read, placed.normals)
    doubts += checks.check_polarisation(read, all(s.file.has_polarisation for s in sweeps))
    return band, elements


def _check_reference(
    where: str, to_origin: bool, stored: list[Sweep], moved: list[Sweep], frequency_hz: float
) -> Iterator[str]:
    """Seen from the point that it refers to, a pattern's phase is at its flattest."""
    as_stored, as_moved = (
        np.mean([sweep.at(frequency_hz).roughness() for sweep in each]) for each in (stored, moved)
    )
    declared, other = (as_moved, as_stored) if to_origin else (as_stored, as_moved)
    if declared > _SMOOTH + 1.5 * other:
        stated, seen = ("origin", "each element") if to_origin else ("element", "the origin")
        yield (
            f'{where}: phase_reference is "{stated}", but the phases look referred to {seen}. If '
            "so, every beam will be wrong."
        )


def _check_sampling(where: str, fields: list[FarField]) -> Iterator[str]:
    if max(field.roughness() for field in dict.fromkeys(fields)) > _ROUGH:
        yield (
            f"{where}: the phase is sampled too coarsely to interpolate. Use finer steps, and "
            "check that degrees are not headed as radians."
        )
