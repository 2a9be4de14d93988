"""One beam's mask as rows of a steering matrix, each scaled by its own limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.array.directions import EDGE_DEG, unit
from beamctl.array.model import ArrayModel
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.masks.mask import OVERSHOOT_DB, Mask
from beamctl.masks.outline import Angles, Outline, joined
from beamctl.masks.sampling import Sampler
from beamctl.masks.steering_matrix import Samples, SteeringMatrix, steering_matrix

# The search works in natural logarithms of power. This many dB make one such unit.
DB = float(10 / np.log(10))
# A power far under any limit, which keeps logarithms finite in single precision.
SILENCE = 1e-20

# Cost per dB past a hard limit, before the multiplier. It is about the margin that breaking the
# limit would buy, which for ripple grows as the allowed ripple shrinks.
_PENALTY, _RIPPLE_PENALTY_DB = 12.0, 20.0
# The steepest that single precision bears.
_MOST_PENALTY = 1e4
# Codes that sit on a hard limit of a calibrated model would pass it on half of all real arrays.
# This is the room kept, per unit of the model's uncertainty: about 2.5 σ of a top's ripple. The cap
# leaves the search some room after a poor calibration.
_GUARD_DB, _MOST_GUARD_DB = 20.0, 0.4
# A search for gain ends on its sidelobe limits, where the same error is more dB than on the top.
_SIDELOBE_GUARD_FACTOR = 5
# No ripple at all would get an infinite penalty, and a pencil's unlimited one an infinite level.
_DROP_RANGE_DB = (1e-3, 100)
# The shares of `pointing_deg` that the search uses, on a cut and over an area. The rest is room for
# a lopsided lobe, whose peak is not midway between two equal levels.
_POINTING_SHARES = (0.97, 0.65)
# A main lobe falls by this many dB times the square of the angle, counted in lobe widths.
_LOBE_CURVATURE_DB = 8.0
# In lobe widths: the step along a ridge, and the distance to its sides. With both sides under the
# reference, the ridge between them passes it by less than the judge counts.
_RIDGE_STEP, _RIDGE_ASIDE = 0.035, 0.006
# A margin that no descent need pass, since no instrument could show it.
MOST_MARGIN_DB = 100.0
# In log power, just over single-precision noise. Larger would merge rows that really differ.
_SAME_ROW = 2e-5


@dataclass(frozen=True, eq=False)
class Constraints:
    """Top rows, then hard rows, then the rows that set the margin.

    The highest top row is the reference. A hard or margin row is within its limit while its
    power stays under the reference's. The loss limit is a hard row of constant power.
    """

    sampler: Sampler
    matrix: SteeringMatrix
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
    loss_weight: float = 0.0
    """Cost per unit of loss."""
    counts_weakest: bool = False
    """Whether that loss is the weakest top row's, and not the reference's."""
    floor: float = -MOST_MARGIN_DB / DB
    """An excess of the margin rows under which a descent gains nothing."""

    def fields(self, weights: ComplexArray) -> ComplexArray:
        """By candidate, polarisation and row."""
        return self.matrix.fields(weights)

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
        gain = np.log(power[..., : self.tops].min(axis=-1)) if self.counts_weakest else reference
        return np.log(worst) - reference, broken, self.full_log_power - gain

    def broken(self, power: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cost of the most broken hard limit, and the log power of the reference."""
        level = np.log(power[..., : self.hard_end])
        reference = level[..., : self.tops].max(axis=-1)
        level -= reference[..., None]
        level[..., : self.tops] = -self.drop - level[..., : self.tops]
        level *= self.penalty
        return level.max(axis=-1, initial=0), reference

    def missed_by(
        self, coarser: "Constraints", weights: ComplexArray, tolerance: float
    ) -> IntArray:
        """The crests and troughs of these candidates that are worse than `coarser` sees."""
        seen, past = (np.log(c.power(c.fields(weights))) for c in (coarser, self))
        tops, hard_end = self.tops, self.hard_end
        reference = seen[:, : coarser.tops].max(axis=1, keepdims=True)
        lowest = (seen[:, : coarser.tops] + coarser.drop).min(axis=1, keepdims=True)
        past[:, :tops] = np.maximum(past[:, :tops] - reference, lowest - past[:, :tops] - self.drop)
        # A hard row matters once it is near its limit, also if a worse one is seen.
        past[:, tops:hard_end] -= reference
        past[:, :hard_end] *= self.penalty
        past[:, hard_end:] -= seen[:, coarser.hard_end :].max(
            axis=1, keepdims=True, initial=-np.inf
        )
        worst, samples = past.max(axis=0), self.matrix.samples
        rows = np.flatnonzero((worst > tolerance) & (samples.scale > 0))
        rows = rows[
            (worst[rows] >= worst[rows - 1]) & (worst[rows] >= worst[(rows + 1) % len(worst)])
        ]
        return np.sort(
            rows[self.sampler.highest_of_each_lobe(samples.directions[rows], worst[rows])]
        )

    def extended(self, other: "Constraints", rows: IntArray) -> "Constraints":
        """These constraints and some rows of `other`, whose indices must rise."""
        if not len(rows):
            return self
        tops, hard_end = (int(n) for n in np.searchsorted(rows, [other.tops, other.hard_end]))
        ends = [self.tops, self.hard_end, len(self.constant)]
        at = np.repeat(ends, [tops, hard_end - tops, len(rows) - hard_end])
        return replace(
            self,
            matrix=self.matrix.insert(at, other.matrix.samples.take(rows)),
            constant=np.insert(self.constant, at, other.constant[rows]),
            tops=self.tops + tops,
            hard_end=self.hard_end + hard_end,
            drop=np.append(self.drop, other.drop[rows[:tops]]),
            penalty=np.insert(self.penalty, at[:hard_end], other.penalty[rows[:hard_end]]),
        )

    def subset(self, kept: IntArray) -> "Constraints":
        """The constraints in these rows, whose indices must rise and include a top row."""
        tops, hard_end = (int(n) for n in np.searchsorted(kept, [self.tops, self.hard_end]))
        return replace(
            self,
            matrix=self.matrix.take(kept),
            constant=self.constant[kept],
            tops=tops,
            hard_end=hard_end,
            drop=self.drop[kept[:tops]],
            penalty=self.penalty[kept[:hard_end]],
        )


