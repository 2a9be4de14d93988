"""The pattern of given codes over its mask, as plain lists for a browser to draw."""

from typing import Any

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import decibels
from beamctl.array.types import FloatArray
from beamctl.masks.mask import Mask
from beamctl.profile.profile import Profile
from beamctl.report.curves import cuts, depth_db

_MOST_POINTS = 900


def predicted_cuts(
    profile: Profile, attenuators: list[int], phases: list[int], beam: tuple[Mask, float] | None
) -> dict[str, Any]:
    """With a beam's mask and loss, 0 dB is its reference level. Without, there is no mask, and
    0 dB is all elements at full strength toward the profile's first beam."""
    array = profile.array
    mask, loss_db = beam or (next(iter(profile.masks.values())), 0.0)
    reference_db = float(decibels(array.full_level(unit(*mask.centre)))) - loss_db
    weights = array.parts.weights(attenuators, phases)
    drawn = []
    for cut in cuts(array, mask):
        # Each point stands for a few samples and takes their highest, so no lobe is lost.
        starts = np.arange(0, len(cut.angle_deg), 1 + len(cut.angle_deg) // _MOST_POINTS)
        level = np.maximum.reduceat(cut.level_db(array, weights, reference_db), starts)
        drawn.append(
            {
                "plane": cut.plane,
                "through_deg": cut.through_deg,
                "angle_deg": _listed(cut.angle_deg[starts]),
                "level_db": _listed(level),
                "upper_db": _listed(np.maximum.reduceat(cut.upper_db, starts)) if beam else None,
                "lower_db": _listed(cut.lower_db[starts]) if beam else None,
            }
        )
    return {"floor_db": depth_db(mask, array), "cuts": drawn}


def _listed(values: FloatArray) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.round(2).tolist()]
