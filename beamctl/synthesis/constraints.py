"""One beam's mask as rows of a steering matrix, each scaled by its own limit."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler

# The search works in natural logarithms of power. This many dB make one such unit.
DB = float(10 / np.log(10))
SILENCE = 1e-20

# Cost per dB past a hard limit. It has to outbid the margin that breaking the limit would buy,
# which for ripple grows as the allowed ripple shrinks.
_STIFFNESS = 12.0
_RIPPLE_STIFFNESS_DB = 20.0
# Codes that sit on a hard limit of a calibrated model would pass it on half of all real arrays.
# This is the room kept, per unit of the model's uncertainty: about 2.5 σ of a top's ripple.
_GUARD_DB, _MOST_GUARD_DB = 20.0, 0.4


@dataclass(frozen=True, eq=False)
class Constraints:
    """Top rows, then hard rows, then the rows that set the margin.

    The highest top row is the reference. A hard or margin row is within its limit while its
    power stays under the reference's. The loss limit is a hard row of constant power.
    """

    matrix: ComplexArray
    """By polarisation, row and group of elements."""
    constant: FloatArray
    """Power added to each row."""
    tops: int
    hard_end: int
    drop: FloatArray
    """How far each top row may lie under the reference."""
    stiffness: FloatArray
    """Cost per unit past the limit, for each top and hard row."""
    full: float
    """The log power from which loss is counted."""

    def fields(self, weights: ComplexArray) -> ComplexArray:
        """By candidate, polarisation and row."""
        flat = self.matrix.reshape(-1, self.matrix.shape[-1])
        fields = weights.astype(np.complex64, copy=False) @ flat.T
        return fields.reshape(len(weights), *self.matrix.shape[:2])

    def power(self, fields: ComplexArray) -> FloatArray:
        power = np.abs(fields)
        power *= power
        total: FloatArray = power[..., 0, :] if power.shape[-2] == 1 else power.sum(axis=-2)
        total += self.constant
        return total

    def score(self, power: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The worst excess over a ceiling, the cost of broken hard limits, and the loss."""
        broken, reference = self.broken(power)
        worst = power[..., self.hard_end :].max(axis=-1, initial=SILENCE)
        return np.log(worst) - reference, broken, self.full - reference

    def broken(self, power: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cost of the most broken hard limit, and the log power of the reference."""
        level = np.log(power[..., : self.hard_end])
        reference = level[..., : self.tops].max(axis=-1)
        level -= reference[..., None]
        level[..., : self.tops] = -self.drop - level[..., : self.tops]
        level *= self.stiffness
        return level.max(axis=-1, initial=0), reference

    def plus(self, other: "Constraints", upper: IntArray) -> "Constraints":
        """These rows and some of `other`'s, none of them a top row."""
        hard = upper[upper < other.hard_end]
        at = np.where(upper < other.hard_end, self.hard_end, len(self.constant))
        return replace(
            self,
            matrix=np.ascontiguousarray(np.insert(self.matrix, at, other.matrix[:, upper], axis=1)),
            constant=np.insert(self.constant, at, other.constant[upper]),
            hard_end=self.hard_end + len(hard),
            stiffness=np.concatenate([self.stiffness, other.stiffness[hard]]),
        )

    def only(self, kept: IntArray) -> "Constraints":
        """The rows with these indices, which must rise and include a top row."""
        tops, hard_end = (int(n) for n in np.searchsorted(kept, [self.tops, self.hard_end]))
        return replace(
            self,
            matrix=np.take(self.matrix, kept, axis=1),
            constant=self.constant[kept],
            tops=tops,
            hard_end=hard_end,
            drop=self.drop[kept[:tops]],
            stiffness=self.stiffness[kept[:hard_end]],
        )


def sample_constraints(
    array: ArrayModel, members: IntArray, mask: Mask, per_lobe: float, *, for_gain: bool
) -> Constraints:
    """Constraints for `mask`. Each column of `members` lists a group's elements, padded with −1."""
    azimuth, elevation = Sampler(array).for_mask(mask, per_lobe)
    limits = mask.limits(azimuth, elevation)
    # A lobe's crest can hide between samples. Hard limits are drawn in by as much as it could.
    hidden = min(1.0, (1 if array.view.is_cut else 2) * (np.pi / (2 * per_lobe)) ** 2)
    guard_db = min(_GUARD_DB * array.uncertainty, _MOST_GUARD_DB)
    ceiling = limits.ceiling_db - (DB * hidden * 1.5 + 5 * guard_db if for_gain else 0)
    tops = np.flatnonzero(limits.top)
    caps = np.flatnonzero(np.isinf(ceiling) & ~(limits.top & (limits.cap_db >= limits.shape_db)))
    sides = np.flatnonzero(np.isfinite(ceiling))
    at = np.concatenate([tops, caps, sides])
    cap_db = limits.cap_db[caps] - 0.02 - guard_db / 2
    limit_db = np.concatenate([limits.shape_db[tops], cap_db, ceiling[sides]])
    matrix = _folded(array, members, unit(azimuth[at], elevation[at]))
    matrix *= (10 ** (-limit_db / 20)).astype(np.float32)[:, None]

    drop_db = np.clip(limits.shape_db[tops] - limits.floor_db[tops], 1e-3, 100) * (1 - hidden / 2)
    drop_db -= np.minimum(guard_db, drop_db / 3)
    stiffness = np.full(len(at) if for_gain else len(tops) + len(caps), _STIFFNESS)
    stiffness[: len(tops)] = np.maximum(_RIPPLE_STIFFNESS_DB / drop_db, _STIFFNESS)
    full = max(array.full_level(unit(*mask.centre)) ** 2, SILENCE)
    rows = Constraints(
        matrix=matrix,
        constant=np.full(len(at), SILENCE, np.float32),
        tops=len(tops),
        hard_end=len(stiffness),
        drop=(drop_db / DB).astype(np.float32),
        stiffness=stiffness.astype(np.float32),
        full=float(np.log(full)),
    )
    kept = _distinct(rows)
    if mask.max_loss_db is None:
        return rows.only(kept)
    # Any hard row will do as the slot for the loss limit.
    slot = int(np.searchsorted(kept, rows.tops))
    rows = rows.only(np.insert(kept, slot, 0))
    rows.matrix[:, slot] = 0
    rows.constant[slot] = full / 10 ** ((mask.max_loss_db - guard_db / 2) / 10)
    rows.stiffness[slot] = 2 * _STIFFNESS
    return replace(rows, tops=slot, drop=rows.drop[:slot])


def _folded(array: ArrayModel, members: IntArray, directions: FloatArray) -> ComplexArray:
    """The steering matrix with the columns of each group added up."""
    pieces = []
    for block in array.blocks(directions):
        steering = array.elements.steering(block)
        folded = np.take(steering, members[0], axis=-1)
        for twins in members[1:]:
            folded += np.take(steering, twins, axis=-1) * (twins >= 0)
        pieces.append(folded)
    return np.concatenate(pieces, axis=1)


def _distinct(rows: Constraints) -> IntArray:
    """Leaves out rows that are silent or that repeat another, as mirror directions do."""
    groups = rows.matrix.shape[-1]
    probes = np.exp(1j * np.outer([1.0, 2.0], np.arange(groups) ** 2)) * np.arange(1, groups + 1)
    first, second = np.log(rows.power(rows.fields(probes)))
    kind = np.searchsorted([rows.tops, rows.hard_end], np.arange(len(first)), side="right")
    second[: rows.tops] += rows.drop
    order = np.lexsort((first, kind))
    steps = np.abs(np.diff(np.stack([first, second, kind])[:, order])).max(axis=0)
    return np.sort(order[np.concatenate([[True], steps > 2e-5])])
