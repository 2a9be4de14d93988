"""Computing a profile's whole codebook."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from beamctl.design.cache import JobCache
from beamctl.design.jobs import Job, Runner, local_runner
from beamctl.design.plan import job_for, leaders, settings_for
from beamctl.design.steering import GRID_EFFORT, moved_job, neighbours
from beamctl.profile.codebook import Beam, Codebook
from beamctl.profile.profile import Profile
from beamctl.storage.schema import FORMAT
from beamctl.synthesis.task import Settings


def synthesize(
    profile: Profile,
    *,
    seed: int | None = None,
    method: str | None = None,
    refine: bool | None = None,
    quantized: bool | None = None,
    workers: int = 1,
) -> Codebook:
    """Computes every beam, and returns the `Codebook`.

    An argument that is given overrides the profile's `[synthesis]`. With more than one worker,
    call this under `if __name__ == "__main__":`.
    """
    settings = settings_for(profile, seed, method, refine, quantized)
    return compute(profile, settings, local_runner(workers))


def compute(
    profile: Profile,
    settings: Settings,
    runner: Runner,
    progress: Callable[[float], None] = lambda _: None,
    cache_folder: Path | None = None,
) -> Codebook:
    """`progress` gets the share of the beams that is done. It may raise to stop the work."""
    masks, held = profile.masks, None
    beams: dict[str, Beam] = {}
    together = leaders(profile) if profile.file.synthesis.shared_amplitudes else []
    if together and not settings.quantized:
        together = list(masks)
    # A single job is all or nothing, so there is nothing to resume.
    cache = JobCache(cache_folder if len(masks) > max(len(together), 1) else None, profile)

    def run(jobs: list[Job]) -> None:
        for job in jobs:
            beams.update(zip(job.names, cache.get(job) or (), strict=False))
        missing = [job for job in jobs if job.names[0] not in beams]

        def tick(share: float) -> None:
            progress((len(beams) + share * len(missing[0].names)) / len(masks))

        for job, found in runner(profile.array, missing, tick) if missing else ():
            cache.put(job, found)
            beams.update(zip(job.names, found, strict=True))

    if together:
        run([job_for(profile, {name: masks[name] for name in together}, settings)])
        held = tuple(beams[together[0]].attenuator_codes)
    # Beams that are searched together rise only as far as the worst. Alone, some may be met.
    missed = {
        name: beams.pop(name)
        for name in together
        if len(together) > 1 and held and not beams[name].met
    }
    brief = replace(settings, effort=GRID_EFFORT)
    briefly = {name: brief for grid in profile.grids for name in grid[1:]}
    rest = {
        name: job_for(profile, {name: masks[name]}, briefly.get(name, settings), held)
        for name in masks
        if name not in beams
    }
    starts = dict(neighbours(profile)) if settings.refine and settings.quantized else {}
    run([job for name, job in rest.items() if name not in starts])
    run(
        [
            moved_job(profile, rest[name], like, beams[like])
            for name, like in starts.items()
            if name in rest
        ]
    )
    beams |= {name: beam for name, beam in missed.items() if not beams[name].met}
    cache.prune()
    return Codebook(
        format=FORMAT,
        profile=profile.name,
        fingerprint=profile.fingerprint,
        method=type(settings.method).__name__.lower(),
        seed=settings.seed,
        refined=settings.refine,
        quantized=settings.quantized,
        warnings=profile.warnings,
        beams={name: beams[name] for name in masks},
    )
