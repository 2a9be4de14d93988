"""How many steps a search takes, from the size of its problem alone."""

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


def budget_for(problem: Problem, depth: Depth) -> Budget:
    # The work of one Hessian, where 1 is about a 16-element line with one beam.
    work = sum(rows.matrix.size for rows in problem.working) * (1 + problem.groups / 200) / 2500
    # A pencil beam on its own is a convex problem: one basin, so more starts find nothing new.
    convex = problem.beams == 1 and problem.working[0].tops == 1
    room = float(np.clip(12 / work, 0, 1))
    breadth = int(np.clip(2e6 / problem.size**1.5, 32, 768))
    if depth is Depth.INSTANT:
        return Budget(1, 1 if convex else max(int(6 * room), 1), 2, min(breadth, 192), 0, 1)
    if depth is Depth.GRID:
        starts = 1 if convex else max(int(16 * room), 1)
        return Budget(1, starts, max(int(7 * room), 2), min(breadth, 384), int(16 * room), 1)
    starts = int(np.clip(1200 / work, 1, 4 if convex else 16))
    trials = int(np.clip(2500 / work, 1, 8))
    waves = int(np.clip(120 / work, 1, 14))
    return Budget(
        waves, starts, trials, breadth, int(np.clip(4000 / work, 0, 60)) * (work < 400), 5
    )
