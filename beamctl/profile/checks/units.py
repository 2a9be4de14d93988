"""Whether the lengths and frequencies that a profile states can be in the units of their keys."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.profile.array_schema import ArrayTable, GeometryTable
from beamctl.profile.checks.positions import CLOSEST_WL, FARTHEST_WL, spacing_of
from beamctl.profile.parts_schema import MOST_ELEMENTS
from beamctl.profile.schema import ProfileFile

# Broadcast masts are the lowest arrays. Any frequency that is typed in MHz or GHz lies below them.
_LOWEST_HZ = 5e5
# A band that is typed in MHz or GHz is at most this share of its centre.
_NARROWEST_BAND = 2e-6
# A spacing of 0.1 to 3 wavelengths that is out by a factor of 1000 lies beyond these.
_ABSURD_WL = 0.003, 100
# A whole ring whose radius is out by a factor of 100 turns through no more than this.
_FLATTEST_ARC = 2 * np.pi / 100
# A horn or a receiver stands 100 mm away or more, and at least 0.3 times the array's size.
_FAR_M, _FAR_SIZES = 100, 300


def check_frequencies(profile: Path, array: ArrayTable) -> Iterator[str]:
    if array.frequency_hz < _LOWEST_HZ:
        yield (
            f"{profile}: array.frequency_hz: is only {array.frequency_hz:g} Hz. Check its unit: "
            "2.4 GHz is written 2.4e9."
        )
    if 0 < array.bandwidth_hz < _NARROWEST_BAND * array.frequency_hz:
        yield (
            f"{profile}: array.bandwidth_hz: is only {array.bandwidth_hz:g} Hz, which changes no "
            "beam. Check its unit: 100 MHz is written 100e6. If that is meant, leave it out."
        )


def check_lengths(profile: Path, array: ArrayTable) -> Iterator[str]:
    """Refuses metres that are surely another unit. `positions_wl` is never doubted."""
    if (table := array.geometry) is None:
        return
    where, wavelength_m = f"{profile}: array.geometry", LIGHT_M_S / array.frequency_hz
    for key, spacing in _spacings(table):
        in_metres = key.endswith("_m")
        spacing_wl = spacing / wavelength_m if in_metres else spacing
        if CLOSEST_WL <= spacing_wl <= FARTHEST_WL:
            continue
        found = f"{where}.{key}: sets the elements {spacing_wl:.3g} wavelengths apart"
        if in_metres:
            found += f", which is {spacing:.4g} m at {array.frequency_hz:g} Hz"
        units = "metres, and frequency_hz in hertz" if in_metres else "wavelengths"
        cause = (
            f"{found}. Check that its unit is {units}. If that is meant, list the places as "
            "positions_wl."
        )
        if in_metres and not _ABSURD_WL[0] < spacing_wl < _ABSURD_WL[1]:
            raise InputError(cause)
        yield cause
    if table.radius_m and (columns := table.columns or 1) > 1:
        arc = columns * table.length_wl("pitch", wavelength_m) * wavelength_m / table.radius_m
        if arc < _FLATTEST_ARC:
            yield (
                f"{where}.radius_m: is {table.radius_m / wavelength_m:.4g} wavelengths, so the "
                f"array bends by only {np.degrees(arc):.2g}°. Check that its unit is metres. If "
                "that is meant, give radius_wl."
            )


def _spacings(table: GeometryTable) -> Iterator[tuple[str, float]]:
    """The keys that set a distance between neighbours, and that distance in their own unit."""
    along_rows = table.given("row_pitch_m", "row_pitch_wl") or table.given("pitch_m", "pitch_wl")
    keys = table.given("pitch_m", "pitch_wl") * ((table.columns or 1) > 1)
    for key in dict.fromkeys(keys + along_rows * (table.rows > 1)):
        yield key, getattr(table, key)
    if table.positions_m:
        with np.errstate(over="ignore"):
            spacing = spacing_of(np.array(table.positions_m[:MOST_ELEMENTS]))
        if spacing is not None:
            yield "positions_m", spacing


def check_distances(profile: Path, file: ProfileFile, positions_wl: FloatArray) -> Iterator[str]:
    """Of a feed and of receivers. In millimetres, they would silently lie in the far field."""
    metres = {f"beams.{name}.distance": beam.distance_m for name, beam in file.beams.items()}
    if file.array.feed and file.array.feed.position_m:
        metres = {"array.feed.position": max(map(abs, file.array.feed.position_m))} | metres
    for key, distance_m in metres.items():
        if cause := why_too_far(distance_m, positions_wl, file.array.frequency_hz):
            name = key.rpartition(".")[2]
            yield f"{profile}: {key}_m: {cause} If that is meant, give {name}_wl."
            return


def why_too_far(distance_m: float | None, positions_wl: FloatArray, frequency_hz: float) -> str:
    """Empty for a distance that is plausible in metres."""
    if not distance_m or distance_m < _FAR_M:
        return ""
    size_m = float(np.linalg.norm(np.ptp(positions_wl, axis=0))) * LIGHT_M_S / frequency_hz
    if distance_m < _FAR_SIZES * size_m:
        return ""
    return (
        f"is {distance_m:g} m from an array that is {size_m:.2g} m across. "
        "Check that its unit is metres."
    )
