"""Whether imported patterns can be those of the array that the profile describes.

A check refuses what is surely wrong. It yields what is doubtful, with the key that settles it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from beamctl.array.directions import Sector, angles, unit
from beamctl.array.far_field import WIDEST_STEP_DEG, FarField, spherical_basis
from beamctl.array.geometry import own_axes
from beamctl.array.tabulated import TabulatedElements
from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.errors import InputError
from beamctl.profile.array_schema import ArrayTable, PatternsTable

_AXES = np.vstack([np.eye(3), -np.eye(3)])
_AHEAD = _AXES[0]
# Half the power: where a beam ends.
_HALF = 0.5
# Nobody means to steer elements this far under their peak, unless they have said where to look.
_SURELY_AWAY_DB = 10
# An element with under a quarter of its peak power along its normal faces elsewhere.
_FACING_AWAY = 0.25
# Coupling can put a few elements' normals into such a dip, but not this share, nor one this deep.
_MANY, _NULL = 0.25, 0.03
# The centroid of a cardioid's power lies 0.5 from the origin, and that of a dipole's at it.
_ONE_SIDED = 0.4
# Patterns whose shapes differ by less than this RMS share of their peak are alike.
_ALIKE = 0.01
# Enough elements to tell how their patterns turn.
_MOST_COMPARED = 32
# A polarisation with less of the power than this is the cross-polar one.
_CROSS_POLAR = 0.1
# Elements stand at least some tenths of a wavelength apart, and a phase centre is found to
# better than that.
_SAME_PLACE_WL, _APART_WL = 0.06, 0.2
# On a curved array the phase centres lie further out than the positions, by under this share.
_ASTRAY_SHARE = 0.3
# A step this wide, and this many times the usual one, is a hole in a grid.
_HOLE_DEG, _HOLE_STEPS = 15, 4


@dataclass(frozen=True, eq=False)
class Imported:
    """What was read, at the centre frequency. The fields' phases refer to each element."""

    where: str
    array: ArrayTable
    table: PatternsTable
    files: Sequence[Path]
    fields: Sequence[FarField]
    elements: TabulatedElements
    view: Sector


def check_coverage(read: Imported, angles_have_units: bool) -> Iterator[str]:
    if gap := read.elements.first_gap(read.view):
        element, azimuth, elevation = gap
        mend = "Check boresight and up, or narrow azimuth_range_deg and elevation_range_deg."
        if _within_a_turn_of_radians(read.fields[element]):
            mend = f"Its angles look like radians: if so, head them as in azimuth_rad. {mend}"
        turned = f"turned to the normal of element {element + 1}, it " if read.table.file else ""
        raise InputError(
            f"{read.files[element]}: {turned}does not cover the field of view ({read.view}): it "
            f"has nothing at azimuth {azimuth:g}°, elevation {elevation:g}°. Its samples lie "
            f"within {_extent(read.fields[element])}. {mend}"
        )
    grids = {field.grid: (path, field) for path, field in zip(read.files, read.fields, strict=True)}
    for path, field in grids.values():
        if not angles_have_units and _within_a_turn_of_radians(field, and_uneven=True):
            yield (
                f"{path}: its angles name no unit. They are taken as degrees, but look like "
                "radians. Head them as in azimuth_rad or azimuth_deg."
            )
        for first, last in _holes(field, read.view):
            yield (
                f"{path}: has no samples from {first:g}° to {last:g}°, and that gap in the field "
                "of view is interpolated. Fill it, or narrow azimuth_range_deg or "
                "elevation_range_deg."
            )


def _extent(field: FarField) -> Sector:
    azimuth, elevation = (a.round(2) + 0.0 for a in angles(field.directions.round(12) + 0.0))
    return Sector((azimuth.min(), azimuth.max()), (elevation.min(), elevation.max()))


def _within_a_turn_of_radians(field: FarField, *, and_uneven: bool = False) -> bool:
    """Whether an angle's values all lie within ±2π. Degrees would be round numbers, too."""
    for values in (field.theta_deg, 90 - field.theta_deg, field.phi_deg):
        is_round = np.allclose(values * 20, (values * 20).round(), rtol=0, atol=1e-3)
        if 0 < np.abs(values).max() <= 2.002 * np.pi and not (
            is_round and (and_uneven or len(values) == 1)
        ):
            return True
    return False


def _holes(field: FarField, view: Sector) -> Iterator[tuple[float, float]]:
    for axis, values in enumerate((field.theta_deg, field.phi_deg)):
        if len(steps := np.diff(values)) == 0:
            continue
        wide = (steps > max(_HOLE_DEG, _HOLE_STEPS * np.median(steps))) & (steps <= WIDEST_STEP_DEG)
        for at in np.flatnonzero(wide):
            middle = values[at] + steps[at] / 2
            grid = (field.theta_deg, middle) if axis else (middle, field.phi_deg)
            if view.contains(*angles(spherical_basis(*grid)[0] @ field.frame)).any():
                yield float(values[at]), float(values[at + 1])


