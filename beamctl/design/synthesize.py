"""Computing a profile's whole codebook."""

from collections.abc import Callable

from beamctl.config.codebook import Beam, Codebook
from beamctl.config.profile import Profile
from beamctl.config.schema import FORMAT
from beamctl.design.jobs import Runner, in_processes, in_this_process
from beamctl.design.plan import job_for, settings_for
from beamctl.synthesis.search import Settings


def synthesize(
    profile: Profile,
    *,
    seed: int | None = None,
    method: str | None = None,
    refine: bool | None = None,
    quantized: bool | None = None,
    workers: int = 1,
) -> Codebook:
    """Computes every beam. An argument that is given overrides the profile's `[synthesis]`.

    With more than one worker, call this under `if __name__ == "__main__":`.
    """
    settings = settings_for(profile, seed, method, refine, quantized)
    return compute(profile, settings, local_runner(profile, workers))


def local_runner(profile: Profile, workers: int) -> Runner:
    alone = len(profile.masks) == 1 or profile.file.synthesis.shared_amplitudes
    return in_this_process if workers <= 1 or alone else in_processes(workers)


def compute(
    profile: Profile,
    settings: Settings,
    runner: Runner,
    progress: Callable[[float], None] = lambda _: None,
) -> Codebook:
    """`progress` gets the share of the beams that is done. It may raise to stop the work."""
    masks = profile.masks
    shared = profile.file.synthesis.shared_amplitudes
    groups = [masks] if shared else [{name: mask} for name, mask in masks.items()]
    jobs = [job_for(profile, group, settings) for group in groups]
    beams: dict[str, Beam] = {}

    def tick(share: float) -> None:
        progress((len(beams) + share * len(jobs[0].names)) / len(masks))

    for job, found in runner(profile.array, jobs, tick):
        beams.update(zip(job.names, found, strict=True))
    return Codebook(
        format=FORMAT,
        profile=profile.name,
        fingerprint=profile.fingerprint,
        method=type(settings.method).__name__.lower(),
        seed=settings.seed,
        refined=settings.refine,
        quantized=settings.quantized,
        beams={name: beams[name] for name in masks},
    )
