"""From the profile's `[array.patterns]` to elements."""

import re
import warnings
from pathlib import Path

import numpy as np

from beamctl.array.directions import Sector
from beamctl.array.far_field import FarField
from beamctl.array.tabulated import TabulatedElements
from beamctl.array.types import FloatArray
from beamctl.errors import BeamctlWarning, InputError
from beamctl.formats.patterns import read_patterns
from beamctl.formats.patterns.blocks import PatternFile
from beamctl.profile.array_schema import PatternsTable
from beamctl.profile.placement import check_size

_SAME_FREQUENCY = 1e-3
# RMS steps in phase between samples, in radians: too small to judge by, and too large to follow.
_SMOOTH, _ROUGH = 0.01, 1.0


def imported_elements(
    profile: Path,
    table: PatternsTable,
    files: list[Path],
    positions_wl: FloatArray | None,
    frequency_hz: float,
    view: Sector,
) -> TabulatedElements:
    where = f"{profile}: array.patterns"
    fields = _fields(where, table, files, frequency_hz)
    given = np.zeros((len(files), 3)) if positions_wl is None else positions_wl
    moved = [field.seen_from(place) for field, place in zip(fields, given, strict=True)]
    as_stored, as_moved = (np.mean([f.roughness() for f in each]) for each in (fields, moved))
    to_origin = table.phase_reference == "origin"
    declared, other = (as_moved, as_stored) if to_origin else (as_stored, as_moved)
    if declared > _SMOOTH + 1.5 * other:
        _warn(
            f'{where}: phase_reference is "{table.phase_reference}", but the phases look referred '
            f"to {'each element' if to_origin else 'the origin'}. If so, every beam will be wrong."
        )
    centres = given
    if to_origin:
        # The files' origin need not be the geometry's, so the rest of the slope is taken out too.
        offsets = np.array([field.phase_centre_wl() for field in moved])
        fields = [field.seen_from(offset) for field, offset in zip(moved, offsets, strict=True)]
        centres = given + offsets
        check_size(where, centres)
        if max(field.roughness() for field in fields) > _ROUGH:
            _warn(f"{where}: the phase is sampled too coarsely to interpolate. Use finer steps.")
    placed = centres if positions_wl is None else positions_wl
    elements = TabulatedElements(fields, centres, placed, table.polarisation)
    if gap := elements.first_gap(view):
        raise InputError(
            f"{files[gap[0]]}: does not cover the field of view ({view}): it has nothing at "
            f"azimuth {gap[1]:g}°, elevation {gap[2]:g}°. Check boresight, up and the ranges."
        )
    return elements


def _fields(
    where: str, table: PatternsTable, files: list[Path], frequency_hz: float
) -> list[FarField]:
    """In the array's axes. A file that is named twice is read once."""
    fields: dict[Path, FarField] = {}
    kinds, unstated = {}, []
    for path in dict.fromkeys(files):
        file = read_patterns(path)
        kinds[f"{file.format}, {file.quantity}"] = path
        if len(kinds) > 1:
            both = " and ".join(f"{path} is {kind}" for kind, path in kinds.items())
            raise InputError(f"{where}: {both}. Their levels and phases do not match.")
        for note in file.notes:
            _warn(f"{path}: {note}.")
        fields[path] = _at_frequency(path, file, frequency_hz).turned(table.axes)
        if file.blocks[0].frequency_hz is None and not _is_named_for(path, frequency_hz):
            unstated.append(path)
    stated = table.frequency_hz
    if stated is not None and not _same(stated, frequency_hz):
        raise InputError(f"{where}: frequency_hz differs from the array's.")
    if unstated and stated is None:
        _warn(
            f"{unstated[0]}: states no frequency, and is taken to be for {frequency_hz / 1e9:g} "
            "GHz. If it is, say so with frequency_hz in [array.patterns]."
        )
    if not any(field.vectors.any() for field in fields.values()):
        raise InputError(f"{where}: every field is zero.")
    return [fields[path] for path in files]


def _at_frequency(path: Path, file: PatternFile, frequency_hz: float) -> FarField:
    stated = [block.frequency_hz or frequency_hz for block in file.blocks]
    nearest = min(stated, key=lambda hertz: abs(hertz - frequency_hz))
    if not _same(nearest, frequency_hz):
        raise InputError(
            f"{path}: has no pattern at the frequency {frequency_hz / 1e9:g} GHz. The nearest is "
            f"{nearest / 1e9:g} GHz."
        )
    if (count := stated.count(nearest)) > 1:
        raise InputError(
            f"{path}: holds {count} patterns at {nearest / 1e9:g} GHz, and it is not clear which "
            "to take. Export one port and one grid to a file."
        )
    return file.blocks[stated.index(nearest)].field


def _is_named_for(path: Path, frequency_hz: float) -> bool:
    """CST calls its exports "farfield (f=3) [1]", in the project's own unit."""
    found = re.search(r"\(f=(\d+(?:\.\d+)?)\)", path.name)
    if found and not any(_same(float(found[1]) * 1000**n, frequency_hz) for n in range(5)):
        raise InputError(
            f"{path}: its name gives the frequency {found[1]}, and the profile's is "
            f"{frequency_hz / 1e9:g} GHz."
        )
    return found is not None


def _same(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= _SAME_FREQUENCY * second_hz


def _warn(text: str) -> None:
    warnings.warn(text, BeamctlWarning, stacklevel=1)
