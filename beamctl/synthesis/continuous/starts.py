"""Plausible beams to start from: a tapered, co-phased aperture, defocused where the top is wide."""

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.types import FloatArray
from beamctl.synthesis.problem import Problem


def guided_starts(problem: Problem, count: int, rng: np.random.Generator) -> FloatArray:
    """Candidates in polar form. The first is the plainest; the others vary at random."""
    array, leaders = problem.task.array, problem.members[0]
    positions = array.elements.positions_wl - array.elements.positions_wl.mean(axis=0)
    polar = np.empty((count, *problem.shape))
    outward, seen = np.zeros((2, problem.groups))
    for b, mask in enumerate(problem.task.masks):
        azimuth, elevation = mask.centre
        lit = np.linalg.norm(array.elements.steering(unit(azimuth, elevation)[None]), axis=0)[0]
        lit /= max(lit.max(), 1e-12)
        seen = np.maximum(seen, lit[leaders])
        sector, phases = mask.top_sector, np.zeros((count, problem.groups))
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
            half = np.abs(across[lit >= 0.3 * lit.max()]).max()
            if not spanned or half < 1e-6:
                continue
            x = across[leaders] / half
            outward += x**2 / problem.beams
            # Each part of the aperture is aimed at its own part of the top.
            spread = np.pi * half * np.sin(np.radians(min((high - low) / 2, 90)))
            bend, quartic = rng.uniform(0.3, 1.8, (count, 1)), rng.normal(0, 0.25, (count, 1))
            bend[0], quartic[0] = 1, 0
            sign = (-1.0) ** np.arange(count)[:, None]
            phases += spread * (sign * bend * x**2 + quartic * x**4)
            phases -= 2 * np.pi * half * x * np.sin(np.radians((low + high) / 2 - middle))
        scatter = rng.uniform(0, 0.6, (count, 1)) * rng.standard_normal(phases.shape)
        scatter[0] *= 0.05
        polar[:, 1 + b] = problem.cophased[b] + phases + scatter * min(1, 6 / problem.groups**0.5)
    steepness = rng.uniform(0.3, 3, (count, 1))
    steepness[0] = 1.5
    taper = np.exp(-steepness * outward) * (0.05 + seen)
    taper *= problem.amplitudes[:, -1] / taper.max(axis=1, keepdims=True)
    polar[:, 0] = np.maximum(taper, problem.amplitudes[:, 0])
    if (hint := problem.task.hint) is not None:
        polar[0] = np.abs(hint[leaders]), np.angle(hint[leaders])
    return polar
