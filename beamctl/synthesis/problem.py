"""The search problem: beams that share attenuators, the codes to choose from, and the cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.feed import FedElements
from beamctl.array.model import ArrayModel
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.masks.outline import Angles
from beamctl.synthesis.constraints import DB, MOST_MARGIN_DB, Constraints, sample_constraints
from beamctl.synthesis.task import Task, groups_of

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
# A large matrix still gets up to this many candidates at once, to be worth reading from memory.
_LARGE_MATRIX_BATCH = 64
# Above the rounding noise between a beam and its mirror image, and under any real difference.
_SAME_COST_DB = 1e-5
# Steps are divided by, and a held or repeated attenuator state has a step of zero.
_LEAST_STEP = 1e-6

Grid = Sequence[Constraints]


class Problem:
    """A candidate has one row of amplitudes and one row of phases per beam, by group of elements.

    In `ranks` form it indexes `gains` and `turns`, which are sorted so that neighbouring ranks
    are neighbouring settings whatever the parts' codes are. In `polar` form it is continuous.

    Its cost is taken over cases: each beam at the centre frequency, and then at each other one.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.arrays = [task.array.at(mask.distance_wl) for mask in task.masks]
        """By beam, as it is seen from that beam's distance."""
        self.members = groups_of(task)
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
        self.has_top = not all(mask.has_one_peak for mask in task.masks)
        self.for_gain = [task.for_gain or mask.is_for_gain for mask in task.masks]
        """By beam."""
        self.evenly_stepped = self.gains.shape[1] > 2 and np.allclose(
            np.diff(self.amplitudes, 2), 0
        )
        self._group = np.arange(self.groups)
        self.without_choice: BoolArray = np.zeros(self.shape, bool)
        self.without_choice[0], self.without_choice[1:] = (
            table.shape[1] == 1 for table in (self.gains, self.turns)
        )
        self.most_margin_db = MOST_MARGIN_DB
        self._added: list[list[Angles]] = [[] for _ in task.masks]
        # What holds at the centre and both edges nearly always holds between them.
        last = len(task.array.band)
        self.frequencies = sorted({0, min(1, last), last})
        """Indices into the array's `at_each_frequency`."""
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
        for b, beam in enumerate(grid):
            least = min(self.groups // 2, _LARGE_MATRIX_BATCH)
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

    def factors(self, ranks: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """The attenuators' gains, and the phase shifters' by beam."""
        group = self._group
        return self.gains[group, ranks[..., :1, :]], self.turns[group, ranks[..., 1:, :]]

    def weights(self, ranks: IntArray) -> ComplexArray:
        """By candidate, case and group."""
        return self._by_case(np.asarray(np.multiply(*self.factors(ranks))), lambda: ranks)

    def turns_near(self, polar: FloatArray, scale: FloatArray | float = 1.0) -> ComplexArray:
        """Continuous weights over their amplitudes, by candidate, case and group. Across the band
        they change as the nearest codes do."""
        turns = (np.exp(1j * polar[..., 1:, :]) * scale).astype(np.complex64)
        return self._by_case(turns, lambda: self.nearest(polar))

    def weights_near(self, polar: FloatArray, scale: FloatArray | float = 1.0) -> ComplexArray:
        return self.turns_near(polar, scale) * polar[..., :1, :].astype(np.float32)

    def within_reach(self, polar: FloatArray) -> FloatArray:
        """With amplitudes in range, and the phases as they must be where they cannot be set."""
        polar = polar.copy()
        polar[:, 0] = np.clip(polar[:, 0], self.amplitudes[:, 0], self.amplitudes[:, -1])
        if self.without_choice[1, 0]:
            polar[:, 1:] = self.polar(self.nearest(polar))[:, 1:]
        return polar

    def _by_case(self, by_beam: ComplexArray, ranks: Callable[[], IntArray]) -> ComplexArray:
        if len(self.frequencies) == 1:
            return by_beam
        if self._drifts is None:
            return np.concatenate([by_beam] * len(self.frequencies), axis=-2)
        at, group = ranks(), self._group
        drifted = [
            by_beam * gains[group, at[..., :1, :]] * turns[group, at[..., 1:, :]]
            for gains, turns in self._drifts
        ]
        return np.asarray(np.concatenate(drifted, axis=-2).astype(by_beam.dtype))

    @cached_property
    def _drifts(self) -> list[tuple[ComplexArray, ComplexArray]] | None:
        """By frequency, each part's gains over those at the centre, by group and rank. None if the
        parts are the same throughout."""
        arrays, leaders = self.task.array.at_each_frequency, self.members[0][:, None]

        def ratio(there: ComplexArray, centre: ComplexArray, codes: IntArray) -> ComplexArray:
            there, centre = there[leaders, codes], centre[leaders, codes]
            return np.asarray(np.divide(there, centre, out=np.ones_like(there), where=centre != 0))

        centre = arrays[0].parts
        drifts = [
            (
                ratio(arrays[f].parts.attenuator, centre.attenuator, self._gain_codes),
                ratio(arrays[f].parts.phase_shifter, centre.phase_shifter, self._turn_codes),
            )
            for f in self.frequencies
        ]
        return None if all(np.allclose(d, 1) for pair in drifts for d in pair) else drifts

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

    def phase_places(self, phases: FloatArray) -> FloatArray:
        """Where phases by group lie between one code, at 0, and the next, at 1."""
        offsets = 8 * np.pi * self._group
        ring = (self._phase_ring + offsets[:, None]).ravel()
        wrapped = phases - 2 * np.pi * np.rint(phases / (2 * np.pi))
        return np.asarray(np.interp(wrapped + offsets, ring, np.arange(len(ring))) % 1)

    def stepped(self, ranks: IntArray, steps: IntArray) -> IntArray:
        """Attenuators stop at their ends, and phases wrap."""
        moved = ranks + steps
        moved[..., 0, :] = np.clip(moved[..., 0, :], 0, self.gains.shape[1] - 1)
        moved[..., 1:, :] %= self.turns.shape[1]
        return moved

    def step_sizes(self, ranks: IntArray) -> FloatArray:
        """How far apart the settings around `ranks` lie."""
        steps = np.full(ranks.shape, 2 * np.pi / self.phases.shape[1])
        levels, last = ranks[..., 0, :], self.amplitudes.shape[1] - 1
        above, below = np.minimum(levels + 1, last), np.maximum(levels - 1, 0)
        span = self.amplitudes[self._group, above] - self.amplitudes[self._group, below]
        steps[..., 0, :] = np.maximum(span / np.maximum(above - below, 1), _LEAST_STEP)
        return steps

    def codes(self, ranks: IntArray) -> tuple[IntArray, IntArray]:
        """Attenuator codes by element, and phase codes by beam and element. A missing part has
        none."""
        parts = self.task.array.parts
        attenuator = self.by_element(self._gain_codes[self._group, ranks[0]], parts.levels - 1)
        phases = self.by_element(self._turn_codes[self._group, ranks[1:]], 0)
        return attenuator[: None if parts.levels > 1 else 0], phases[
            :, : None if parts.turns > 1 else 0
        ]

    def by_element(self, by_group: np.ndarray, failed: int) -> np.ndarray:
        """Each group's value given to its elements, and `failed` to the rest."""
        values = np.full((*by_group.shape[:-1], self.task.array.count), failed, by_group.dtype)
        for twins in self.members:
            values[..., twins[twins >= 0]] = by_group[..., twins >= 0]
        return values

    @cached_property
    def cophased(self) -> FloatArray:
        """By beam and group, the phases that add up toward each beam's centre."""
        pairs = zip(self.arrays, self.task.masks, strict=True)
        return np.array([self.phases_toward(array, mask.centre) for array, mask in pairs])

    def phases_toward(self, array: ArrayModel, centre: tuple[float, float]) -> FloatArray:
        """By group, in the polarisation that is strongest there."""
        toward = array.elements.steering(unit(*centre)[None])[:, 0, self.members[0]]
        return np.asarray(-np.angle(toward[np.abs(toward).sum(axis=-1).argmax()]), float)

    @cached_property
    def strengths(self) -> FloatArray:
        """By group, the power that it radiates at weight 1, beside the others."""
        elements = self.task.array.elements
        lit = elements.illumination if isinstance(elements, FedElements) else np.ones(1)
        by_element = np.broadcast_to(np.abs(lit) ** 2, self.task.array.count)
        return np.asarray((by_element[self.members] * (self.members >= 0)).sum(axis=0))

    @cached_property
    def _phase_ring(self) -> FloatArray:
        return np.hstack(
            [self.phases[:, -1:] - 2 * np.pi, self.phases, self.phases[:, :1] + 2 * np.pi]
        )

    def _sampled(self, densities: tuple[float, float]) -> Grid:
        task, per_lobe = self.task, self.affordable(densities)
        grid = []
        for array, b in self.cases:
            for_gain = self.for_gain[b]
            beam = sample_constraints(
                array,
                self.members,
                task.masks[b],
                per_lobe,
                added=self._added[b],
                guarded_per_lobe=self.affordable(_FINE_PER_LOBE),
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
        if all(seen.elements.lattice is not None for seen in self.arrays):
            return wanted
        # About one lobe per element over a cut, and one or two over an area.
        samples = _MOST_ENTRIES / (len(self.cases) * self.groups * array.count)
        return max(_LEAST_PER_LOBE, min(wanted, samples if array.view.is_cut else samples**0.5))


def code_spacing_db(amplitudes: FloatArray) -> FloatArray:
    """How far apart the codes lie around these weights, by element on the last axis: their
    geometric mean over their RMS. Weak elements have fine steps, which cancel the strong ones'
    errors. Attenuators end about 30 dB down."""
    power = amplitudes**2 + 1e-3 * amplitudes.max(axis=-1, keepdims=True) ** 2
    return np.asarray(DB * (np.log(power).mean(axis=-1) - np.log(power.mean(axis=-1))))


def best_distinct(costs: FloatArray, count: int, apart: float = _SAME_COST_DB) -> IntArray:
    """Indices of the lowest costs. Equal costs are the same beam turned or mirrored."""
    order = np.argsort(costs, kind="stable")
    return order[np.diff(costs[order], prepend=-np.inf) > apart][:count]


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
