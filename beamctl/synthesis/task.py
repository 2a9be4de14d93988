"""What is asked of one search, and which of its elements get equal codes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, IntArray
from beamctl.masks.mask import Mask
from beamctl.masks.tolerance import Tolerance
from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.space import Method

# Each particle costs a descent, so the swarm is small. It stops sooner if it finds nothing new.
# Fresh starts find more basins than flights between known ones do, so most are renewed.
REFINED_EPSO: dict[str, Any] = {"particles": 8, "rounds": 20, "renew_share": 0.75}
# Another method only supplies some of the first particles; more rounds buy nothing.
ROUNDS_BEFORE_REFINEMENT = 8


@dataclass(frozen=True)
class Settings:
    method: Method = field(default_factory=lambda: Epso(**REFINED_EPSO))
    seed: int = 0
    refine: bool = True
    quantized: bool = True
    bernstein: bool = False
    flat_top_weight: float | None = None
    """Where given, the method minimises the EPSO paper's fitness."""
    effort: float = 1.0
    """Scales the count of every step, and so about the time."""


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
    tolerance: Tolerance | None = None
    """Where given, the codes are those with the highest yield under these errors."""

    def with_ideal_parts(self, *, adding_missing: bool = False) -> "Task":
        """On parts that reach from silence to each element's strongest state, at any phase, and
        are the same across the band."""
        parts = self.array.parts
        strongest = parts.strongest
        gains, turns = (
            np.outer(strongest + 0j, [1, 0]),
            np.tile([1, 1j, -1, -1j], (len(strongest), 1)),
        )
        if parts.levels == 1 and not adding_missing:
            gains = gains[:, :1]
        if parts.turns == 1 and not adding_missing:
            turns = np.exp(1j * np.angle(parts.weights([0] * len(strongest), [])))[:, None]
        ideal = Parts(gains, turns)
        band = tuple(replace(tuned, parts=ideal) for tuned in self.array.band)
        array = replace(self.array, parts=ideal, band=band)
        return replace(self, array=array, attenuator_codes=None)


def groups_of(task: Task) -> IntArray:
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
    held = np.array(task.attenuator_codes or [0] * len(twins))
    parts = [tuned.parts for tuned in task.array.at_each_frequency]
    return (
        all(mask.is_centred(axis) for mask in task.masks)
        and all(np.array_equal(p.attenuator, p.attenuator[twins]) for p in parts)
        and all(np.array_equal(p.phase_shifter, p.phase_shifter[twins]) for p in parts)
        and np.array_equal(held, held[twins])
    )
