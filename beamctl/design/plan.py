"""What a profile asks of the search."""

import numpy as np

from beamctl.array.directions import unit
from beamctl.design.jobs import Job
from beamctl.errors import InputError, UnlitError, unknown
from beamctl.masks.mask import Mask
from beamctl.masks.tolerance import Tolerance
from beamctl.profile.profile import Profile
from beamctl.synthesis.methods import BEAM_METHODS
from beamctl.synthesis.task import REFINED_EPSO, ROUNDS_BEFORE_REFINEMENT, Settings

_MOST_JOINT = 12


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
    refined = REFINED_EPSO if name == "epso" else {"rounds": ROUNDS_BEFORE_REFINEMENT}
    parameters = (refined if refine else {}) | getattr(table, name)
    return Settings(
        method=BEAM_METHODS[name](**parameters),
        seed=table.seed if seed is None else seed,
        refine=refine,
        quantized=table.quantized if quantized is None else quantized,
        bernstein=table.taper == "bernstein",
        flat_top_weight=table.flat_top_weight if table.fitness == "paper" else None,
    )


def leaders(profile: Profile) -> list[str]:
    """The beams that are searched together to set a shared taper: the others then keep to it."""
    names = profile.beam_names
    if len(names) > _MOST_JOINT:
        for grid in profile.grids:
            passed = set(grid) - {grid[0], grid[len(grid) // 2], grid[-1]}
            names = [name for name in names if name not in passed]
    picks = np.linspace(0, len(names) - 1, min(len(names), _MOST_JOINT))
    return [names[round(pick)] for pick in picks]


def job_for(
    profile: Profile,
    masks: dict[str, Mask],
    settings: Settings,
    attenuator_codes: tuple[int, ...] | None = None,
) -> Job:
    table = profile.file.synthesis
    for name, mask in masks.items():
        array = profile.array.at(mask.distance_wl)
        if min(array.full_level(unit(*lobe.centre)) for lobe, _ in mask.main_lobes) < 1e-6:
            raise UnlitError(
                f"{profile.path}: beams.{name}: no element radiates toward its centre."
            )
    asked = table.symmetric, table.objective, tolerance_of(profile)
    given = profile.given.get(next(iter(masks)))
    return Job(
        tuple(masks), tuple(masks.values()), settings, *asked, attenuator_codes or None, given=given
    )


def tolerance_of(profile: Profile) -> Tolerance | None:
    """The profile's `[tolerance]`, or else what its calibration's residual implies."""
    if (table := profile.file.tolerance) is not None:
        return Tolerance(table.gain_db, table.phase_deg)
    uncertainty = profile.array.uncertainty
    return Tolerance.implied_by(uncertainty) if uncertainty else None
