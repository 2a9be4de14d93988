"""The search for no beam at all: the phase codes whose highest lobe is lowest."""

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.types import IntArray
from beamctl.masks.mask import Scattered
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.discrete.quantiser import Quantiser
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.task import Task

# Random starts, shared out over the elements. On a large array all of them end alike.
_STARTS_TIMES_ELEMENTS, _MOST_STARTS = 512, 16
# A daemon waits for this before it can be safe.
_EFFORT = 0.3


def lowest_peak_codes(array: ArrayModel) -> IntArray:
    """With every attenuator, if there are any, at its most attenuation."""
    view, rng = array.view, np.random.default_rng(0)
    middle = Scattered(azimuth_deg=sum(view.azimuth_deg) / 2, elevation_deg=view.elevation_deg[0])
    weakest = (array.parts.levels - 1,) * array.count
    problem = Problem(Task(array, (middle,), attenuator_codes=weakest))
    count = int(np.clip(_STARTS_TIMES_ELEMENTS / array.count, 1, _MOST_STARTS))
    polar = problem.within_reach(rng.uniform(-np.pi, np.pi, (count, *problem.shape)))
    basins, shortlist = (
        Basins(problem, _EFFORT, lambda _: None),
        Shortlist(problem, lambda *_: None),
    )
    basins.refine(polar)
    Quantiser(basins, shortlist, _EFFORT, rng).run()
    return np.asarray(problem.codes(shortlist.ranks[0])[1][0])
