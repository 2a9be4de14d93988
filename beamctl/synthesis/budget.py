"""How many steps a search takes, from the size of its problem alone."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from beamctl.synthesis.problem import Problem
from beamctl.synthesis.refinement import Budget


class Depth(Enum):
    FULL = "full"
    GRID = "grid"
    """For one of hundreds of beams."""
    INSTANT = "instant"
    """For a beam that an operator is waiting for."""


@dataclass(frozen=True)
class _Count:
    """`effort` over the work of one step, within bounds, so a larger problem takes fewer steps.

    More effort buys margin on large arrays with time. `most` saves time on small ones.
    """

    effort: float
    least: int
    most: int

    def at(self, work: float) -> int:
        return int(np.clip(self.effort / work, self.least, self.most))


# Steering-matrix entries in one unit of work: about a 16-element line with one beam.
_ENTRIES_PER_WORK = 2500
# A Hessian's cost per entry grows with the groups. At this many it counts double.
_GROUPS_TO_DOUBLE_WORK = 200

# A wider rounding tree finds better codes, but each branch is carried through every setting.
_BREADTH = _Count(effort=2e6, least=32, most=768)
# At 2 a tree's arithmetic would stay level. Less lets large arrays keep some breadth.
_BREADTH_EXPONENT = 1.5

# Each pass is a new chance of a better basin, and repeats all the work below.
_FULL_PASSES = _Count(effort=120, least=1, most=14)
# A shaped top has many basins: too few starts miss the best, and each costs a descent.
_FULL_STARTS = _Count(effort=1200, least=1, most=16)
# With one basin, more starts would only pay for the same descent again.
_MOST_CONVEX_STARTS = 4
# Rounding is random, so more trials find better codes. Each costs a centring and a tree.
_FULL_TRIALS = _Count(effort=2500, least=1, most=8)
# A longer walk gets further from a local minimum, but each step scores every neighbour.
_FULL_WALK_STEPS = _Count(effort=4000, least=0, most=60)
# From this work up there is no walk: a few single steps change little among so many codes.
_NO_WALK_FROM_WORK = 400
# Less gives up on a run of unlucky passes, and more spends time after the best is found.
_FULL_PATIENCE = 5

# Short searches get all their counts up to this work, then fewer, so that the wait stays short.
_SHORT_SEARCH_WORK = 12
# The same trades as above, but every step is paid for once for each beam of the grid.
_GRID_STARTS, _GRID_TRIALS, _GRID_BREADTH, _GRID_WALK_STEPS = 16, 7, 384, 16
# Lower still, as they delay the operator, and a steered beam has a hint to start from.
_INSTANT_STARTS, _INSTANT_BREADTH = 6, 192
# With fewer, the step that re-solves part of the best codes would never run.
_LEAST_SHORT_TRIALS = 2


def budget_for(problem: Problem, depth: Depth) -> Budget:
    entries = sum(beam.matrix.size for beam in problem.working)
    # The work of one Hessian.
    work = entries * (1 + problem.groups / _GROUPS_TO_DOUBLE_WORK) / _ENTRIES_PER_WORK
    # A pencil beam on its own is a convex problem: one basin, so more starts find nothing new.
    convex = problem.beams == 1 and problem.working[0].tops == 1
    share = float(np.clip(_SHORT_SEARCH_WORK / work, 0, 1))
    breadth = _BREADTH.at(problem.size**_BREADTH_EXPONENT)
    if depth is Depth.INSTANT:
        return Budget(
            passes=1,
            starts=1 if convex else max(int(_INSTANT_STARTS * share), 1),
            trials=_LEAST_SHORT_TRIALS,
            breadth=min(breadth, _INSTANT_BREADTH),
            walk_steps=0,
            patience=1,
        )
    if depth is Depth.GRID:
        return Budget(
            passes=1,
            starts=1 if convex else max(int(_GRID_STARTS * share), 1),
            trials=max(int(_GRID_TRIALS * share), _LEAST_SHORT_TRIALS),
            breadth=min(breadth, _GRID_BREADTH),
            walk_steps=int(_GRID_WALK_STEPS * share),
            patience=1,
        )
    starts = _FULL_STARTS.at(work)
    return Budget(
        passes=_FULL_PASSES.at(work),
        starts=min(starts, _MOST_CONVEX_STARTS) if convex else starts,
        trials=_FULL_TRIALS.at(work),
        breadth=breadth,
        walk_steps=_FULL_WALK_STEPS.at(work) if work < _NO_WALK_FROM_WORK else 0,
        patience=_FULL_PATIENCE,
    )
