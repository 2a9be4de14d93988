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


@dataclass(frozen=True, kw_only=True)
class Budget:
    swarm_patience: int
    """Rounds without a better basin after which the swarm stops."""
    basins: int
    """How many are kept for rounding."""
    passes: int
    patience: int
    """Passes without a gain after which the search ends."""
    enough_within_db: float = -np.inf
    """It also ends once the codes are this near to the continuous weights."""
    roundings: int
    reroundings: int
    """In each pass: of basins, and of parts of the best codes."""
    breadth: int = 0
    """The K of the K-best tree search. With 0, codes are fixed in stages."""
    walk_steps: int = 0
    screened_steps: int = 0
    """In each pass: of the walk that scores every neighbour, and of the one that scores a few."""
    settles_coarser_part: bool = False
    """Whether the former walk follows a trial of other settings of the coarser part."""
    fresh_walkers: int = 0
    """That take the latter walk from plain roundings, beside the one from the best codes."""
    starts: int = 1
    """That are refined where no swarm runs."""
    restarts: int = 0
    """Fresh starts that compete with the swarm's basins, under higher penalties."""
    newton_repeats: int = 1
    """Of each step that refines a particle, where the array is small enough for Newton's method."""
    converges: bool = True
    """Whether basins are taken to their optima, or left for the rounding to finish."""
    step_share: float = 1.0
    """Of the usual steps of a descent on a large array."""
    stage_share: float = 1.0
    """Of the usual effort of one rounding in stages."""
    yield_trees: int = 0
    """That round the weights which are best for yield."""
    yield_share: float = 1.0
    """Of the steps that a search for yield takes at most."""


@dataclass(frozen=True)
class _Allowance:
    """An effort to share out, and the least and most that one count may get."""

    effort: float
    least: int
    most: int

    def at(self, cost: float) -> int:
        return int(np.clip(self.effort / cost, self.least, self.most))


# The tree search needs a Hessian and a Python loop over its settings. Past these, stages do better.
_MOST_GROUPS_FOR_TREE, _MOST_SIZE_FOR_TREE = 48, 260
# Each allowance takes about a second on a small array. Doubling any of them gains under 0.05 dB.
# This one is shared out over the settings to the power 1.5, as the tree's sorting grows.
_BREADTH = _Allowance(2e6, 32, 768)
# These are shared out over the products in a Hessian, and over the steering matrices' entries.
_TREE_PASSES, _WALK_STEPS = _Allowance(2.7e6, 4, 14), _Allowance(1e7, 0, 60)
# Shared out over the settings. On a few elements one set of codes stands well above the rest, and
# one seed in five needs over 80 trees to find it.
_YIELD_TREES = _Allowance(5400, 80, 200)
# A pass has so many roundings that one seldom fails to match the best. Five such end the search.
# A top's best basin is often the slowest to descend into, and with single steps it loses the race.
_SMALL = Budget(
    swarm_patience=3, newton_repeats=2, basins=4, passes=1, patience=5, roundings=8, reroundings=4
)

# On a large array these are shared out over the settings. Its many roundings average out.
_STAGED_PASSES, _STAGED_ROUNDINGS = _Allowance(1024, 1, 4), _Allowance(2048, 1, 4)
_STAGED_REROUNDINGS = _Allowance(2000, 0, 4)
_LARGE = Budget(swarm_patience=2, basins=2, passes=1, patience=2, roundings=1, reroundings=0)
# A top loses decibels in rounding. This wins back one of them, and halves the scatter of seeds.
_TOP_EFFORT = 2
# Shared out over the settings. As few as a quarter of them may reach a top's best basin.
_TOP_RESTARTS = _Allowance(5200, 0, 20)
# With no more phase states than this, rounding loses decibels, and a walk wins many of them back.
_FEW_PHASE_STATES = 8
# With one bit the walk does all the work, and ends a tenth of a dB higher or lower by chance.
_ONE_BIT = replace(_LARGE, swarm_patience=1, fresh_walkers=3)
# Shared out over the rows that each step scores.
_SCREENED_STEPS = _Allowance(8e6, 200, 1500)

