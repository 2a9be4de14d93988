"""How often a beam still meets its mask when every element is a little wrong."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.masks.judge import ROUNDING_DB
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler

# Every trial pays for these samples. An area gets more than in `Judge`, as no crest is climbed.
_CUT_PER_LOBE, _AREA_PER_LOBE = 64, 9
# Levels computed at once. More take more memory, and fewer rebuild the steering matrix more often.
_MOST_LEVELS = 1 << 23


@dataclass(frozen=True, eq=False)
class Trials:
    """One entry for each array."""

    margin_db: FloatArray
    broken: dict[str, BoolArray]
    """By limit, the arrays that pass it."""

    @property
    def met(self) -> BoolArray:
        return np.asarray(~np.any(list(self.broken.values()), axis=0))


def random_errors(
    elements: int, trials: int, gain_db: float, phase_deg: float, seed: int
) -> ComplexArray:
    """By element and array: independent normal errors with those standard deviations."""
    gain, phase = (
        np.random.default_rng(seed).standard_normal((trials, 2, elements)).transpose(1, 2, 0)
    )
    return np.asarray(10 ** (gain * gain_db / 20) * np.exp(1j * np.radians(phase * phase_deg)))


def judge_all(array: ArrayModel, mask: Mask, weights: ComplexArray) -> Trials:
    """`weights` are by element and array."""
    per_lobe = _CUT_PER_LOBE if array.view.is_cut else _AREA_PER_LOBE
    sampled = Sampler(array).for_mask(mask, per_lobe)
    azimuth, elevation = sampled.azimuth_deg, sampled.elevation_deg
    limits, directions = mask.limits(azimuth, elevation), unit(azimuth, elevation)
    least_db = decibels(array.full_level(unit(*mask.centre))) - (
        np.inf if mask.max_loss_db is None else mask.max_loss_db
    )
    batches = 1 + weights.shape[1] * len(azimuth) // _MOST_LEVELS
    pieces = []
    for batch in np.array_split(weights, min(batches, weights.shape[1]), axis=1):
        level = decibels(array.level(batch, directions)).T
        reference = (level - limits.shape_db)[:, limits.top].max(axis=1)
        level -= reference[:, None]
        excesses = level - limits.ceiling_db, limits.floor_db - level, level - limits.cap_db
        pieces.append([*(excess.max(axis=1) for excess in excesses), least_db - reference])
    worst = np.concatenate(pieces, axis=1)
    names = "sidelobes", "ripple", "overshoot", "loss"
    return Trials(-worst[0], dict(zip(names, worst > ROUNDING_DB, strict=True)))
