"""How many steps a search takes. They are counts, never seconds, so a seed gives the same codes on
a busy machine."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from beamctl.synthesis.problem import Problem


class Depth(Enum):
    FULL = "full"
    GRID = "grid"
    """For one of hundreds of beams."""
    INSTANT = "instant"
    """For a beam that an operator is waiting for."""


@dataclass(frozen=True)
class Budget:
    swarm_patience: int
    """Rounds without a better basin after which the swarm stops."""
    basins: int
    """How many are kept for rounding."""
    passes: int
    roundings: int
    reroundings: int
    """In each pass: of basins, and of parts of the best codes."""
    breadth: int
    """The K of the K-best tree search. With 0, codes are fixed in stages."""
    walk_steps: int
    patience: int
    """Passes without a gain after which the search ends."""


_MOST_GROUPS_FOR_TREE, _MOST_SIZE_FOR_TREE = 48, 260


def budget_for(problem: Problem, depth: Depth) -> Budget:
    size = problem.size
    if problem.groups <= _MOST_GROUPS_FOR_TREE and size <= _MOST_SIZE_FOR_TREE:
        entries = sum(len(beam.constant) * problem.groups for beam in problem.coarse)
        work = entries * (1 + problem.groups / 200) / 2500
        breadth = int(np.clip(2e6 / size**1.5, 32, 768))
        full = Budget(
            3,
            4,
            int(np.clip(120 / work, 3, 14)),
            8,
            4,
            breadth,
            int(np.clip(4000 / work, 0, 60)),
            5,
        )
    else:
        count = int(np.clip(2048 / size, 1, 4))
        full = Budget(2, 2, int(np.clip(1024 / size, 1, 4)), count, count * (size < 2000), 0, 0, 2)
    if depth is Depth.FULL:
        return full
    if depth is Depth.GRID:
        return replace(
            full,
            swarm_patience=1,
            passes=1,
            breadth=min(full.breadth, 384),
            walk_steps=min(full.walk_steps, 16),
        )
    return Budget(
        0, 1, 1, 2 if full.breadth else 1, 1 if full.breadth else 0, min(full.breadth, 192), 0, 1
    )