def check_facing(read: Imported, normals: FloatArray | None) -> Iterator[str]:
    if normals is None or (normals == _AHEAD).all():
        yield from _toward_the_view(read)
    elif read.table.file:
        power = read.elements.sizes(_AXES @ own_axes(normals[0]))[:, 0] ** 2
        yield from _boresight(read, power[0], power, read.elements.peak_sizes[0] ** 2)
    else:
        yield from _along_normals(read, normals)


def facing(read: Imported) -> FloatArray:
    """Each element's direction, as the centroid of its power. NaN where it has no one beam."""
    azimuth, elevation = np.meshgrid(np.arange(-180, 180, 15), np.arange(-75, 76, 15))
    around = unit(azimuth, elevation).reshape(-1, 3)
    sizes = np.nan_to_num(read.elements.sizes(around))
    power = sizes**2 * np.cos(np.radians(elevation.reshape(-1, 1)))
    centroids = power.T @ around / np.maximum(power.sum(axis=0), 1e-30)[:, None]
    lengths = np.linalg.norm(centroids, axis=1)
    # A monopole's power is all above its ground, but none of it goes straight up.
    along = sizes[(around @ centroids.T).argmax(axis=0), np.arange(len(lengths))]
    has_one = (lengths > _ONE_SIDED) & (along**2 > _HALF * read.elements.peak_sizes**2)
    return np.asarray(centroids / np.where(has_one, lengths, np.nan)[:, None])


def _toward_the_view(read: Imported) -> Iterator[str]:
    """Of the elements' mean power, which peaks straight ahead on an arc too."""
    centre = unit(np.mean(read.view.azimuth_deg), np.mean(read.view.elevation_deg))
    peaks = read.elements.peak_directions[some_of(len(read.files))]
    power = (read.elements.sizes(np.vstack([_AXES, centre, peaks])) ** 2).mean(axis=1)
    # A view that is moved off +x to take in an axis shows that the elements are meant to face it.
    meant = read.view.contains(*angles(_AXES)) & (not np.allclose(centre, _AHEAD))
    by_axis = np.where(meant, 0, power[: len(_AXES)])
    ahead = np.fmax(power[0], power[len(_AXES)])
    yield from _boresight(read, ahead, by_axis, np.nanmax(power))


def _boresight(read: Imported, ahead: float, by_axis: FloatArray, peak: float) -> Iterator[str]:
    best = int(np.nan_to_num(by_axis).argmax())
    if by_axis[best] > _HALF * peak and ahead < _HALF * by_axis[best]:
        own = _AXES[best] @ read.table.axes
        axis = "+-"[int(own.sum() < 0)] + "xyz"[np.abs(own).argmax()]
        under_db = -10 * np.log10(max(ahead / by_axis[best], 1e-9))
        cause = (
            f"{read.where}: the elements radiate along the files' {axis}, and {under_db:.0f} dB "
            f'less along boresight = "{read.table.boresight}". If the model faces {axis}, give '
            f'boresight = "{axis}" and its up. If not, give normals in the geometry.'
        )
        if under_db >= _SURELY_AWAY_DB and not read.array.given(
            "azimuth_range_deg", "elevation_range_deg"
        ):
            raise InputError(cause)
        yield cause
    elif ahead < 10 ** (-_SURELY_AWAY_DB / 10) * peak and not _peaks_in_chosen_view(read):
        yield (
            f"{read.where}: the elements radiate {-10 * np.log10(max(ahead / peak, 1e-9)):.0f} dB "
            f'under their peak along boresight = "{read.table.boresight}". Check boresight and '
            "up. If the model is tilted, give normals in the geometry, or a field of view that "
            "takes in the peak."
        )


def _peaks_in_chosen_view(read: Imported) -> bool:
    is_chosen = read.array.given("azimuth_range_deg", "elevation_range_deg")
    return bool(is_chosen and read.view.contains(*angles(read.elements.peak_directions)).any())


