"""What a beam does where its mask is not judged: outside the default field of view, and in the
other polarisation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamctl.array.directions import Sector, angles, unit, wrap_deg
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.masks.judge import Figures
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler

# At these densities a crest lies at most about 0.02 dB and 0.3 dB over the nearest sample.
_CUT_PER_LOBE, _AREA_PER_LOBE = 24, 6
# Off a cut only a whole main lobe is looked for, and it is not missed at this density.
_MAIN_LOBE_PER_LOBE = 2
# A fan beam reaches off its cut at about its own level. Twice its power there is another beam.
_STRONGER_DB = 3.0
# A wide top is commonly narrower, and so higher, off its cut. It is allowed twice its field.
_TOP_STRONGER_DB = 6.0
# Less than this over a limit is not worth a warning.
_NOTABLE_DB = 0.1
# Elements within this RMS distance of a plane lie in it. Phase centres scatter by about half that.
_FLAT_WL = 0.1
# The sine of the angle by which that scatter may tilt the plane.
_TILT = 0.05
# Points a side, to find whether any of a sector lies in front of a plane.
_SIDE_POINTS = 13
# Anything weaker is the rounding of single precision.
_LEAST_CROSS_POLAR_DB = -100.0


@dataclass(frozen=True)
class UnseenLobe:
    """One that the mask forbids. Its level is in dB from the beam's reference."""

    level_db: float
    excess_db: float
    azimuth_deg: float
    elevation_deg: float
    key: str
    """The profile's key that would take it in."""


def unseen_lobe(
    array: ArrayModel, mask: Mask, weights: ComplexArray, figures: list[Figures]
) -> UnseenLobe | None:
    """The worst in the array's `surroundings`. Weights and figures are by frequency."""
    each = list(_by_frequency(array, mask, weights, figures))
    found = [_off_the_cut(mask, *each[0]), *(_behind(mask, *one) for one in each)]
    notable = (lobe for lobe in found if lobe and lobe.excess_db > _NOTABLE_DB)
    return max(notable, key=lambda lobe: lobe.excess_db, default=None)


def cross_polar_db(
    array: ArrayModel, mask: Mask, weights: ComplexArray, figures: list[Figures]
) -> float | None:
    """The highest cross-polar level in the field of view and the band, from the reference level.

    Where the mask holds for the total field, the beam's own polarisation at its centre is the
    co-polar one.
    """
    if array.cross_polar is None:
        return None
    highest = _LEAST_CROSS_POLAR_DB
    for tuned, own, reference_db in _by_frequency(array, mask, weights, figures):
        assert tuned.cross_polar is not None
        per_lobe = _CUT_PER_LOBE if tuned.view.is_cut else _AREA_PER_LOBE
        sampled = Sampler(tuned).for_mask(mask, per_lobe)
        directions = unit(sampled.azimuth_deg, sampled.elevation_deg)
        blocks = (tuned.cross_polar.field(own[None], part) for part in tuned.blocks(directions))
        field = np.concatenate(list(blocks), axis=1)[..., 0]
        level = np.abs(field[0] if len(field) == 1 else _across(field, directions, tuned.view))
        highest = max(highest, float(decibels(level.max())) - reference_db)
    return highest


def _across(field: ComplexArray, directions: FloatArray, view: Sector) -> ComplexArray:
    """The part of a field, along rising azimuth and elevation, that is orthogonal to the first
    direction's by Ludwig's third definition. Its axis is +x, or for a wider view that direction."""
    axis = unit(0, 0) if max(map(abs, view.azimuth_deg)) <= 90 else directions[0]
    azimuth, elevation = angles(directions)
    vectors = field[0, :, None] * unit(azimuth + 90, 0)
    vectors += field[1, :, None] * unit(azimuth, elevation + 90)
    # Each vector is carried along its great circle to the axis.
    share = vectors @ axis / np.maximum(1 + directions @ axis, 1e-9)
    carried = vectors - share[:, None] * (directions + axis)
    return np.asarray(carried @ np.cross(axis, carried[0]) / (np.linalg.norm(carried[0]) or 1))


