"""The outer search: a swarm chooses where to look, and each place is descended from."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.encoding import Encoding
from beamctl.synthesis.methods.space import Method, Population
from beamctl.synthesis.problem import Problem

# A round that gains less has only descended further into a basin that was known.
_BETTER_BASIN_DB = 0.02


def search_basins(
    problem: Problem,
    basins: Basins,
    swarm: Method,
    seeds: FloatArray,
    patience: int,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> None:
    """Runs the swarm on refined particles, until `patience` rounds find no better basin."""
    encoding = Encoding(problem)
    lowest: list[float] = []

    def refine(points: FloatArray) -> Population:
        polar, costs = basins.refine(encoding.polar(points))
        if not lowest:
            lowest.append(costs.min())
        return encoding.points(polar), costs

    def draw(count: int, rng: np.random.Generator) -> FloatArray:
        return encoding.points(guided_starts(problem, count + 1, rng)[1:])

    space = replace(encoding.space(seeds), refine=refine, draw=draw)
    idle = 0
    for done, (_, costs) in enumerate(swarm.run(space, rng), 1):
        idle = 0 if costs.min() < lowest[-1] - _BETTER_BASIN_DB else idle + 1
        lowest.append(costs.min())
        advance(done / (done + patience - idle))
        if idle >= patience:
            return
