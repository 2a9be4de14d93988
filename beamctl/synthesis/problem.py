"""The search problem: the rows of beams that share attenuators, and the cost on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.masks.outline import Angles
from beamctl.synthesis.code_space import CodeSpace
from beamctl.synthesis.constraints import DB, MOST_MARGIN_DB, Constraints, sample_constraints
from beamctl.synthesis.task import Task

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
# Grids are thinned toward this many matrix entries, which trades accuracy for memory.
_MOST_ENTRIES = 1 << 26
# Field samples scored at once. More fall out of the cache, and fewer add Python's overhead.
_BLOCK_SAMPLES = 1 << 16
# A large dense matrix gets up to this many candidates at once, to be worth reading from memory.
_LARGE_MATRIX_BATCH = 64
# Above the rounding noise between a beam and its mirror image, and under any real difference.
_SAME_COST_DB = 1e-5

Grid = Sequence[Constraints]


class Problem(CodeSpace):
    """The cost of a candidate is taken over cases: each beam at the centre frequency, and then at
    each other one."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.arrays = [task.array.at(mask.distance_wl) for mask in task.masks]
        """By beam, as it is seen from that beam's distance."""
        self._is_on_lattice = all(seen.elements.lattice is not None for seen in self.arrays)
        self.has_top = not all(mask.has_one_peak for mask in task.masks)
        self.for_gain = [task.for_gain or mask.is_for_gain for mask in task.masks]
        """By beam."""
        self.most_margin_db = MOST_MARGIN_DB
        self._added: list[list[Angles]] = [[] for _ in task.masks]
        self.coarse: Grid = self._sampled(_COARSE_PER_LOBE)
        self.working: Grid = self.coarse
        """The coarse grid, and the crests that it has missed so far."""

    @property
    def cases(self) -> list[tuple[ArrayModel, int]]:
        """The array at each case's frequency, and its beam."""
        seen = [array.at_each_frequency for array in self.arrays]
        return [(seen[b][f], b) for f in self.frequencies for b in range(self.beams)]

    @property
    def entries(self) -> int:
        """Of the coarse steering matrices. Most steps take time in proportion."""
        return self.groups * sum(len(beam.constant) for beam in self.coarse)

    @property
    def is_thinned(self) -> bool:
        """Whether the search's grid is sparser than it should be, to save memory."""
        return self.affordable(_COARSE_PER_LOBE) < _COARSE_PER_LOBE[not self.task.array.view.is_cut]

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

    def strict_cost(self, weights: ComplexArray, grid: Grid) -> tuple[FloatArray, BoolArray]:
        """By candidate, a cost by which any broken hard limit loses, and whether there is one."""
        scores = self._scores(weights, grid)
        are_broken = np.asarray((scores[:, 1] > 0).any(axis=0))
        return self._combined(scores) + _BROKEN_LIMIT_DB * are_broken, are_broken

    def rough_costs(self, ranks: IntArray) -> FloatArray:
        """The strict cost of each set of codes on the working grid."""
        weights = len(ranks) * len(self.working) * self.groups
        pieces = np.array_split(ranks, 1 + weights // _BLOCK_SAMPLES)
        return np.concatenate(
            [self.strict_cost(self.weights(own), self.working)[0] for own in pieces]
        )

    def objective_db(self, weights: ComplexArray) -> FloatArray:
        """The cost without its penalties."""
        return self._combined(self._scores(weights, self.working) * np.array([[1], [0], [1]]))

    def seems_met(self, weights: ComplexArray) -> bool:
        return bool((self._scores(weights, self.fine)[:, :2] <= 0).all())

    def losses_db(self, weights: ComplexArray) -> FloatArray:
        """By case and candidate."""
        return np.asarray(DB * self._scores(weights, self.working)[:, 2])

    def limit_margin(self, most_db: float) -> None:
        """Descents seek no more margin than this."""
        self.most_margin_db = most_db
        self.working = [replace(beam, floor=-most_db / DB) for beam in self.working]

    def add_rows(self, beam: int, frequency: int, directions: Angles) -> None:
        """Where the judge has found a limit broken."""
        self._added[beam].append(directions)
        self.frequencies += [frequency] * (frequency not in self.frequencies)
        for cached in ("fine", "_drifts"):
            vars(self).pop(cached, None)
        self.coarse = self.working = self._sampled(_COARSE_PER_LOBE)

    def margins_db(self, weights: ComplexArray) -> FloatArray:
        return np.asarray(-DB * self._scores(weights, self.working)[:, 0].max(axis=0))

    def cost(self, weights: ComplexArray, grid: Grid) -> FloatArray:
        """Minus the least margin in dB, plus the penalty for each broken hard limit.

        `weights` are by candidate, case and group. `grid` is `working` or `fine`.
        """
        return self._combined(self._scores(weights, grid))

    def _scores(self, weights: ComplexArray, grid: Grid) -> FloatArray:
        scores = np.empty((len(grid), 3, len(weights)), np.float32)
        least = 1 if self._is_on_lattice else min(self.groups // 2, _LARGE_MATRIX_BATCH)
        for b, beam in enumerate(grid):
            at_once = max(_BLOCK_SAMPLES // len(beam.constant), least, 1)
            for start in range(0, len(weights), at_once):
                block = slice(start, start + at_once)
                scores[b, :, block] = beam.score(beam.power(beam.fields(weights[block, b])))
        return scores

    def _combined(self, scores: FloatArray) -> FloatArray:
        """The cost from each case's `Constraints.score`."""
        loss = sum(
            beam.loss_weight * of for beam, of in zip(self.coarse, scores[:, 2], strict=True)
        )
        cost = scores[:, 1].sum(axis=0, dtype=float) + loss
        return np.asarray(DB * (cost if all(self.for_gain) else cost + scores[:, 0].max(axis=0)))

    @cached_property
    def cophased(self) -> FloatArray:
        """By beam and group, the phases that add up toward each beam's centre."""
        pairs = zip(self.arrays, self.task.masks, strict=True)
        return np.array([self.phases_toward(array, mask.centre) for array, mask in pairs])

    def phases_toward(self, array: ArrayModel, centre: tuple[float, float]) -> FloatArray:
        """By group, in the polarisation that is strongest there."""
        toward = array.elements.steering(unit(*centre)[None])[:, 0, self.members[0]]
        return np.asarray(-np.angle(toward[np.abs(toward).sum(axis=-1).argmax()]), float)

    def _sampled(self, densities: tuple[float, float]) -> Grid:
        task, per_lobe = self.task, self.affordable(densities)
        finer = None if densities == _FINE_PER_LOBE else self.affordable(_FINE_PER_LOBE)
        grid = []
        for array, b in self.cases:
            for_gain = self.for_gain[b]
            beam = sample_constraints(
                array,
                self.members,
                task.masks[b],
                per_lobe,
                added=self._added[b],
                finer_per_lobe=finer,
                for_gain=for_gain,
            )
            weight = 1 / self.beams if for_gain else _LOSS_TIE_BREAK
            weight /= len(self.frequencies)
            grid.append(replace(beam, loss_weight=weight, floor=-self.most_margin_db / DB))
        return grid

    def affordable(self, densities: tuple[float, float]) -> float:
        """Samples per lobe: of these for a cut and an area, the one that applies, if memory
        allows."""
        array = self.task.array
        wanted = densities[not array.view.is_cut]
        if self._is_on_lattice:
            return wanted
        # About one lobe per element over a cut, and one or two over an area.
        samples = _MOST_ENTRIES / (len(self.cases) * self.groups * array.count)
        return max(_LEAST_PER_LOBE, min(wanted, samples if array.view.is_cut else samples**0.5))


def best_distinct(costs: FloatArray, count: int, apart: float = _SAME_COST_DB) -> IntArray:
    """Indices of the lowest costs. Equal costs are the same beam turned or mirrored."""
    order = np.argsort(costs, kind="stable")
    return order[np.diff(costs[order], prepend=-np.inf) > apart][:count]
