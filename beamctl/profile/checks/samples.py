"""Whether the numbers in pattern files can be the elements' fields, as they are taken to be."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beamctl.array.directions import Sector, angles
from beamctl.array.far_field import WIDEST_STEP_DEG, FarField, spherical_basis
from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.formats.patterns.blocks import PatternFile
from beamctl.profile.checks.patterns import Imported, some_of

# The RMS step in phase between samples, in radians, that is too large to follow.
_ROUGH = 1.0
# So many samples in a row are held against a polynomial of two orders fewer.
_RUN, _SHORTEST_RUN = 9, 7
# What that leaves, as an RMS share of the pattern. On coupled lines the splines err by about as
# much. The error of a pattern that all elements share raises no sidelobe, so it may be larger.
_MOST_RIPPLE, _MOST_SHARED_RIPPLE = 0.01, 0.04
# Steps in the paths across the array, in wavelengths, under which no ripple fits between samples.
_NYQUIST_WL = 0.5
# A wild reading lies this share of the peak off its neighbours, and this many times their steps.
_WILD, _WILD_STEPS = 0.15, 4
# In dB. Levels that were made equal agree to their last digit, and real elements' do not.
_EQUAL_DB, _UNEQUAL_DB = 0.004, 0.3
# Likewise for phases, and for the power that is summed over a sphere of samples.
_EQUAL_DEG, _UNEQUAL_DEG, _EQUAL_POWER_DB = 0.004, 3, 0.02
# What each of these quantities hides.
_NORMALISED = {"directivity": "efficiency and match", "IEEE gain": "match"}
# A range's readings of one direction agree to this share of their field.
_SAME_AT_POLE = 0.4
# Under this share of its peak, a field may be mostly noise.
_STRONG = 0.1


def check_sampling(read: Imported) -> Iterator[str]:
    """Coupling ripples each pattern, as fast as the paths across the array change."""
    paths = dict(zip(read.fields, read.files, strict=True))
    if max(field.roughness() for field in paths) > _ROUGH:
        yield (
            f"{read.where}: the phase is sampled too coarsely to interpolate. Use finer steps, and "
            "check that degrees are not headed as radians."
        )
        return
    for field, path in paths.items():
        if wild := _wild_reading(field, read.view):
            yield (
                f"{path}: the reading at azimuth {wild[0]:.4g}°, elevation {wild[1]:.4g}° lies far "
                "off its neighbours. If it was lost or disturbed, delete it."
            )
            return
    extent_wl = np.ptp(read.elements.positions_wl, axis=0)
    some = dict.fromkeys(read.fields[n] for n in some_of(len(read.fields)))
    most = _MOST_RIPPLE if len(paths) > 1 else _MOST_SHARED_RIPPLE
    for axis in (0, 1):
        ripples = [_ripple(field, axis, extent_wl, read.view) for field in some]
        if (ripple := np.sqrt(np.mean(np.square(ripples)))) > most:
            field, fine = read.fields[0], np.degrees(_NYQUIST_WL / extent_wl.max())
            step = np.median(np.diff(field.phi_deg if axis else field.theta_deg))
            yield (
                f"{read.where}: steps of {step:.3g}° are too coarse for these patterns, which "
                f"ripple by {ripple:.1%} from one sample to the next. What lies between them is "
                f"not known. Use steps of {fine:.2g}° or finer."
            )
            return


def _along(field: FarField, axis: int) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """One of its angles, and its directions and vectors with that angle first."""
    return (
        field.phi_deg if axis else field.theta_deg,
        field.directions.swapaxes(0, axis),
        field.vectors.swapaxes(0, axis),
    )


def _near(view: Sector, field: FarField, directions: FloatArray) -> BoolArray:
    """In the view, or beside a cut that runs between the samples."""
    slack = max(np.diff(a).min(initial=WIDEST_STEP_DEG) for a in (field.theta_deg, field.phi_deg))
    left, right, low, high = np.add(
        [*view.azimuth_deg, *view.elevation_deg], [-slack / 2, slack / 2] * 2
    )
    across = view.azimuth_deg if view.spans_azimuth else (left, right)
    upward = view.elevation_deg if view.spans_elevation else (low, high)
    return Sector(across, upward).contains(*angles(directions))


def _ripple(field: FarField, axis: int, extent_wl: FloatArray, view: Sector) -> float:
    """The divided difference over each run, scaled so that it gives the RMS of random scatter.

    Where the steps are fine enough for any ripple, that is only noise, and does not count.
    """
    nodes, directions, vectors = _along(field, axis)
    if len(nodes) < _SHORTEST_RUN:
        return 0.0
    run = min(_RUN, len(nodes))
    runs, middle = sliding_window_view(nodes, run), slice(run // 2, -((run - 1) // 2))
    weights = 1 / (runs[:, :, None] - runs[:, None] + np.eye(run)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    left = np.einsum("rk,rcxk->rcx", weights, sliding_window_view(vectors, run, axis=0))
    is_seen = _near(view, field, directions[middle])
    is_seen &= (np.diff(runs).max(axis=1) <= WIDEST_STEP_DEG)[:, None]
    is_coarse = np.abs(np.gradient(directions, axis=0)[middle]) @ extent_wl > _NYQUIST_WL
    whole = np.linalg.norm(vectors[middle][is_seen])
    return float(np.linalg.norm(left[is_seen & is_coarse]) / whole) if whole else 0.0


def _wild_reading(field: FarField, view: Sector) -> tuple[float, float] | None:
    """The direction of one that leaves a smooth run and comes straight back to it."""
    _, directions, vectors = _along(field, int(len(field.phi_deg) >= len(field.theta_deg)))
    if len(vectors) < _SHORTEST_RUN:
        return None
    steps = np.linalg.norm(np.diff(vectors, axis=0), axis=-1)
    across = np.linalg.norm(vectors[3:-1] - vectors[1:-3], axis=-1)
    usual = np.maximum.reduce([steps[:-3], across / 2, steps[3:]])
    least = np.maximum(_WILD * field.magnitudes.max(), _WILD_STEPS * usual)
    wild = directions[2:-2][np.minimum(steps[1:-2], steps[2:-1]) > least]
    for direction in wild[_near(view, field, wild)][:1]:
        azimuth, elevation = angles(direction.round(12) + 0.0)
        return float(azimuth), float(elevation)
    return None


def check_levels(read: Imported, file: PatternFile, stored: Sequence[FarField]) -> Iterator[str]:
    """Patterns that were scaled port by port have lost how the elements differ.

    `stored` have their phases as the files give them.
    """
    fields = [field for field in dict.fromkeys(read.fields) if field.vectors.any()]
    if len(fields) < 2:
        return
    mend = "Export the field in volts or the realized gain, with one reference for all ports."
    if hidden := _NORMALISED.get(file.quantity):
        yield (
            f"{read.where}: the files hold {file.quantity}, which hides how the elements differ "
            f"in {hidden}. {mend}"
        )
        return
    peaks_db = 20 * np.log10([field.magnitudes.max() for field in fields])
    powers_db = 10 * np.log10([_mean_power(field) for field in fields])
    are_unequal = np.ptp(peaks_db) > _UNEQUAL_DB
    if np.abs(peaks_db).max() < _EQUAL_DB and _differ_otherwise(fields, powers_db):
        cause = "every pattern peaks at exactly 0 dB"
    elif are_unequal and np.ptp(powers_db) < _EQUAL_POWER_DB and read.elements.has_no_gaps:
        cause = "every element radiates exactly the same power, as in a plot of directivity"
    elif are_unequal and file.components == "unnamed" and _share_a_zero_phase(stored):
        cause = "every pattern has a phase of exactly 0° in the same direction"
    else:
        return
    yield (
        f"{read.where}: {cause}. If each was normalised on its own, that hides how the elements "
        f"differ. {mend}"
    )


def _mean_power(field: FarField) -> float:
    """Over its samples, each with its solid angle. A full turn's last sample repeats its first."""
    theta, phi = (
        np.diff(np.r_[a[0], a] / 2 + np.r_[a, a[-1]] / 2) if a[-1] - a[0] == 360 else 1 + 0 * a
        for a in (field.theta_deg, field.phi_deg)
    )
    weights = np.outer(theta * np.abs(np.sin(np.radians(field.theta_deg))), phi) + 1e-12
    return float(np.average(field.magnitudes**2, weights=weights))


