"""What a profile asks of the search."""

from beamctl.array.directions import unit
from beamctl.config.profile import Profile
from beamctl.config.schema import unknown
from beamctl.design.jobs import Job
from beamctl.errors import InputError
from beamctl.synthesis.masks import Mask
from beamctl.synthesis.methods import BEAM_METHODS
from beamctl.synthesis.search import SCOUTING_ROUNDS, Settings


def settings_for(
    profile: Profile,
    seed: int | None = None,
    method: str | None = None,
    refine: bool | None = None,
    quantized: bool | None = None,
) -> Settings:
    """The profile's `[synthesis]` table, with any of the four overridden."""
    table = profile.file.synthesis
    name = (method or table.method).lower()
    if name not in BEAM_METHODS:
        raise InputError(unknown("method", name, BEAM_METHODS))
    if seed is not None and seed < 0:
        raise InputError(f"The seed cannot be negative, and is {seed}.")
    refine = table.refine if refine is None else refine
    parameters = ({"rounds": SCOUTING_ROUNDS} if refine else {}) | getattr(table, name)
    return Settings(
        method=BEAM_METHODS[name](**parameters),
        seed=table.seed if seed is None else seed,
        refine=refine,
        quantized=table.quantized if quantized is None else quantized,
        bernstein=table.taper == "bernstein",
        flat_top_weight=table.flat_top_weight if table.fitness == "paper" else None,
    )


def job_for(profile: Profile, masks: dict[str, Mask], settings: Settings) -> Job:
    table = profile.file.synthesis
    for name, mask in masks.items():
        if profile.array.full_level(unit(*mask.centre)) < 1e-6:
            raise InputError(
                f"{profile.path}: beams.{name}: no element radiates toward its centre."
            )
    return Job(
        tuple(masks), tuple(masks.values()), settings, table.symmetric, table.objective == "gain"
    )
