"""A beam moved to a new direction, computed while an operator waits."""

from beamctl.config.codebook import Beam, Codebook
from beamctl.config.profile import Profile
from beamctl.design.jobs import Tick
from beamctl.design.plan import job_for
from beamctl.synthesis.effort import Depth
from beamctl.synthesis.masks import Mask
from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.search import Settings


def steer(profile: Profile, codebook: Codebook, like: str, mask: Mask, tick: Tick) -> Beam:
    """Where the beams share their attenuator codes, so does this one."""
    table = profile.file.synthesis
    held = tuple(codebook.beams[like].attenuator_codes) if table.shared_amplitudes else None
    settings = Settings(method=Epso(rounds=1), seed=table.seed, depth=Depth.INSTANT)
    return job_for(profile, {like: mask}, settings, held).run(profile.array, tick)[0]
