"""From the profile's `[array.patterns]` to elements."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamctl.array.directions import Sector
from beamctl.array.geometry import own_axes
from beamctl.array.tabulated import TabulatedElements
from beamctl.array.types import FloatArray
from beamctl.formats.phases import check_unit
from beamctl.profile.array_schema import ArrayTable
from beamctl.profile.band import Band
from beamctl.profile.checks import patterns as checks
from beamctl.profile.checks import samples
from beamctl.profile.checks.view import check_view
from beamctl.profile.pattern_sweep import PatternSweep, fields_at, read_sweeps
from beamctl.profile.placement import Placement, check_size

# An RMS step in phase between samples, in radians, that is too small to judge by.
_SMOOTH = 0.01


def imported_elements(
    profile: Path, array: ArrayTable, placed: Placement, band: Band, view: Sector, doubts: list[str]
) -> tuple[Band, list[TabulatedElements], list[TabulatedElements | None]]:
    """The band with the files' own frequencies, the elements at each, and the same in the other
    polarisation where the files have it."""
    where, table, files = f"{profile}: array.patterns", array.patterns, placed.patterns
    assert table is not None
    sweeps = read_sweeps(where, table, files, band, doubts)
    band, centre_hz = band.including(sweeps[0].frequencies_hz), band.centre_hz
    given = np.zeros((len(files), 3)) if placed.positions_wl is None else placed.positions_wl
    to_origin = table.phase_reference == "origin" and not table.file
    phases = [column for sweep in dict.fromkeys(sweeps) for column in sweep.file.phases]
    doubts += check_unit(phases, holds_paths=to_origin)
    stored, kinds = [sweep.at(centre_hz) for sweep in sweeps], [sweep.file for sweep in sweeps]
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
    doubts += checks.check_coverage(read, all(file.angles_have_units for file in kinds))
    doubts += contradiction or samples.check_sampling(read)
    if to_origin:
        doubts += samples.check_origins(read, kinds)
        doubts += checks.check_centres(read, centres, placed.positions_wl)
    elif not contradiction:
        doubts += checks.check_own_centres(read, given)
    turned_away = list(checks.check_facing(read, placed.normals))
    doubts += turned_away or check_view(f"{profile}: array", array, view, checks.facing(read))
    is_known = all(file.has_polarisation for file in kinds)
    doubts += checks.check_polarisation(read, is_known)
    doubts += samples.check_components(read, kinds[0])
    doubts += samples.check_levels(read, kinds[0], stored)
    # About the files' +z, it does not matter to the total which of Cross and Copol lies along x.
    is_known |= table.polarisation == "total" and table.boresight == "+z"
    has_both = is_known and all(file.components == "both" for file in kinds)
    return band, elements, [each.crossed() if has_both else None for each in elements]


def _check_reference(
    where: str,
    to_origin: bool,
    stored: list[PatternSweep],
    moved: list[PatternSweep],
    frequency_hz: float,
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
