"""Plausible beams to start from: a tapered, co-phased aperture, defocused where the top is wide."""

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.synthesis.problem import Problem

# Elements with less of the strongest one's field face away, and would overstate the aperture.
_LIT_SHARE = 0.3
# Of the defocus that fills the top and a lobe beside it. Less starts as a pencil, and more spills.
_DEFOCUS_RANGE = (0.12, 1.3)
# By the top's width in lobes, the share of the starts that are not defocused along that axis.
_IN_PHASE_SHARES = (0.5, 3), (0.75, 0.15)
# σ of a quartic term, which varies the top's shoulders. More would swamp the defocus.
_QUARTIC_SPREAD = 0.15
# Phase noise frees a start from its symmetry, which a descent keeps. More breaks up the beam.
_MOST_SCATTER_RAD = 0.6
# The plainest start gets only enough of that noise to leave a saddle point.
_PLAIN_SCATTER_SHARE = 0.05
# Past this many groups the noise shrinks, since a large array has few steps to undo it.
_FULL_SCATTER_GROUPS = 36
# Nepers from the middle to the edge. Less starts with high sidelobes, and more with a wide beam.
_TAPER_RANGE, _PLAIN_TAPER = (0.3, 3), 1.5
# An element that faces away still starts with some amplitude, or its phase would have no slope.
_UNLIT_AMPLITUDE = 0.05


def guided_starts(problem: Problem, count: int, rng: np.random.Generator) -> FloatArray:
    """Candidates in polar form. The first is the plainest; the others vary at random."""
    array, leaders = problem.task.array, problem.members[0]
    positions = array.elements.positions_wl - array.elements.positions_wl.mean(axis=0)
    polar = np.empty((count, *problem.shape))
    profile = np.zeros((count, problem.groups))
    least, most = _DEFOCUS_RANGE
    outward, seen = np.zeros((2, problem.groups))
    for b, mask in enumerate(problem.task.masks):
        azimuth, elevation = mask.centre
        lit = np.linalg.norm(array.elements.steering(unit(azimuth, elevation)[None]), axis=0)[0]
        lit /= max(lit.max(), 1e-12)
        seen = np.maximum(seen, lit[leaders])
        sector, phases = mask.main_lobes[0][0].top_sector, np.zeros((count, problem.groups))
        lobes = np.zeros(phases.shape)
        for spanned, tangent, (low, high), middle in (
            (array.view.spans_azimuth, unit(azimuth + 90, 0), sector.azimuth_deg, azimuth),
            (
                array.view.spans_elevation,
                unit(azimuth, elevation + 90),
                sector.elevation_deg,
                elevation,
            ),
        ):
            across = positions @ tangent
            half = np.abs(across[lit >= _LIT_SHARE * lit.max()]).max()
            if not spanned or half < 1e-6:
                continue
            x = across[leaders] / half
            outward += x**2 / problem.beams
            # Each part of the aperture is aimed at its own part of the top.
            spread = np.pi * half * np.sin(np.radians(min((high - low) / 2, 90)))
            defocus = least * (most / least) ** rng.random((count, 1))
            quartic = rng.normal(0, _QUARTIC_SPREAD, (count, 1))
            defocus[0], quartic[0] = (least + most) / 2, 0
            sign = rng.choice([-1, 1], (count, 1))
            # Or it is in phase and has the top's transform, which suits a top of few lobes.
            in_phase = rng.random((count, 1)) < np.interp(2 * spread / np.pi, *_IN_PHASE_SHARES)
            in_phase[0] = False
            phases += (
                (spread + np.pi * (spread > 0))
                * (sign * defocus * x**2 + quartic * x**4)
                * ~in_phase
            )
            lobes += in_phase * (x * (2 * spread / np.pi + 0.5) * (spread > 0)) ** 2
            phases -= 2 * np.pi * half * x * np.sin(np.radians((low + high) / 2 - middle))
        transform = np.sinc(np.sqrt(lobes) * rng.uniform(0.8, 1.1, (count, 1)))
        (_, first_db), *others = mask.main_lobes
        for lobe, level_db in others:
            # Lobes add at any phase, and each gives the aperture another ripple.
            turn = problem.phases_toward(problem.arrays[b], lobe.centre) - problem.cophased[b]
            turn = turn + rng.uniform(0, 2 * np.pi, (count, 1))
            transform = transform + 10 ** ((level_db - first_db) / 20) * np.exp(1j * turn)
        scatter = rng.uniform(0, _MOST_SCATTER_RAD, (count, 1)) * rng.standard_normal(phases.shape)
        scatter[0] *= _PLAIN_SCATTER_SHARE
        shrink = min(1, _FULL_SCATTER_GROUPS**0.5 / problem.groups**0.5)
        polar[:, 1 + b] = problem.cophased[b] + phases + scatter * shrink + np.angle(transform)
        profile += np.abs(transform)
    steepness = rng.uniform(*_TAPER_RANGE, (count, 1))
    steepness[0] = _PLAIN_TAPER
    taper = np.exp(-steepness * outward) * (_UNLIT_AMPLITUDE + seen) * profile
    taper *= problem.amplitudes[:, -1] / taper.max(axis=1, keepdims=True)
    polar[:, 0] = np.maximum(taper, problem.amplitudes[:, 0])
    return polar


def in_polar_form(problem: Problem, weights: ComplexArray) -> FloatArray:
    """For a problem of one beam, from weights by candidate and element."""
    own = weights[:, problem.members[0]]
    return np.stack([np.abs(own), np.angle(own)], axis=1)
