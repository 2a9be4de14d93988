"""Gains from an instrument that gives phase.

A reading is B + A[a] · P[p], where B is all that the other elements and the room add. The
difference of two readings cancels B whatever the states are, so none has to be ideal:

    y(0, p) − y(highest, p) = (A[0] − A[highest]) · P[p]
    y(a, 0) − y(a, half a turn) = A[a] · (P[0] − P[half a turn])

The two readings of a pair follow each other, so slow drift in B cancels too.

An array with one part gives only the differences between that part's states. What they have in
common is taken from the profile's nominal part.
"""

import numpy as np

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, IntArray
from beamctl.measurement.readings import Read, Solution, anchored, find_dead, with_leakage


def count(nominal: Parts, live: int) -> int:
    if 1 in (nominal.levels, nominal.turns):
        return 2 * live * (nominal.levels * nominal.turns - 1)
    return 2 * live * (nominal.levels + nominal.turns)


def furthest_phase(nominal: Parts, n: int) -> int:
    """The state that is nominally furthest from state 0 gives the largest difference."""
    return int(np.abs(nominal.phase_shifter[n] - nominal.phase_shifter[n, 0]).argmax())


def solve(read: Read, nominal: Parts, paths: ComplexArray, live: IntArray) -> Solution:
    if 1 in (nominal.levels, nominal.turns):
        return _solve_one_part(read, nominal, paths, live)
    attenuator, shifter = np.zeros_like(nominal.attenuator), np.zeros_like(nominal.phase_shifter)
    levels, turns = attenuator.shape[1], shifter.shape[1]
    at_rest = []
    for n in live.tolist():
        half = furthest_phase(nominal, n)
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


def _solve_one_part(read: Read, nominal: Parts, paths: ComplexArray, live: IntArray) -> Solution:
    attenuator, shifter = np.ones_like(nominal.attenuator), np.ones_like(nominal.phase_shifter)
    highest, at_rest, strengths = nominal.levels - 1, [], np.zeros(len(paths))
    states = [(a, p) for a in range(nominal.levels) for p in range(nominal.turns)]
    states.remove((highest, 0))
    for n in live.tolist():
        pairs = read([((n, *state),) for one in states for state in (one, (highest, 0))])
        differences = pairs[::2] - pairs[1::2]
        at_rest.append(pairs[1::2].mean())
        strengths[n] = np.abs(differences).max()
        if highest:
            least = nominal.attenuator[n, -1] / nominal.attenuator[n, 0]
            attenuator[n] = np.append(differences, 0) + differences[0] * least / (1 - least)
        else:
            shifter[n] = anchored(np.append(0, differences), nominal.phase_shifter[n])
    dead = find_dead(strengths, paths, live)
    return with_leakage(attenuator, shifter, dead, complex(np.mean(at_rest)))
