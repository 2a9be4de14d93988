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
# A power far under any limit, which keeps logarithms finite in single precision.
SILENCE = 1e-20

# Cost per dB past a hard limit. It has to outbid the margin that breaking the limit would buy,
# which for ripple grows as the allowed ripple shrinks.
_PENALTY = 12.0
_RIPPLE_PENALTY_DB = 20.0
# A dB more loss can buy margin on every sidelobe at once, so this limit costs more to break.
_LOSS_PENALTY = 2 * _PENALTY
# Codes that sit on a hard limit of a calibrated model would pass it on half of all real arrays.
# This is the room kept, per unit of the model's uncertainty: about 2.5 σ of a top's ripple.
_GUARD_DB = 20.0
# Without these caps, a poor calibration or a tight ripple would leave the search no room.
_MOST_GUARD_DB, _RIPPLE_PER_GUARD = 0.4, 3
# A search for gain ends on its sidelobe limits, where the same error is more dB than on the top.
_SIDELOBE_GUARD_FACTOR = 5
# Some sidelobes are narrower than the sampler assumes. More room than this costs gain.
_HIDDEN_CREST_FACTOR = 1.5
# Room under an upper bound for crests between samples. More is taken from what the mask allows.
_CAP_GUARD_DB = 0.02
# No ripple at all would get an infinite penalty, and a pencil's unlimited one an infinite level.
_DROP_RANGE_DB = (1e-3, 100)
# In log power, just over single-precision noise. Larger would merge rows that really differ.
_SAME_ROW = 2e-5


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
    penalty: FloatArray
    """Cost per unit past the limit, for each top and hard row."""
    full_log_power: float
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
        return np.log(worst) - reference, broken, self.full_log_power - reference

    def broken(self, power: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cost of the most broken hard limit, and the log power of the reference."""
        level = np.log(power[..., : self.hard_end])
        reference = level[..., : self.tops].max(axis=-1)
        level -= reference[..., None]
        level[..., : self.tops] = -self.drop - level[..., : self.tops]
        level *= self.penalty
        return level.max(axis=-1, initial=0), reference

    def extended(self, other: "Constraints", upper: IntArray) -> "Constraints":
        """These constraints and some rows of `other`, none of them a top row."""
        hard = upper[upper < other.hard_end]
        at = np.where(upper < other.hard_end, self.hard_end, len(self.constant))
        return replace(
            self,
            matrix=np.ascontiguousarray(np.insert(self.matrix, at, other.matrix[:, upper], axis=1)),
            constant=np.insert(self.constant, at, other.constant[upper]),
            hard_end=self.hard_end + len(hard),
            penalty=np.concatenate([self.penalty, other.penalty[hard]]),
        )

    def subset(self, kept: IntArray) -> "Constraints":
        """The constraints in these rows, whose indices must rise and include a top row."""
        tops, hard_end = (int(n) for n in np.searchsorted(kept, [self.tops, self.hard_end]))
        return replace(
            self,
            matrix=np.take(self.matrix, kept, axis=1),
            constant=self.constant[kept],
            tops=tops,
            hard_end=hard_end,
            drop=self.drop[kept[:tops]],
            penalty=self.penalty[kept[:hard_end]],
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
    sidelobe_guard_db = DB * hidden * _HIDDEN_CREST_FACTOR + _SIDELOBE_GUARD_FACTOR * guard_db
    ceiling = limits.ceiling_db - (sidelobe_guard_db if for_gain else 0)
    tops = np.flatnonzero(limits.top)
    caps = np.flatnonzero(np.isinf(ceiling) & ~(limits.top & (limits.cap_db >= limits.shape_db)))
    sides = np.flatnonzero(np.isfinite(ceiling))
    at = np.concatenate([tops, caps, sides])
    cap_db = limits.cap_db[caps] - _CAP_GUARD_DB - guard_db / 2
    limit_db = np.concatenate([limits.shape_db[tops], cap_db, ceiling[sides]])
    matrix = _group_steering(array, members, unit(azimuth[at], elevation[at]))
    matrix *= (10 ** (-limit_db / 20)).astype(np.float32)[:, None]

    ripple_db = np.clip(limits.shape_db[tops] - limits.floor_db[tops], *_DROP_RANGE_DB)
    drop_db = ripple_db * (1 - hidden / 2)
    drop_db -= np.minimum(guard_db, drop_db / _RIPPLE_PER_GUARD)
    penalty = np.full(len(at) if for_gain else len(tops) + len(caps), _PENALTY)
    penalty[: len(tops)] = np.maximum(_RIPPLE_PENALTY_DB / drop_db, _PENALTY)
    full = max(array.full_level(unit(*mask.centre)) ** 2, SILENCE)
    beam = Constraints(
        matrix=matrix,
        constant=np.full(len(at), SILENCE, np.float32),
        tops=len(tops),
        hard_end=len(penalty),
        drop=(drop_db / DB).astype(np.float32),
        penalty=penalty.astype(np.float32),
        full_log_power=float(np.log(full)),
    )
    kept = _distinct_rows(beam)
    if mask.max_loss_db is None:
        return beam.subset(kept)
    # A copy of any row makes room for the loss limit, as the first hard row.
    loss_row = int(np.searchsorted(kept, beam.tops))
    beam = beam.subset(np.insert(kept, loss_row, 0))
    beam.matrix[:, loss_row] = 0
    beam.constant[loss_row] = full / 10 ** ((mask.max_loss_db - guard_db / 2) / 10)
    beam.penalty[loss_row] = _LOSS_PENALTY
    return replace(beam, tops=loss_row, drop=beam.drop[:loss_row])


def _group_steering(array: ArrayModel, members: IntArray, directions: FloatArray) -> ComplexArray:
    """The steering matrix with the columns of each group added up."""
    pieces = []
    for block in array.blocks(directions):
        steering = array.elements.steering(block)
        folded = np.take(steering, members[0], axis=-1)
        for twins in members[1:]:
            folded += np.take(steering, twins, axis=-1) * (twins >= 0)
        pieces.append(folded)
    return np.concatenate(pieces, axis=1)


def _distinct_rows(beam: Constraints) -> IntArray:
    """Leaves out rows that are silent or that repeat another, as mirror directions do."""
    groups = beam.matrix.shape[-1]
    # Any two irregular sets of weights will do: only equal rows answer both alike.
    probes = np.exp(1j * np.outer([1.0, 2.0], np.arange(groups) ** 2)) * np.arange(1, groups + 1)
    first, second = np.log(beam.power(beam.fields(probes)))
    kind = np.searchsorted([beam.tops, beam.hard_end], np.arange(len(first)), side="right")
    second[: beam.tops] += beam.drop
    order = np.lexsort((first, kind))
    steps = np.abs(np.diff(np.stack([first, second, kind])[:, order])).max(axis=0)
    return np.sort(order[np.concatenate([[True], steps > _SAME_ROW])])
