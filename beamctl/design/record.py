"""A search's result as it is stored: its codes, figures, bound, yield and messages."""

from typing import Any

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.design.evaluation import all_figures
from beamctl.masks.judge import Figures
from beamctl.masks.mask import Mask
from beamctl.masks.outside import unseen_lobe
from beamctl.masks.tolerance import TRIALS, Tolerance, judge_all
from beamctl.profile.codebook import Beam
from beamctl.synthesis.bound import MOST_LOSS_DB, margin_bound_db
from beamctl.synthesis.result import Found

_MOST_HISTORY = 40
# The search draws from the profile's seed alone, so these draws are new to it.
_YIELD_SEED = (0, 1)
# Where this share of so few arrays meets the mask, the yield is as well known as from all of them.
_FIRST_TRIALS, _CLEAR_YIELD = 400, 0.98
# Of the beamwidth. Specifications commonly allow a tenth, which costs 0.1 dB toward the target.
_LARGE_POINTING_ERROR = 0.1
# Where the view ends inside the main lobe there is no beamwidth, and such lobes are wide.
_ASSUMED_BEAMWIDTH_DEG = 30


def record(
    array: ArrayModel, mask: Mask, found: Found, tolerance: Tolerance | None, *, is_awaited: bool
) -> Beam:
    """A beam that an operator awaits gets no bound, and its yield from fewer arrays."""
    keys = all_figures(array, mask, found.weights, found.by_frequency) | _settings(found)
    bound_db = None if is_awaited else _bound_db(array, mask, found)
    if bound_db is not None:
        # Rounded up, so that it stays a bound.
        keys["bound_db"] = float(np.ceil(1000 * bound_db) / 1000)
    if tolerance is not None:
        errors = tolerance.errors(array.count, TRIALS, np.random.default_rng(_YIELD_SEED))
        met = judge_all(
            array, mask, found.weights, errors[: _FIRST_TRIALS if is_awaited else None]
        ).met
        if len(met) < TRIALS and met.mean() < _CLEAR_YIELD:
            met = judge_all(array, mask, found.weights, errors).met
        keys["yield"] = round(float(met.mean()), 3)
    if not found.figures.met:
        keys["message"] = " ".join([keys["message"], *_explanation(found, bound_db)])
    return Beam(**keys, convergence=_history(found), warnings=_warnings(array, mask, found))


def _bound_db(array: ArrayModel, mask: Mask, found: Found) -> float | None:
    """Across a band, the margin can pass the bound of neither edge."""
    if found.figures.loss_db > MOST_LOSS_DB:
        return None
    edges = [array.band[0], array.band[-1]] if array.band else [array]
    bounds = [margin_bound_db(edge, mask, found.weights[0]) for edge in edges]
    return min((bound for bound in bounds if bound is not None), default=None)


def _settings(found: Found) -> dict[str, Any]:
    if found.attenuator_codes or found.phase_codes:
        return {
            "attenuator_codes": list(found.attenuator_codes),
            "phase_codes": list(found.phase_codes),
        }
    return {
        "amplitudes": np.abs(found.weights[0]).round(9).tolist(),
        "phases_deg": np.angle(found.weights[0], deg=True).round(7).tolist(),
    }


def _history(found: Found) -> dict[str, list[float]]:
    stages: dict[str, list[float]] = {}
    for step in found.convergence:
        stages.setdefault(step.stage, []).append(round(-step.cost_db, 3))
    return {
        stage: values[:: -(1 + len(values) // _MOST_HISTORY)][::-1]
        for stage, values in stages.items()
    }


def _explanation(found: Found, bound_db: float | None) -> list[str]:
    if bound_db is not None and bound_db < 0:
        told = [f"The mask is impossible: no weights reach a margin over {bound_db:+.2f} dB."]
    elif found.is_given:
        told = []
    else:
        told = ["The search did not meet the mask, which does not prove that no codes can."]
    return [*told, *found.advice]


def _warnings(array: ArrayModel, mask: Mask, found: Found) -> list[str]:
    told = list(found.warnings)
    if mask.pointing_deg is None and not found.is_given and _points_astray(found.figures):
        told.append(
            f"The peak lies {found.figures.pointing_error_deg:.2g}° from the beam's centre. Set"
            " pointing_deg to hold it nearer."
        )
    if found.figures.met and (lobe := unseen_lobe(array, mask, found.weights, found.by_frequency)):
        told.append(
            f"It is met only in the default field of view ({array.view}). At azimuth"
            f" {lobe.azimuth_deg:z.0f}°, elevation {lobe.elevation_deg:z.0f}° it reaches"
            f" {lobe.level_db:+.1f} dB. Give {lobe.key}, to take that in or to leave it out."
        )
    return told


def _points_astray(figures: Figures) -> bool:
    widths = figures.beamwidth_deg, figures.elevation_beamwidth_deg
    narrowest = min((width for width in widths if width), default=_ASSUMED_BEAMWIDTH_DEG)
    return (figures.pointing_error_deg or 0) > _LARGE_POINTING_ERROR * narrowest
