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
class Lobe:
    """One that the mask forbids. Its level is in dB from the beam's reference."""

    level_db: float
    excess_db: float
    azimuth_deg: float
    elevation_deg: float
    key: str
    """The profile's key that would take it in."""


def unseen_lobe(
    array: ArrayModel, mask: Mask, weights: ComplexArray, figures: list[Figures]
) -> Lobe | None:
    """The worst in the array's `surroundings`. Weights and figures are by frequency."""
    found = [
        lobe
        for tuned, own, reference_db in _by_frequency(array, mask, weights, figures)
        for lobe in _lobes(tuned, mask, own, reference_db)
        if lobe.excess_db > _NOTABLE_DB
    ]
    return max(found, key=lambda lobe: lobe.excess_db, default=None)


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


def _lobes(
    array: ArrayModel, mask: Mask, weights: ComplexArray, reference_db: float
) -> Iterator[Lobe]:
    view, whole = array.view, array.surroundings or array.view
    places, centre = array.elements.positions_wl, unit(*mask.centre)

    def worst(sector: Sector, per_lobe: float, front: FloatArray, key: str) -> Iterator[Lobe]:
        sampled = Sampler(replace(array, view=sector)).for_mask(mask, per_lobe)
        directions = unit(sampled.azimuth_deg, sampled.elevation_deg)
        kept = _is_before(front, directions)
        azimuth, elevation = wrap_deg(sampled.azimuth_deg[kept]), sampled.elevation_deg[kept]
        # Where the patterns have no data, nothing can be said.
        level = decibels(np.nan_to_num(array.level(weights, directions[kept]))) - reference_db
        limits = mask.limits(azimuth, elevation)
        if key == "azimuth_range_deg":
            excess = level - np.minimum(limits.ceiling_db, limits.cap_db)
        else:
            excess = level - max(mask.overshoot_db, _STRONGER_DB)
        for at in np.argsort(excess)[-1:]:
            yield Lobe(level[at], excess[at], azimuth[at], elevation[at], key)

    if whole.azimuth_deg != view.azimuth_deg:
        behind = Sector((view.azimuth_deg[1], view.azimuth_deg[0] + 360), view.elevation_deg)
        # A cut's mirror image lies in that cut only if the array's plane is upright.
        seen = np.array([1, 1, view.spans_elevation])
        front = _front(places * seen, centre * seen)
        if _is_before(front, unit(*behind.grid(_SIDE_POINTS))).any():
            per_lobe = _CUT_PER_LOBE if behind.is_cut else _AREA_PER_LOBE
            yield from worst(behind, per_lobe, front, "azimuth_range_deg")
    # A line's beam is a cone around it, which one cut shows whole.
    if whole.elevation_deg != view.elevation_deg and len(_flat_axes(places)) < 2:
        above = Sector(view.azimuth_deg, whole.elevation_deg)
        yield from worst(above, _MAIN_LOBE_PER_LOBE, np.zeros(3), "elevation_range_deg")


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
