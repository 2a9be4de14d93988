"""The search problem: beams that share attenuators, the codes to choose from, and the cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.array.parts import Parts
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.masks.mask import Mask
from beamctl.synthesis.constraints import DB, Constraints, Guard, sample_constraints

# Of equal margins the lowest loss wins. A larger weight would trade margin for loss.
_LOSS_TIE_BREAK = 1e-3
# Samples per lobe, over a cut and over an area. Every step pays for these, and fewer hide crests.
_COARSE_PER_LOBE = (7.0, 4.0)
# These only choose among good codes, so they can be dense. Fewer would disagree with the judge.
_FINE_PER_LOBE = (24.0, 9.0)
# However large the array: with fewer, a whole lobe could fall between samples.
_LEAST_PER_LOBE = 2.0
# The share of power by which a missed crest must stand out. Smaller adds rows for little gain.
_CREST_TOLERANCE = 0.02
# More than any difference in margin, so that no margin makes up for a broken limit.
_BROKEN_LIMIT_DB = 100.0
# Smaller may still not hold the limits, and larger makes the cost too steep to descend.
_PENALTY_GROWTH = 4
# Grids are thinned toward this many matrix entries, which trades accuracy for memory.
_MOST_ENTRIES = 1 << 26
# Field samples scored at once. More fall out of the cache, and fewer add Python's overhead.
_BLOCK_SAMPLES = 1 << 16
# A large matrix still gets up to this many candidates at once, to be worth reading from memory.
_LARGE_MATRIX_BATCH = 64
# Above the rounding noise between a beam and its mirror image, and under any real difference.
_SAME_COST_DB = 1e-5
# Steps are divided by, and a held or repeated attenuator state has a step of zero.
_LEAST_STEP = 1e-6

Grid = Sequence[Constraints]


@dataclass(frozen=True, eq=False)
class Task:
    """Beams to be found together, with one set of attenuator codes."""

    array: ArrayModel
    masks: tuple[Mask, ...]
    symmetric: bool = False
    for_gain: bool = False
    attenuator_codes: tuple[int, ...] | None = None
    """Where given, only the phases are searched."""
    hint: ComplexArray | None = None
    """Weights by element that make nearly the one beam that is wanted."""

    def with_ideal_parts(self) -> "Task":
        """On parts that reach from silence to each element's strongest state."""
        parts = self.array.parts
        strongest = np.abs(parts.attenuator).max(axis=1) * np.abs(parts.phase_shifter).max(axis=1)
        ideal = Parts(np.outer(strongest, [1 + 0j, 0]), np.ones((len(strongest), 1), complex))
        return replace(self, array=replace(self.array, parts=ideal), attenuator_codes=None)


