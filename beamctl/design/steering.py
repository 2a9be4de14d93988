"""A beam moved to a new direction, computed while an operator waits."""

from dataclasses import replace

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.probe import probe_paths
from beamctl.design.jobs import Tick
from beamctl.design.plan import job_for
from beamctl.design.record import record
from beamctl.masks.judge import Figures
from beamctl.masks.mask import Mask
from beamctl.profile.codebook import Beam, Codebook
from beamctl.profile.profile import Profile
from beamctl.synthesis.budget import Depth
from beamctl.synthesis.search import Search, Settings

# Continuous weights that were not taken to their optimum may miss a limit by this much.
_NEARLY_MET_DB, _NEARLY_MET_TOP_DB = 0.3, 1.0


def _is_within_reach(mask: Mask, unquantized: Figures) -> bool:
    """Then a met mask is worth a longer wait. A top has many basins, and one was tried."""
    most_db = _NEARLY_MET_DB if mask.kind == "pencil" else _NEARLY_MET_TOP_DB
    return all(shortfall.excess < most_db for shortfall in unquantized.shortfalls)


def steer(profile: Profile, codebook: Codebook, like: str, mask: Mask, tick: Tick) -> Beam:
    """Where the beams share their attenuator codes, so does this one."""
    table = profile.file.synthesis
    held = tuple(codebook.beams[like].attenuator_codes) if table.shared_amplitudes else None
    settings = Settings(seed=table.seed, depth=Depth.INSTANT)
    job = job_for(profile, {like: mask}, settings, held)
    # The full search has already found a good shape. Turned, it is the best place to start.
    old, new = (
        probe_paths(profile.array.elements, unit(*m.centre), None)
        for m in (profile.masks[like], mask)
    )
    hint = codebook.beams[like].weights(profile) * np.exp(1j * np.angle(old * new.conj()))
    task = replace(job.task(profile.array), hint=hint)
    (found,) = Search(task, settings, tick).run()
    if found.unquantized is not None and _is_within_reach(mask, found.unquantized):
        (found,) = Search(job.task(profile.array), replace(settings, depth=Depth.GRID), tick).run()
    return record(profile.array, mask, found, job.tolerance, bounded=False)
