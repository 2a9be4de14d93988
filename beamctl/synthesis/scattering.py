"""The search for no beam at all: the phase codes whose highest lobe is lowest."""

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.types import IntArray
from beamctl.masks.mask import Scattered
from beamctl.synthesis.budget import Depth, budget_for
from beamctl.synthesis.continuous import schedules
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.descent import Relaxation, descend
from beamctl.synthesis.discrete.quantiser import Quantiser
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.task import Task

# Random starts, shared out over the elements. On a large array all of them end alike.
_STARTS_TIMES_ELEMENTS, _MOST_STARTS = 512, 16


def lowest_peak_codes(array: ArrayModel) -> IntArray:
    """With every attenuator, if there are any, at its most attenuation."""
    view, rng = array.view, np.random.default_rng(0)
    middle = Scattered(azimuth_deg=sum(view.azimuth_deg) / 2, elevation_deg=view.elevation_deg[0])
    weakest = (array.parts.levels - 1,) * array.count
    problem = Problem(Task(array, (middle,), attenuator_codes=weakest))
    count = int(np.clip(_STARTS_TIMES_ELEMENTS / array.count, 1, _MOST_STARTS))
    polar = problem.within_reach(rng.uniform(-np.pi, np.pi, (count, *problem.shape)))
    polar, values = descend(Relaxation.of(problem), polar, schedules.EXPLORE + schedules.ENFORCE)
    shortlist = Shortlist(problem, lambda *_: None)
    budget = budget_for(problem, Depth.GRID)
    basins = Basins(problem, budget, lambda _: None)
    basins.polar, basins.costs = polar[values.argsort()], np.sort(values)
    Quantiser(problem, budget, shortlist, rng).run(basins)
    return np.asarray(problem.codes(shortlist.ranks[0])[1][0])
