"""From the profile's `[array]` table to element positions and a field of view."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.array import geometry
from beamctl.array.directions import Sector
from beamctl.array.geometry import LIGHT_M_S, Geometry
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.positions import read_positions
from beamctl.profile.array_schema import ArrayTable, GeometryTable
from beamctl.profile.parts_schema import MOST_ELEMENTS
from beamctl.storage.schema import Record, beside, load_json

MOST_APERTURE_WL = 5000


class LayoutFile(Record):
    """What `beamctl layout` writes. Only the positions, along y, are read back."""

    positions_wl: Annotated[list[float], Field(min_length=1)]


def place(profile: Path, table: GeometryTable, frequency_hz: float) -> Geometry:
    wavelength_m = LIGHT_M_S / frequency_hz
    where = f"{profile}: array.geometry"
    if table.kind == "custom":
        placed = _custom(profile, table, wavelength_m)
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
    tall = positions_wl is not None and np.ptp(positions_wl[:, 2]) > 1e-6
    left, right = table.azimuth_range_deg or (-reach, reach)
    low, high = table.elevation_range_deg or ((-90, 90) if tall else (0, 0))
    if left == right and low == high:
        raise InputError(f"{profile}: array: the field of view is a single direction.")
    return Sector((left, right), (low, high))


def _custom(profile: Path, table: GeometryTable, wavelength_m: float) -> Geometry:
    normals: FloatArray | None = None
    if table.file is None:
        positions = np.array(table.positions_wl or np.divide(table.positions_m or [], wavelength_m))
    elif table.file.lower().endswith(".json"):
        along = load_json(beside(profile, table.file), LayoutFile).positions_wl
        positions = np.outer(along, [0, 1, 0])
    else:
        positions, normals = read_positions(beside(profile, table.file), wavelength_m)
    if table.normals is not None:
        normals = np.array(table.normals, float).reshape(-1, 3)
    elif normals is None:
        normals = np.tile([1.0, 0, 0], (len(positions), 1))
    if len(normals) != len(positions):
        raise InputError(
            f"{profile}: array.geometry: {len(normals)} normals for {len(positions)} positions."
        )
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    if not lengths.all():
        raise InputError(
            f"{profile}: array.geometry: the normal of element {lengths.argmin() + 1} is zero."
        )
    return Geometry(positions.astype(float), normals / lengths)
