"""From the profile's `[array]` table to element positions and a field of view."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.array import geometry
from beamctl.array.directions import Sector
from beamctl.array.geometry import LIGHT_M_S, Geometry
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.numbers import is_by_alphabet
from beamctl.formats.patterns import read_patterns
from beamctl.formats.patterns.index import read_index
from beamctl.formats.positions import read_positions
from beamctl.profile.array_schema import ArrayTable, GeometryTable
from beamctl.profile.checks.positions import LEVEL_WL, check_axes, check_spacing
from beamctl.profile.parts_schema import MOST_ELEMENTS
from beamctl.storage.schema import Record, beside, load_json

MOST_APERTURE_WL = 5000
# Among fewer files, one may well stand for the middle pair of elements.
_FEWEST_DISTINCT = 5


class LayoutFile(Record):
    """What `beamctl layout` writes. Only the positions, along y, are read back."""

    positions_wl: Annotated[list[float], Field(min_length=1)]


@dataclass(frozen=True, eq=False)
class Placement:
    """Patterns whose phases refer to the origin need no positions, and an index has no normals."""

    positions_wl: FloatArray | None
    normals: FloatArray | None
    patterns: list[Path]
    """By element. Empty for analytic elements."""
    doubts: list[str]

    @property
    def count(self) -> int:
        return len(self.patterns if self.positions_wl is None else self.positions_wl)


def place(profile: Path, array: ArrayTable) -> Placement:
    doubts: list[str] = []
    positions, normals, files = None, None, []
    if array.geometry:
        placed = _geometry(profile, array.geometry, LIGHT_M_S / array.frequency_hz, doubts)
        positions, normals = placed.positions_wl, placed.normals
    if table := array.patterns:
        where = f"{profile}: array.patterns"
        files = [beside(profile, name) for name in table.files or ()]
        doubts += _check_listing(where, table.files or [])
        if len(files) == 1 and (positions is None or len(positions) > 1):
            held = read_patterns(files[0]).elements
            if positions is not None and held != len(positions):
                raise InputError(
                    f"{where}: {files[0]} holds {held} of {len(positions)} elements. List a file "
                    "for each element, or give one pattern to all of them as file."
                    if held == 1
                    else f"{where}: {files[0]} holds {held} elements, for {len(positions)} places."
                )
            files *= held
        if table.file is not None and positions is not None:
            files = [beside(profile, table.file)] * len(positions)
        if table.index is not None:
            index = read_index(path := beside(profile, table.index))
            files = index.files
            doubts += [f"{path}: {note}." for note in index.notes]
            if positions is None:
                positions = index.metres @ table.axes.T * (array.frequency_hz / LIGHT_M_S)
                check_size(where, positions)
                if table.phase_reference == "element":
                    doubts += check_spacing(path, positions)
        if positions is None and table.phase_reference == "element":
            raise InputError(f'{where}: phase_reference = "element" needs a geometry.')
        if positions is not None and len(files) != len(positions):
            raise InputError(f"{where}: {len(files)} files for {len(positions)} elements.")
    if positions is not None and (normals is None or (normals == [1, 0, 0]).all()):
        doubts += check_axes(profile, array, positions)
    return Placement(positions, normals, files, doubts)


def _check_listing(where: str, names: list[str]) -> Iterator[str]:
    if is_by_alphabet(names):
        yield (
            f"{where}: files lists them by the alphabet, in which 10 comes before 2. List them in "
            "element order."
        )
    if len(set(names)) == len(names) - 1 >= _FEWEST_DISTINCT:
        twice = Counter(names).most_common(1)[0][0]
        yield f"{where}: files lists {twice} twice, and every other file once."


def _geometry(
    profile: Path, table: GeometryTable, wavelength_m: float, doubts: list[str]
) -> Geometry:
    where = f"{profile}: array.geometry"
    if table.kind == "custom":
        placed = _custom(profile, table, wavelength_m, doubts)
    else:
        columns, pitch = table.columns or 1, table.length_wl("pitch", wavelength_m)
        grid = columns, table.rows, pitch, table.length_wl("row_pitch", wavelength_m, pitch)
        if table.kind == "cylinder":
            radius = table.length_wl("radius", wavelength_m)
            if (columns - 1) * pitch >= 2 * np.pi * radius:
                raise InputError(
                    f"{where}: {columns} columns at this pitch pass once around the cylinder."
                )
            placed = geometry.cylinder(*grid, radius, table.row_shift)
        else:
            placed = geometry.planar(*grid, table.row_shift)
    check_size(where, placed.positions_wl)
    return placed


def check_size(where: str, positions_wl: FloatArray) -> None:
    if not 1 <= len(positions_wl) <= MOST_ELEMENTS:
        raise InputError(
            f"{where}: {len(positions_wl):,} elements, and the limit is 1 to {MOST_ELEMENTS:,}."
        )
    _, middle, longest = np.sort(np.ptp(positions_wl, axis=0))
    if not (longest <= MOST_APERTURE_WL and middle * longest <= 4 * MOST_APERTURE_WL):
        raise InputError(
            f"{where}: the array spans {longest:.4g} by {middle:.4g} wavelengths, over the limit of"
            f" {MOST_APERTURE_WL:,} in length and {4 * MOST_APERTURE_WL:,} in area. Check the"
            " units."
        )


def field_of_view(profile: Path, table: ArrayTable, positions_wl: FloatArray | None) -> Sector:
    reach = 180 if table.geometry and table.geometry.kind == "cylinder" else 90
    tall = positions_wl is not None and np.ptp(positions_wl[:, 2]) > LEVEL_WL
    left, right = table.azimuth_range_deg or (-reach, reach)
    low, high = table.elevation_range_deg or ((-90, 90) if tall else (0, 0))
    if left == right and low == high:
        raise InputError(f"{profile}: array: the field of view is a single direction.")
    return Sector((left, right), (low, high))


def surroundings(table: ArrayTable) -> Sector:
    """Where the array may be meant to work, for all that its profile says."""
    left, right = table.azimuth_range_deg or (-180, 180)
    low, high = table.elevation_range_deg or (-90, 90)
    return Sector((left, right), (low, high))


def _custom(
    profile: Path, table: GeometryTable, wavelength_m: float, doubts: list[str]
) -> Geometry:
    normals: FloatArray | None = None
    if table.file is None:
        positions = np.array(table.positions_wl or np.divide(table.positions_m or [], wavelength_m))
    elif table.file.lower().endswith(".json"):
        along = load_json(beside(profile, table.file), LayoutFile).positions_wl
        positions = np.outer(along, [0, 1, 0])
    else:
        read = read_positions(path := beside(profile, table.file), wavelength_m)
        positions, normals = read.positions_wl, read.normals
        check_size(f"{profile}: array.geometry", positions)
        doubts += [*(f"{path}: {note}." for note in read.notes), *check_spacing(path, positions)]
    if table.normals is not None:
        normals = np.array(table.normals, float).reshape(-1, 3)
    elif normals is None:
        normals = np.tile([1.0, 0, 0], (len(positions), 1))
    if len(normals) != len(positions):
        raise InputError(
            f"{profile}: array.geometry: {len(normals)} normals for {len(positions)} positions."
        )
    largest = np.abs(normals).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(
            f"{profile}: array.geometry: the normal of element {largest.argmin() + 1} is zero."
        )
    normals = normals / largest
    return Geometry(positions.astype(float), normals / np.linalg.norm(normals, axis=1)[:, None])