def _along_normals(read: Imported, normals: FloatArray) -> Iterator[str]:
    count, peaks = len(normals), np.maximum(read.elements.peak_sizes, 1e-30)
    picked = some_of(count)
    around = unit(*np.meshgrid(np.arange(-180, 180, 10), np.arange(-60, 61, 30))).reshape(-1, 3)
    as_read = read.elements.sizes(around)[:, picked] / peaks[picked]
    turned = [read.elements.sizes(around @ own_axes(normals[n]))[:, n] / peaks[n] for n in picked]
    if _spread(np.transpose(turned)) > max(_ALIKE**2, 2 * _spread(as_read)):
        yield (
            f"{read.where}: the patterns do not turn with the geometry's normals, and beamctl does "
            "not turn those in files. Check their order, boresight and up. To turn one pattern to "
            "each normal, name it as file."
        )
        return
    pieces = np.array_split(np.arange(count), 1 + count // _MOST_COMPARED)
    own = np.concatenate([read.elements.sizes(normals[n])[np.arange(len(n)), n] for n in pieces])
    share = np.where((read.elements.peak_sizes > 0) & np.isfinite(own), own / peaks, 1) ** 2
    if (share < _FACING_AWAY).mean() >= _MANY or share.min() < _NULL:
        worst = int(share.argmin())
        yield (
            f"{read.where}: element {worst + 1} radiates "
            f"{-10 * np.log10(max(share[worst], 1e-9)):.0f} "
            "dB under its peak along its normal. Check the order of the files, boresight and up, "
            "and the geometry's normals."
        )


def some_of(count: int) -> IntArray:
    return np.unique(np.linspace(0, count - 1, _MOST_COMPARED).astype(int))


def _spread(sizes: FloatArray) -> float:
    """The variance among the elements, averaged over the directions that several cover."""
    covered = sizes[np.isfinite(sizes).sum(axis=1) > 1]
    return float(np.nanvar(covered, axis=1).mean()) if len(covered) else 0.0


def check_polarisation(read: Imported, is_known: bool) -> Iterator[str]:
    chosen = read.table.polarisation
    if chosen == "total":
        return
    if not is_known:
        yield (
            f"{read.files[0]}: its Cross and Copol name no axis, so only their total is certain. "
            'Give polarisation = "total", or export Theta and Phi.'
        )
    directions = unit(*read.view.grid(9))
    part, total = np.abs(read.elements.steering(directions)), read.elements.sizes(directions)
    if np.nansum(part**2) < _CROSS_POLAR * np.nansum(total**2):
        yield (
            f'{read.where}: polarisation is "{chosen}", but under a tenth of the power is '
            "polarised so. Check polarisation and up."
        )


def check_own_centres(read: Imported, positions_wl: FloatArray) -> Iterator[str]:
    """Phases that refer to each element point to about one place, however far off that lies."""
    picked = [n for n in some_of(len(positions_wl)) if read.elements.peak_sizes[n] > 0]
    if len({read.fields[n] for n in picked}) < 2:
        return
    centres = np.array([read.fields[n].phase_centre_wl() for n in picked])
    if _radius(centres) > _APART_WL + _ASTRAY_SHARE * _radius(positions_wl[picked]):
        yield (
            f'{read.where}: phase_reference is "element", but the phases point to places as far '
            'apart as the elements. If they refer to "origin", every beam will be wrong.'
        )


def _radius(places_wl: FloatArray) -> float:
    """The mean distance from their middle."""
    return float(np.linalg.norm(places_wl - places_wl.mean(axis=0), axis=1).mean())


def _in_anothers_place(
    read: Imported, centres_wl: FloatArray, positions_wl: FloatArray, is_live: BoolArray
) -> Iterator[str]:
    """A few files that have changed places move the mean too little to show."""
    centres = centres_wl - np.median(centres_wl - positions_wl, axis=0)
    to_own = np.linalg.norm(centres - positions_wl, axis=1)
    to_nearest, nearest = KDTree(positions_wl).query(centres)
    numbers = 1 + np.flatnonzero(is_live)
    for n in np.flatnonzero((to_own > _APART_WL) & (to_nearest < _ASTRAY_SHARE * to_own))[:1]:
        yield (
            f"{read.where}: by its phases, element {numbers[n]} stands at the position of element "
            f"{numbers[nearest][n]}. Check the order of the files, and the geometry."
        )


def check_centres(
    read: Imported, centres_wl: FloatArray, positions_wl: FloatArray | None
) -> Iterator[str]:
    """Of the places to which phases that refer to the origin point."""
    is_live = read.elements.peak_sizes > 0
    centres = centres_wl[is_live]
    if len(centres) < 2:
        return
    crowded = np.median(KDTree(centres).query(centres, [2])[0]) < _SAME_PLACE_WL
    if crowded and np.diff(np.sort(centres, axis=0), axis=0).max() < _APART_WL:
        yield (
            f"{read.where}: by their phases, all elements stand in about the same place. Check "
            'phase_reference = "origin", and that the phases are not radians taken as degrees.'
        )
        return
    if positions_wl is not None:
        astray = _radius(centres - positions_wl[is_live])
        if astray > _APART_WL + _ASTRAY_SHARE * _radius(positions_wl[is_live]):
            yield (
                f"{read.where}: by their phases, the elements stand about {astray:.1f} wavelengths "
                "from their positions. Check the geometry, the order of the files, boresight and "
                "up, and that time goes as exp(+jωt)."
            )
        else:
            yield from _in_anothers_place(read, centres, positions_wl[is_live], is_live)
    if read.array.elevation_range_deg is None and read.view.is_cut:
        is_one_cut = min(read.fields[0].vectors.shape[:2]) <= 2
        if np.ptp(centres[:, 2]) > _APART_WL or (crowded and is_one_cut and positions_wl is None):
            yield (
                f"{read.where}: by their phases, the elements stand in several rows, but only the "
                "cut at elevation 0° is judged. Give elevation_range_deg: [-90, 90] for the whole "
                "front, or [0, 0] if that cut is meant."
            )
