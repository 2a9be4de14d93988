"""From the profile's `[array.patterns]` to elements."""

from pathlib import Path

import numpy as np

from beamctl.array.directions import Sector
from beamctl.array.tabulated import TabulatedElements
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.profile.array_schema import PatternsTable
from beamctl.profile.band import Band
from beamctl.profile.pattern_sweep import fields_at, read_sweeps
from beamctl.profile.placement import check_size

# RMS steps in phase between samples, in radians: too small to judge by, and too large to follow.
_SMOOTH, _ROUGH = 0.01, 1.0


def imported_elements(
    profile: Path,
    table: PatternsTable,
    files: list[Path],
    positions_wl: FloatArray | None,
    band: Band,
    view: Sector,
    doubts: list[str],
) -> tuple[Band, list[TabulatedElements]]:
    """The band with the files' own frequencies, and the elements at each."""
    where = f"{profile}: array.patterns"
    sweeps = read_sweeps(where, table, files, band, doubts)
    band, centre_hz = band.including(sweeps[0].frequencies_hz), band.centre_hz
    given = np.zeros((len(files), 3)) if positions_wl is None else positions_wl
    moved = [sweep.seen_from(at, centre_hz) for sweep, at in zip(sweeps, given, strict=True)]
    as_stored, as_moved = (
        np.mean([s.fields[s.nearest(centre_hz)].roughness() for s in each])
        for each in (sweeps, moved)
    )
    to_origin = table.phase_reference == "origin"
    declared, other = (as_moved, as_stored) if to_origin else (as_stored, as_moved)
    if declared > _SMOOTH + 1.5 * other:
        doubts.append(
            f'{where}: phase_reference is "{table.phase_reference}", but the phases look referred '
            f"to {'each element' if to_origin else 'the origin'}. If so, every beam will be wrong."
        )
    centres = given
    if to_origin:
        # The files' origin need not be the geometry's, so the rest of the slope is taken out too.
        offsets = np.array([s.fields[s.nearest(centre_hz)].phase_centre_wl() for s in moved])
        sweeps = [s.seen_from(offset, centre_hz) for s, offset in zip(moved, offsets, strict=True)]
        centres = given + offsets
        check_size(where, centres)
        if max(field.roughness() for sweep in sweeps for field in sweep.fields) > _ROUGH:
            doubts.append(
                f"{where}: the phase is sampled too coarsely to interpolate. Use finer steps."
            )
    placed = centres if positions_wl is None else positions_wl
    elements = [
        TabulatedElements(
            fields_at(sweeps, ratio * centre_hz, doubts),
            centres * ratio,
            placed * ratio,
            table.polarisation,
        )
        for ratio in band.ratios
    ]
    if gap := elements[0].first_gap(view):
        raise InputError(
            f"{files[gap[0]]}: does not cover the field of view ({view}): it has nothing at "
            f"azimuth {gap[1]:g}°, elevation {gap[2]:g}°. Check boresight, up and the ranges."
        )
    return band, elements