def sample_constraints(
    array: ArrayModel,
    members: IntArray,
    mask: Mask,
    per_lobe: float,
    *,
    added: Sequence[Angles] = (),
    finer_per_lobe: float | None = None,
    for_gain: bool = False,
) -> Constraints:
    """Rows for `mask` all over the view, and in the `added` directions. Each column of `members`
    lists a group's elements, padded with −1. For gain, every limit is hard.

    `finer_per_lobe` is the density of a grid that will show the crests which this one misses.
    """
    sampler, is_area = Sampler(array), not array.view.is_cut
    lobe_deg = sampler.step_deg(1)
    # A peak lies within some angle while the level at twice that angle is under the centre's.
    ring_deg = 2 * (mask.pointing_deg or np.inf) * _POINTING_SHARES[is_area]
    sampled = sampler.for_mask(mask, per_lobe, [ring_deg] if mask.pointing_deg else [])
    ridge = [mask.ridge(_RIDGE_STEP * lobe_deg, _RIDGE_ASIDE * lobe_deg)] if is_area else []
    cusps = [] if finer_per_lobe else [sampler.horizons(per_lobe, len(sampled.cells) // 2)]
    own = sampled.azimuth_deg, sampled.elevation_deg
    azimuth, elevation = joined([own, *cusps, *ridge, *added])
    cells = np.append(sampled.cells, np.full(len(azimuth) - len(sampled.cells), -1))
    limits, directions = mask.limits(azimuth, elevation), unit(azimuth, elevation)

    # The share of a sidelobe's power that can hide between samples. The judge finds what does.
    hidden = min((1 + is_area) * (np.pi / (2 * (finer_per_lobe or per_lobe))) ** 2, 1)
    guard_db = min(_GUARD_DB * array.uncertainty, _MOST_GUARD_DB)
    ceiling_db = limits.ceiling_db - for_gain * (_SIDELOBE_GUARD_FACTOR * guard_db + 2 * hidden)
    past_deg = np.maximum(mask.past_deg(Outline(0), azimuth, elevation), 0)
    cap_db = limits.cap_db.copy()
    if mask.pointing_deg is not None:
        is_astray = np.arange(len(cells)) >= len(cells) - sum(len(a) for a, _ in added)
        is_astray &= past_deg > mask.pointing_deg
        on_ring = np.abs(past_deg - ring_deg) < EDGE_DEG
        cap_db[is_astray | on_ring | (past_deg > ring_deg + lobe_deg / 2)] = 0
    # Beside the top, a level has little room under a cap near the reference's own.
    room_db = np.abs(cap_db) + _LOBE_CURVATURE_DB * (past_deg / lobe_deg) ** 2 + 1e-9
    cap_penalty = np.clip(_PENALTY * OVERSHOOT_DB / room_db, _PENALTY, _MOST_PENALTY)
    cap_db -= np.minimum(guard_db + hidden / 4, np.abs(cap_db)) / 2

    tops, sides = np.flatnonzero(limits.top), np.flatnonzero(np.isfinite(ceiling_db))
    caps = np.flatnonzero(np.isinf(ceiling_db) & ~(limits.top & (limits.cap_db >= limits.shape_db)))
    drop_db = np.clip(limits.shape_db[tops] - limits.floor_db[tops], *_DROP_RANGE_DB)
    # A top is sampled twice as densely, and its ripple is a peak-to-peak figure.
    drop_db -= drop_db * hidden / 8 + np.minimum(guard_db, drop_db / 3)
    penalties = [np.maximum(_RIPPLE_PENALTY_DB / drop_db, _PENALTY), cap_penalty[caps]]
    penalty = np.concatenate([*penalties, np.full(len(sides) * for_gain, _PENALTY)])
    at = np.concatenate([tops, caps, sides])
    limit_db = np.concatenate([limits.shape_db[tops], cap_db[caps], ceiling_db[sides]])
    samples = Samples(directions[at], 10 ** (-limit_db / 20), cells[at])
    full = max(array.full_level(unit(*mask.centre)) ** 2, SILENCE)
    beam = Constraints(
        sampler=sampler,
        matrix=steering_matrix(array, members, samples, sampled.mesh),
        constant=np.full(len(at), SILENCE, np.float32),
        tops=len(tops),
        hard_end=len(penalty),
        drop=(drop_db / DB).astype(np.float32),
        penalty=penalty.astype(np.float32),
        full_log_power=float(np.log(full)),
        counts_weakest=mask.is_for_gain and len(tops) > 1,
    )
    beam = beam.subset(_distinct_rows(beam, members.shape[1]))
    if not beam.tops:
        # Without a top, levels count from one element at full strength.
        return replace(
            _with_constant(beam, 1.0), tops=1, drop=np.array(_DROP_RANGE_DB[1:], np.float32)
        )
    if mask.max_loss_db is None:
        return beam
    return _with_constant(beam, full / 10 ** ((mask.max_loss_db - guard_db / 2) / 10))


def _with_constant(beam: Constraints, power: float) -> Constraints:
    """With a row of that power, whatever the weights, before the other hard rows."""
    silent = Samples(unit([0], [0]), np.zeros(1), np.full(1, -1))
    return replace(
        beam,
        matrix=beam.matrix.insert(np.array([beam.tops]), silent),
        constant=np.insert(beam.constant, beam.tops, power),
        hard_end=beam.hard_end + 1,
        penalty=np.insert(beam.penalty, beam.tops, _PENALTY),
    )


def _distinct_rows(beam: Constraints, groups: int) -> IntArray:
    """Leaves out rows that are silent or that repeat another, as mirror directions do."""
    # Any two irregular sets of weights will do: only equal rows answer both alike.
    probes = np.exp(1j * np.outer([1.0, 2.0], np.arange(groups) ** 2)) * np.arange(1, groups + 1)
    first, second = np.log(beam.power(beam.fields(probes)))
    kind = np.searchsorted([beam.tops, beam.hard_end], np.arange(len(first)), side="right")
    second[: beam.tops] += beam.drop
    order = np.lexsort((first, kind))
    steps = np.abs(np.diff(np.stack([first, second, kind])[:, order])).max(axis=0)
    return np.sort(order[np.concatenate([[True], steps > _SAME_ROW])])