# One of many beams gets a single pass of these, which leaves it about 0.1 dB behind.
_GRID_BREADTH, _GRID_WALK_STEPS, _GRID_SHARE = 384, 16, 0.25
# An operator's beam gets what fits into a tenth of a second on a small array.
_INSTANT_BREADTH, _INSTANT_SHARE = 512, 0.05
# For a pencil one tree in ten is unlucky, and is tried again. One in three keeps a top's ripple.
_INSTANT_PASSES, _INSTANT_ENOUGH_DB = (2, 3), 1.0
# After each of a top's trees. These win half a dB, and more steps win nothing.
_INSTANT_WALK_STEPS = 6
# On a large and on a small array. A top that is moved often finds a better basin than its own.
_INSTANT_STARTS = (1, 8)
# A moved pencil starts almost at its optimum.
_INSTANT_STEP_SHARE = 0.35


def budget_for(problem: Problem, depth: Depth) -> Budget:
    full = _full_budget(problem)
    if depth is Depth.FULL:
        return full
    if depth is Depth.GRID:
        return replace(
            full,
            swarm_patience=1,
            passes=1,
            breadth=min(full.breadth, _GRID_BREADTH),
            walk_steps=min(full.walk_steps, _GRID_WALK_STEPS),
            screened_steps=int(full.screened_steps * _GRID_SHARE),
            fresh_walkers=0,
            restarts=0,
            stage_share=1.0,
            yield_share=_GRID_SHARE,
        )
    has_top = _has_top(problem)
    passes = _INSTANT_PASSES[has_top] if full.breadth else 1
    return Budget(
        swarm_patience=0,
        basins=1,
        passes=passes,
        patience=passes,
        enough_within_db=_INSTANT_ENOUGH_DB,
        roundings=1,
        reroundings=0,
        starts=_INSTANT_STARTS[bool(full.breadth)],
        converges=has_top and not full.breadth,
        step_share=1.0 if has_top else _INSTANT_STEP_SHARE,
        stage_share=1.0 if has_top else _INSTANT_STEP_SHARE,
        walk_steps=min(full.walk_steps, _INSTANT_WALK_STEPS) * has_top,
        breadth=min(full.breadth, _INSTANT_BREADTH),
        screened_steps=int(full.screened_steps * _INSTANT_SHARE),
        yield_trees=_YIELD_TREES.least,
        yield_share=_INSTANT_SHARE,
    )


def _has_top(problem: Problem) -> bool:
    return any(beam.tops > 1 for beam in problem.coarse)


def _full_budget(problem: Problem) -> Budget:
    size, rows = problem.size, sum(len(beam.constant) for beam in problem.coarse)
    is_coarse = 1 < problem.turns.shape[1] <= _FEW_PHASE_STATES
    if problem.groups <= _MOST_GROUPS_FOR_TREE and size <= _MOST_SIZE_FOR_TREE:
        entries = rows * problem.groups
        return replace(
            _SMALL,
            passes=_TREE_PASSES.at(entries * problem.groups),
            breadth=_BREADTH.at(size**1.5),
            walk_steps=_WALK_STEPS.at(entries),
            settles_coarser_part=True,
            yield_trees=_YIELD_TREES.at(size),
        )
    if problem.turns.shape[1] == 2 and problem.gains.shape[1] == 1:
        return replace(
            _ONE_BIT, passes=_STAGED_PASSES.at(size), screened_steps=_SCREENED_STEPS.at(rows)
        )
    effort = _TOP_EFFORT if _has_top(problem) else 1
    return replace(
        _LARGE,
        restarts=_TOP_RESTARTS.at(size) * _has_top(problem),
        stage_share=effort,
        passes=_STAGED_PASSES.at(size / effort),
        roundings=_STAGED_ROUNDINGS.at(size),
        reroundings=_STAGED_REROUNDINGS.at(size),
        screened_steps=_SCREENED_STEPS.at(rows) * is_coarse,
    )