def _by_frequency(
    array: ArrayModel, mask: Mask, weights: ComplexArray, figures: list[Figures]
) -> Iterator[tuple[ArrayModel, ComplexArray, float]]:
    """Each with the mask's reference level."""
    each = array.at(mask.distance_wl).at_each_frequency
    for tuned, own, found in zip(each, weights, figures, strict=True):
        yield tuned, own, float(decibels(tuned.full_level(unit(*mask.centre)))) - found.loss_db


def _behind(
    mask: Mask, array: ArrayModel, weights: ComplexArray, reference_db: float
) -> UnseenLobe | None:
    """In the rest of the turn, at the view's own elevations."""
    view = array.view
    if (array.surroundings or view).azimuth_deg == view.azimuth_deg:
        return None
    behind = Sector((view.azimuth_deg[1], view.azimuth_deg[0] + 360), view.elevation_deg)
    # A cut's mirror image lies in that cut only if the array's plane is upright.
    seen = np.array([1, 1, view.spans_elevation])
    front = _front(array.elements.positions_wl * seen, unit(*mask.centre) * seen)
    if not _is_before(front, unit(*behind.grid(_SIDE_POINTS))).any():
        return None
    per_lobe = _CUT_PER_LOBE if behind.is_cut else _AREA_PER_LOBE
    sampled = Sampler(replace(array, view=behind)).for_mask(mask, per_lobe)
    kept = _is_before(front, unit(sampled.azimuth_deg, sampled.elevation_deg))
    azimuth, elevation = wrap_deg(sampled.azimuth_deg[kept]), sampled.elevation_deg[kept]
    level = _level_db(array, weights, azimuth, elevation) - reference_db
    limits = mask.limits(azimuth, elevation)
    excess = level - np.minimum(limits.ceiling_db, limits.cap_db)
    for at in np.argsort(excess)[-1:]:
        return UnseenLobe(level[at], excess[at], azimuth[at], elevation[at], "azimuth_range_deg")
    return None


def _off_the_cut(
    mask: Mask, array: ArrayModel, weights: ComplexArray, reference_db: float
) -> UnseenLobe | None:
    """A single row makes a fan, which no mask for a cut means to forbid. Only a beam that is
    much stronger elsewhere is news."""
    view, whole = array.view, array.surroundings or array.view
    if whole.elevation_deg == view.elevation_deg:
        return None
    # A line's beam is a cone around it, which one cut shows whole.
    if len(_flat_axes(array.elements.positions_wl)) > 1:
        return None
    step = Sampler(array).step_deg(_MAIN_LOBE_PER_LOBE)
    sides = (
        np.linspace(a, b, 2 + int((b - a) / step))
        for a, b in (view.azimuth_deg, whole.elevation_deg)
    )
    azimuth, elevation = map(np.ravel, np.meshgrid(*sides))
    level = _level_db(array, weights, azimuth, elevation) - reference_db
    at = level.argmax()
    excess = level[at] - max(
        mask.overshoot_db, _STRONGER_DB if mask.has_one_peak else _TOP_STRONGER_DB
    )
    return UnseenLobe(level[at], excess, azimuth[at], elevation[at], "elevation_range_deg")


def _level_db(
    array: ArrayModel, weights: ComplexArray, azimuth: FloatArray, elevation: FloatArray
) -> FloatArray:
    """Silence where the patterns have no data, since nothing can be said there."""
    return decibels(np.nan_to_num(array.level(weights, unit(azimuth, elevation))))


def _flat_axes(places_wl: FloatArray) -> FloatArray:
    """The directions, one a row, in which the elements hardly spread: one for a flat array."""
    variances, axes = np.linalg.eigh(np.cov(places_wl.T, bias=True))
    return np.asarray(axes.T[variances < _FLAT_WL**2])


def _front(places_wl: FloatArray, centre: FloatArray) -> FloatArray:
    """The normal of a flat array, on its beam's side. Zero if the array has no such side."""
    axes = _flat_axes(places_wl)
    normal = axes @ centre @ axes
    size = np.linalg.norm(normal)
    return np.asarray(normal / size) if size > _TILT else np.zeros(3)


def _is_before(front: FloatArray, directions: FloatArray) -> BoolArray:
    """Behind a flat array lies only the mirror image of what is before it."""
    return np.asarray((directions @ front > _TILT) | (not front.any()))
