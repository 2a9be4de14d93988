"""The codes that a search chooses from, and the continuous weights between them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from beamctl.array.feed import FedElements
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.task import Task, groups_of

# Steps are divided by, and a held or repeated attenuator state has a step of zero.
_LEAST_STEP = 1e-6


class CodeSpace:
    """A candidate has one row of amplitudes and one row of phases per beam, by group of elements.

    In `ranks` form it indexes `gains` and `turns`, which are sorted so that neighbouring ranks
    are neighbouring settings whatever the parts' codes are. In `polar` form it is continuous.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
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
        # An element may be held switched off, and its highest amplitude is divided by.
        self.amplitudes[:, -1] = np.maximum(self.amplitudes[:, -1], _LEAST_STEP)
        self.phases: FloatArray = np.angle(self.turns)
        self.groups, self.beams = len(leaders), len(task.masks)
        self.shape = (1 + self.beams, self.groups)
        self.size = (1 + self.beams) * self.groups
        self.evenly_stepped = self.gains.shape[1] > 2 and np.allclose(
            np.diff(self.amplitudes, 2), 0
        )
        self.has_one_phase_bit = self.turns.shape[1] == 2
        self._group = np.arange(self.groups)
        self.without_choice: BoolArray = np.zeros(self.shape, bool)
        self.without_choice[0], self.without_choice[1:] = (
            table.shape[1] == 1 for table in (self.gains, self.turns)
        )
        # What holds at the centre and both edges nearly always holds between them.
        last = len(task.array.band)
        self.frequencies = sorted({0, min(1, last), last})
        """Indices into the array's `at_each_frequency`."""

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


def code_spacing_db(amplitudes: FloatArray) -> FloatArray:
    """How far apart the codes lie around these weights, by element on the last axis: their
    geometric mean over their RMS. Weak elements have fine steps, which cancel the strong ones'
    errors. Attenuators end about 30 dB down."""
    power = amplitudes**2 + 1e-3 * amplitudes.max(axis=-1, keepdims=True, initial=1e-6) ** 2
    return np.asarray(DB * (np.log(power).mean(axis=-1) - np.log(power.mean(axis=-1))))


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
