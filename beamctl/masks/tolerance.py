"""How often a beam still meets its mask when every element is a little wrong."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamctl.array.directions import between_deg, unit
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.masks.judge import ROUNDING_DB
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.masks.steering_matrix import Samples, steering_matrix

# The yield of this many arrays is within 2 points of the true one, 19 times in 20.
TRIALS = 2500
# Every trial pays for these samples. An area gets more than in `Judge`, as no crest is climbed.
_CUT_PER_LOBE, _AREA_PER_LOBE = 32, 9
# Levels computed at once. More fall out of the cache.
_MOST_LEVELS = 1 << 18
# Entries of a steering matrix that is held at once, where it has to be dense.
_MOST_ENTRIES = 1 << 23
# Rings at these shares of `pointing_deg` show on which side of it a peak lies.
_POINTING_RINGS = (0.9, 1.1)


@dataclass(frozen=True)
class Tolerance:
    """The RMS of each element's independent normal error."""

    gain_db: float
    phase_deg: float

    @classmethod
    def implied_by(cls, uncertainty: float) -> Self:
        """From a field's RMS error over its RMS value, shared equally by gain and phase."""
        each = uncertainty / np.sqrt(2)
        return cls(float(20 / np.log(10) * each), float(np.degrees(each)))

    def errors(self, elements: int, trials: int, rng: np.random.Generator) -> ComplexArray:
        """Factors on the weights, by array and element."""
        gain, phase = rng.standard_normal((trials, 2, elements)).transpose(1, 0, 2)
        exponent = gain * self.gain_db * np.log(10) / 20 + 1j * np.radians(phase * self.phase_deg)
        return np.asarray(np.exp(exponent.astype(np.complex64)))


@dataclass(frozen=True, eq=False)
class Trials:
    """One entry for each array."""

    margin_db: FloatArray
    broken: dict[str, BoolArray]
    """By limit, the arrays that pass it."""

    @property
    def met(self) -> BoolArray:
        return np.asarray(~np.any(list(self.broken.values()), axis=0))


def judge_all(array: ArrayModel, mask: Mask, weights: ComplexArray, errors: ComplexArray) -> Trials:
    """`weights` are by frequency and element. An array keeps its errors across the band."""
    each = zip(array.at(mask.distance_wl).at_each_frequency, weights, strict=True)
    worst = np.max([_excesses_db(tuned, mask, own, errors) for tuned, own in each], axis=0)
    names = ["sidelobes", "ripple", "overshoot", "loss"]
    broken = dict(zip(names, worst > ROUNDING_DB, strict=False))
    if mask.pointing_deg is not None:
        broken["pointing"] = worst[-1] > 0
    return Trials(-worst[0], broken)


def _excesses_db(
    array: ArrayModel, mask: Mask, weights: ComplexArray, errors: ComplexArray
) -> FloatArray:
    """By limit and array."""
    per_lobe, pointing = _CUT_PER_LOBE if array.view.is_cut else _AREA_PER_LOBE, mask.pointing_deg
    rings = [share * pointing for share in _POINTING_RINGS] if pointing else []
    sampled = Sampler(array).for_mask(mask, per_lobe, rings)
    directions = unit(sampled.azimuth_deg, sampled.elevation_deg)
    limits = mask.limits(sampled.azimuth_deg, sampled.elevation_deg)
    inside = between_deg(directions, unit(*mask.centre)) <= (pointing or -1)
    # Over each of these the highest level counts, and over the last the lowest.
    upper_db = [
        np.where(limits.top, limits.shape_db, np.inf),
        limits.ceiling_db,
        np.where(limits.ceiling_db < limits.cap_db, np.inf, limits.cap_db),
        np.where(inside, 0, np.inf),
        np.where(~inside & bool(pointing), 0, np.inf),
        np.where(np.isfinite(limits.floor_db), limits.floor_db, np.inf),
    ]
    scales = (10 ** (-np.array(upper_db) / 20)).astype(np.float32)
    highest, lowest = np.zeros((len(scales) - 1, len(errors))), np.full(len(errors), np.inf)
    samples = Samples(directions, np.ones(len(directions)), sampled.cells)
    pieces = 1 if array.elements.lattice else 1 + len(samples) * array.count // _MOST_ENTRIES
    for rows in np.array_split(np.arange(len(samples)), pieces):
        members = np.arange(array.count)[None]
        matrix = steering_matrix(array, members, samples.take(rows), sampled.mesh)
        regions = [(np.flatnonzero(own), own[own > 0]) for own in scales[:, rows]]
        at_once = max(_MOST_LEVELS // len(rows), 4 if array.elements.lattice else 32)
        for start in range(0, len(errors), at_once):
            some = slice(start, start + at_once)
            fields = np.abs(matrix.fields(weights * errors[some]))
            level = fields[:, 0] if fields.shape[1] == 1 else np.linalg.norm(fields, axis=1)
            *uppers, lower = (np.take(level, at, axis=1) * scale for at, scale in regions)
            tops = [upper.max(axis=1, initial=0) for upper in uppers]
            highest[:, some] = np.maximum(highest[:, some], tops)
            lowest[some] = np.minimum(lowest[some], lower.min(axis=1, initial=np.inf))
    reference, sides, caps, within, without = decibels(highest)
    allowed_db = np.inf if mask.max_loss_db is None else mask.max_loss_db
    loss = decibels(array.full_level(unit(*mask.centre))) - reference - allowed_db
    sides = np.where(highest[1] > 0, sides - reference, -np.inf)
    return np.stack([sides, reference - decibels(lowest), caps - reference, loss, without - within])
