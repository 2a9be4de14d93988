"""A beam that starts from another, moved: one that an operator waits for, or one of a grid."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beamctl.array.directions import between_deg, unit
from beamctl.design.given import moved, turned
from beamctl.design.jobs import Job, Tick
from beamctl.design.plan import job_for
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.profile.codebook import Beam, Codebook
from beamctl.profile.profile import Profile
from beamctl.synthesis.task import Settings

# On a small array a pencil then takes a twentieth of a second, and a top gets two passes or more.
_PENCIL_EFFORT, _TOP_EFFORT = 0.04, 0.13
# For the beams of a grid that the others start from. Only its first is searched in full.
GRID_EFFORT = 0.3
# A moved beam is a good start this many lobes away.
_REACH_LOBES = 2


def steer(profile: Profile, codebook: Codebook, like: str, mask: Mask, tick: Tick) -> Beam:
    """Where the beams share their attenuator codes, so does this one."""
    table, stored = profile.file.synthesis, codebook.beams[like]
    held = tuple(stored.attenuator_codes) if table.shared_amplitudes else None
    job = job_for(profile, {like: mask}, Settings(seed=table.seed), held)
    return moved_job(profile, job, like, stored).run(profile.array, tick, is_awaited=True)[0]


def moved_job(profile: Profile, job: Job, like: str, beam: Beam) -> Job:
    """The full search has found a good shape for `like`. Turned, it is the best place to start."""
    if job.given is not None:
        return replace(
            job, given=moved(profile.array, job.given, profile.masks[like], job.masks[0])
        )
    effort = _PENCIL_EFFORT if job.masks[0].has_one_peak else _TOP_EFFORT
    hint = turned(profile.array, beam.weights(profile), profile.masks[like], job.masks[0])
    return replace(
        job, hint=tuple(hint.round(6).tolist()), settings=replace(job.settings, effort=effort)
    )


def neighbours(profile: Profile) -> Iterator[tuple[str, str]]:
    """Each beam of a grid that starts from another, and that other, which starts from nothing.
    It depends only on the beams before it, so a grid that grows at its end keeps its codes."""
    reach_deg = _REACH_LOBES * Sampler(profile.array).step_deg(1)
    for grid in profile.grids:
        centres = unit(*np.array([profile.masks[name].centre for name in grid]).T)
        searched = [0]
        for number, name in enumerate(grid[1:], 1):
            away_deg = between_deg(centres[searched], centres[number])
            if away_deg.min() > reach_deg:
                searched.append(number)
            else:
                yield name, grid[searched[away_deg.argmin()]]
