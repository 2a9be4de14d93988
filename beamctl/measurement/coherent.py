"""Gains from an instrument that gives phase.

A reading is B + A[a] · P[p], where B is all that the other elements and the room add. The
difference of two readings cancels B whatever the states are, so none has to be ideal:

    y(0, p) − y(highest, p) = (A[0] − A[highest]) · P[p]
    y(a, 0) − y(a, half a turn) = A[a] · (P[0] − P[half a turn])

The two readings of a pair follow each other, so slow drift in B cancels too.
"""

import numpy as np

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, IntArray
from beamctl.measurement.readings import Read, Solution, find_dead, with_leakage


def count(nominal: Parts, live: int) -> int:
    return 2 * live * (nominal.levels + nominal.turns)


def solve(read: Read, nominal: Parts, paths: ComplexArray, live: IntArray) -> Solution:
    attenuator, shifter = np.zeros_like(nominal.attenuator), np.zeros_like(nominal.phase_shifter)
    levels, turns = attenuator.shape[1], shifter.shape[1]
    at_rest = []
    for n in live.tolist():
        # The state that is nominally furthest from state 0 gives the largest difference.
        half = int(np.abs(nominal.phase_shifter[n] - nominal.phase_shifter[n, 0]).argmax())
        by_phase = read([((n, a, p),) for p in range(turns) for a in (0, levels - 1)])
        by_level = read([((n, a, p),) for a in range(levels) for p in (0, half)])
        shifter[n] = by_phase[::2] - by_phase[1::2]
        attenuator[n] = by_level[::2] - by_level[1::2]
        at_rest += [by_phase[1], by_level[-2]]
        # Both tables now hold (A[0] − A[highest]) · (P[0] − P[half]) once too often.
        twice = shifter[n, 0] - shifter[n, half] + attenuator[n, 0] - attenuator[n, -1]
        shifter[n] *= 2 / twice if twice else 0
    # A phase shifter that is stuck leaves the first difference at zero, as a dead element does.
    dead = find_dead(np.abs(attenuator[:, 0]), paths, live) | ~shifter.any(axis=1)
    return with_leakage(attenuator, shifter, dead, complex(np.mean(at_rest)))
