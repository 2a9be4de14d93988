"""The codes with the most gain toward each beam's centre, in closed form.

In the best codes each element has the state that adds most along the phase of their sum. Sweeping
that phase therefore finds them, for any table of states.
"""

import numpy as np

from beamctl.array.types import IntArray
from beamctl.synthesis.problem import Problem

# The nearest of these is within 2° of the best phase, which costs under 0.005 dB.
_SWEPT_PHASES = 90


def most_gain(problem: Problem) -> IntArray:
    """Candidates in ranks form, one for each phase."""
    ranks = np.full((_SWEPT_PHASES, *problem.shape), problem.gains.shape[1] - 1)
    states = np.exp(-1j * problem.cophased)[..., None] * problem.gains[:, -1:] * problem.turns
    for own, phase in zip(ranks, np.linspace(0, 2 * np.pi, _SWEPT_PHASES, False), strict=True):
        own[1:] = (states.real * np.cos(phase) + states.imag * np.sin(phase)).argmax(axis=-1)
    return ranks