class Problem:
    """A candidate has one row of amplitudes and one row of phases per beam, by group of elements.

    In `ranks` form it indexes `gains` and `turns`, which are sorted so that neighbouring ranks
    are neighbouring settings whatever the parts' codes are. In `polar` form it is continuous.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.members = _groups(task)
        leaders = self.members[0]
        gains = task.array.parts.attenuator[leaders]
        turns = task.array.parts.phase_shifter[leaders]
        mean = np.abs(turns).mean(axis=1, keepdims=True)
        self._gain_codes = np.argsort(np.abs(gains), axis=1, kind="stable")
        if task.attenuator_codes is not None:
            self._gain_codes = np.array(task.attenuator_codes)[leaders, None]
        self._turn_codes = np.argsort(np.angle(turns), axis=1, kind="stable")
        self.gains: ComplexArray = np.take_along_axis(gains * mean, self._gain_codes, axis=1)
        self.turns: ComplexArray = np.take_along_axis(turns / mean, self._turn_codes, axis=1)
        self.amplitudes: FloatArray = np.abs(self.gains)
        self.phases: FloatArray = np.angle(self.turns)
        self.groups, self.beams = len(leaders), len(task.masks)
        self.shape = (1 + self.beams, self.groups)
        self.size = (1 + self.beams) * self.groups
        self.loss_weight = 1 / self.beams if task.for_gain else _LOSS_TIE_BREAK
        self.evenly_stepped = self.gains.shape[1] > 2 and np.allclose(
            np.diff(self.amplitudes, 2), 0
        )
        self._group = np.arange(self.groups)
        self.without_choice: BoolArray = np.zeros(self.shape, bool)
        self.without_choice[0], self.without_choice[1:] = (
            table.shape[1] == 1 for table in (self.gains, self.turns)
        )
        self._guard_db, self._penalty_factor = 0.0, 1.0
        self.coarse: Grid = self._sampled(_COARSE_PER_LOBE)
        self.working: Grid = self.coarse
        """The coarse grid, and the crests that it has missed so far."""

    @cached_property
    def fine(self) -> Grid:
        return self._sampled(_FINE_PER_LOBE)

    def with_missed_crests(
        self, grid: Grid, weights: ComplexArray, tolerance: float = _CREST_TOLERANCE
    ) -> Grid:
        """`grid`, and the crests that these candidates have between its samples."""
        return [
            beam.extended(fine, fine.missed_by(beam, weights[:, b], tolerance))
            for b, (beam, fine) in enumerate(zip(grid, self.fine, strict=True))
        ]

    def add_missed_crests(self, weights: ComplexArray, tolerance: float = _CREST_TOLERANCE) -> bool:
        """Extends the working grid. True if there were any."""
        before, self.working = (
            self.working,
            self.with_missed_crests(self.working, weights, tolerance),
        )
        return any(old is not new for old, new in zip(before, self.working, strict=True))

    def fine_cost(self, weights: ComplexArray) -> FloatArray:
        """The cost on the fine grid, where any broken limit loses to every whole one."""
        scores = self._scores(weights, self.fine)
        return self.combine(scores) + _BROKEN_LIMIT_DB * (scores[:, 1] > 0).any(axis=0)

    def breaks_limits(self, ranks: IntArray) -> bool:
        return bool((self._scores(self.weights(ranks[None]), self.fine)[:, 1] > 0).any())

    def raise_penalties(self) -> None:
        self._penalty_factor *= _PENALTY_GROWTH
        self.coarse, self.working, self.fine = (
            [replace(beam, penalty=_PENALTY_GROWTH * beam.penalty) for beam in grid]
            for grid in (self.coarse, self.working, self.fine)
        )

    def tighten(self, by_db: float) -> None:
        """Draws the hard limits in."""
        self._guard_db += by_db
        vars(self).pop("fine", None)
        self.coarse = self.working = self._sampled(_COARSE_PER_LOBE)

    def worst_excess_db(self, weights: ComplexArray) -> float:
        return DB * float(self._scores(weights, self.working)[:, 0].max())

    def cost(self, weights: ComplexArray, grid: Grid) -> FloatArray:
        """Minus the least margin in dB, plus the penalty for each broken hard limit.

        `weights` are by candidate, beam and group. `grid` is `working` or `fine`.
        """
        return self.combine(self._scores(weights, grid))

    def _scores(self, weights: ComplexArray, grid: Grid) -> FloatArray:
        scores = np.empty((self.beams, 3, len(weights)), np.float32)
        for b, beam in enumerate(grid):
            least = min(self.groups // 2, _LARGE_MATRIX_BATCH)
            at_once = max(_BLOCK_SAMPLES // len(beam.constant), least, 1)
            for start in range(0, len(weights), at_once):
                block = slice(start, start + at_once)
                scores[b, :, block] = beam.score(beam.power(beam.fields(weights[block, b])))
        return scores

    def combine(self, scores: FloatArray) -> FloatArray:
        """The cost from each beam's `Constraints.score`."""
        cost = (scores[:, 1] + self.loss_weight * scores[:, 2]).sum(axis=0, dtype=float)
        return np.asarray(DB * (cost if self.task.for_gain else cost + scores[:, 0].max(axis=0)))

    def factors(self, ranks: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """The attenuators' gains, and the phase shifters' by beam."""
        group = self._group
        return self.gains[group, ranks[..., :1, :]], self.turns[group, ranks[..., 1:, :]]

    def weights(self, ranks: IntArray) -> ComplexArray:
        return np.asarray(np.multiply(*self.factors(ranks)))

    def polar(self, ranks: IntArray) -> FloatArray:
        gains, turns = self.factors(ranks)
        return np.concatenate([np.abs(gains), np.angle(gains) + np.angle(turns)], axis=-2)

    def nearest(self, polar: FloatArray) -> IntArray:
        """The ranks that come closest, one setting at a time."""
        ranks = np.empty(polar.shape, int)
        ranks[..., :1, :] = _closest(self.amplitudes, polar[..., :1, :])
        shift = np.angle(self.gains[self._group, ranks[..., :1, :]])
        wanted = (polar[..., 1:, :] - shift + np.pi) % (2 * np.pi) - np.pi
        ranks[..., 1:, :] = (_closest(self._phase_ring, wanted) - 1) % self.phases.shape[1]
        return ranks

    def step_sizes(self, ranks: IntArray) -> FloatArray:
        """How far apart the settings around `ranks` lie."""
        steps = np.full(ranks.shape, 2 * np.pi / self.phases.shape[1])
        levels, last = ranks[..., 0, :], self.amplitudes.shape[1] - 1
        above, below = np.minimum(levels + 1, last), np.maximum(levels - 1, 0)
        span = self.amplitudes[self._group, above] - self.amplitudes[self._group, below]
        steps[..., 0, :] = np.maximum(span / np.maximum(above - below, 1), _LEAST_STEP)
        return steps

    def codes(self, ranks: IntArray) -> tuple[IntArray, IntArray]:
        """Attenuator codes by element, and phase codes by beam and element."""
        highest = self.task.array.parts.levels - 1
        attenuator = self.by_element(self._gain_codes[self._group, ranks[0]], highest)
        return attenuator, self.by_element(self._turn_codes[self._group, ranks[1:]], 0)

    def by_element(self, by_group: np.ndarray, failed: int) -> np.ndarray:
        """Each group's value given to its elements, and `failed` to the rest."""
        values = np.full((*by_group.shape[:-1], self.task.array.count), failed, by_group.dtype)
        for twins in self.members:
            values[..., twins[twins >= 0]] = by_group[..., twins >= 0]
        return values

    @cached_property
    def cophased(self) -> FloatArray:
        """By beam and group, the phases that add up toward each beam's centre."""
        centres = unit(*np.array([mask.centre for mask in self.task.masks]).T)
        toward = self.task.array.elements.steering(centres)[..., self.members[0]]
        strongest = np.abs(toward).sum(axis=-1).argmax(axis=0)
        return np.asarray(-np.angle(toward[strongest, np.arange(self.beams)]), float)

    @cached_property
    def _phase_ring(self) -> FloatArray:
        return np.hstack(
            [self.phases[:, -1:] - 2 * np.pi, self.phases, self.phases[:, :1] + 2 * np.pi]
        )

    def _sampled(self, densities: tuple[float, float]) -> Grid:
        task, per_lobe = self.task, self._affordable(densities)
        guard = Guard(per_lobe, self._affordable(_FINE_PER_LOBE), self._guard_db)
        grid = (
            sample_constraints(task.array, self.members, mask, guard, for_gain=task.for_gain)
            for mask in task.masks
        )
        return [replace(beam, penalty=self._penalty_factor * beam.penalty) for beam in grid]

    def _affordable(self, densities: tuple[float, float]) -> float:
        array = self.task.array
        wanted = densities[not array.view.is_cut]
        if array.elements.lattice is not None:
            return wanted
        # About one lobe per element over a cut, and one or two over an area.
        samples = _MOST_ENTRIES / (self.beams * self.groups * array.count)
        return max(_LEAST_PER_LOBE, min(wanted, samples if array.view.is_cut else samples**0.5))


def best_distinct(costs: FloatArray, count: int, apart: float = _SAME_COST_DB) -> IntArray:
    """Indices of the lowest costs. Equal costs are the same beam turned or mirrored."""
    order = np.argsort(costs, kind="stable")
    return order[np.diff(costs[order], prepend=-np.inf) > apart][:count]


def from_polar(polar: FloatArray) -> ComplexArray:
    """Weights by candidate, beam and group."""
    return np.asarray(polar[..., :1, :] * np.exp(1j * polar[..., 1:, :]))


def _closest(levels: FloatArray, values: FloatArray) -> IntArray:
    """For values by group on the last axis, the index of the closest of that group's levels."""
    groups, count = levels.shape
    if count == 1:
        return np.zeros(values.shape, int)
    low, high = levels.min() - 1, levels.max() + 1
    offsets = np.arange(groups) * (high - low + 1)
    borders = ((levels[:, 1:] + levels[:, :-1]) / 2 + offsets[:, None]).ravel()
    found = np.searchsorted(borders, np.clip(values, low, high) + offsets)
    return np.asarray(found - np.arange(groups) * (count - 1))


def _groups(task: Task) -> IntArray:
    """Columns of elements that get equal codes, padded with −1. Failed elements are in none."""
    array = task.array
    leader = np.arange(array.count)
    if task.symmetric:
        for axis in (1, 2):
            twins = array.elements.mirror(axis)
            if twins is not None and _can_tie(task, axis, twins):
                leader = np.minimum(leader, leader[twins])
    alive = np.setdiff1d(np.arange(array.count), array.failed)
    columns = [alive[leader[alive] == first] for first in np.unique(leader[alive])]
    members = np.full((max(map(len, columns)), len(columns)), -1)
    for group, column in enumerate(columns):
        members[: len(column), group] = column
    return members


def _can_tie(task: Task, axis: int, twins: IntArray) -> bool:
    """Equal codes need equal parts, and make a pattern that is its own mirror image."""
    parts, held = task.array.parts, np.array(task.attenuator_codes or [0] * len(twins))
    return (
        all(mask.is_centred(axis) for mask in task.masks)
        and np.array_equal(parts.attenuator, parts.attenuator[twins])
        and np.array_equal(parts.phase_shifter, parts.phase_shifter[twins])
        and np.array_equal(held, held[twins])
    )