def _differ_otherwise(fields: list[FarField], powers_db: FloatArray) -> bool:
    """Ideal elements peak at 0 dB too, but they are flat, or alike in their phase and shape."""
    if powers_db.min() > -_UNEQUAL_DB:
        return False
    peaks = [field.vectors.reshape(-1, 3)[field.magnitudes.argmax()] for field in fields]
    # The square of a vector keeps twice its phase, whichever way it points.
    squares = np.array([peak @ peak for peak in peaks])
    turns = np.abs(squares - squares[0]) / 2
    return bool(np.degrees(turns.max()) > _UNEQUAL_DEG or np.ptp(powers_db) > _UNEQUAL_DB)


def _share_a_zero_phase(fields: Sequence[FarField]) -> bool:
    if len({field.grid for field in fields}) > 1:
        return False
    along_theta = (
        spherical_basis(fields[0].theta_deg[:, None], fields[0].phi_deg)[1] @ fields[0].frame
    )
    is_zero = np.ones(along_theta.shape[:2], bool)
    for field in dict.fromkeys(fields):
        values = (field.vectors * along_theta).sum(axis=-1)
        is_strong = np.abs(values) > _STRONG * field.magnitudes.max()
        is_zero &= is_strong & (np.abs(np.angle(values, deg=True)) < _EQUAL_DEG)
    return bool(is_zero.any())


def check_components(read: Imported, file: PatternFile) -> Iterator[str]:
    chosen, field = read.table.polarisation, read.fields[0]
    if file.components == "unnamed":
        if chosen != "total" and not read.table.is_upright:
            yield (
                f"{read.files[0]}: holds one component, and does not say which, so its "
                f'"{chosen}" part is not known. Give polarisation = "total" to judge that '
                "component as it is, or export Etheta and Ephi."
            )
    elif len(pole := field.at_pole) > 1 and read.view.contains(*angles(field.frame[2])):
        size = np.linalg.norm(pole)
        is_strong = size > _STRONG * field.magnitudes.max() * np.sqrt(len(pole))
        if is_strong and np.linalg.norm(pole - pole.mean(axis=0)) > _SAME_AT_POLE * size:
            yield (
                f"{read.files[0]}: its components are not Eθ and Eφ: at θ = 0 they give another "
                "field for each φ. They may be co-polar and cross-polar ones, or have changed "
                "places. Export Etheta and Ephi."
            )


def check_origins(read: Imported, files: Sequence[PatternFile]) -> Iterator[str]:
    """Of phases that refer to one origin. Where that lies does not matter."""
    for path, file in zip(read.files, files, strict=True):
        if file.origin != files[0].origin:
            yield (
                f"{path}: its header names another origin than that of {read.files[0].name}, and "
                "that is not applied. Export every port about one origin. If each file's is its "
                'own element, give phase_reference = "element".'
            )
            return
