"""A pattern and its mask as curves, ready to be drawn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.profile.profile import Profile

Plane = Literal["azimuth", "elevation"]


@dataclass(frozen=True, eq=False)
class Cut:
    """One plane through a mask's centre. A limit is NaN where there is none."""

    plane: Plane
    through_deg: float
    angle_deg: FloatArray
    directions: FloatArray
    upper_db: FloatArray
    lower_db: FloatArray

    def level_db(self, array: ArrayModel, weights: ComplexArray, reference_db: float) -> FloatArray:
        return decibels(array.level(weights, self.directions)) - reference_db


def cuts(array: ArrayModel, mask: Mask) -> list[Cut]:
    """One for each angle that the field of view spans."""
    view, step = array.view, min(Sampler(array).step_deg(12), 0.25)
    found = []
    if view.spans_azimuth:
        azimuth = _steps(view.azimuth_deg, step)
        found.append(_cut(mask, "azimuth", azimuth, np.full_like(azimuth, mask.centre[1])))
    if view.spans_elevation:
        elevation = _steps(view.elevation_deg, step)
        found.append(_cut(mask, "elevation", np.full_like(elevation, mask.centre[0]), elevation))
    return found


def depth_db(mask: Mask, array: ArrayModel) -> float:
    """A round level, well under the mask's lowest limit, for the foot of a plot."""
    ceilings = mask.limits(*array.view.grid(61)).ceiling_db
    lowest = min(ceilings.min(), -20, *(null.level_db for null in mask.nulls))
    return float(10 * np.floor((lowest - 15) / 10))


def at_distance(profile: Profile, mask: Mask) -> str:
    """For a title. Nothing in the far field."""
    wavelength_m = LIGHT_M_S / profile.file.array.frequency_hz
    return f" at {mask.distance_wl * wavelength_m:.3g} m" if mask.distance_wl else ""


def _steps(span: tuple[float, float], step: float) -> FloatArray:
    return np.linspace(*span, min(int((span[1] - span[0]) / step), 8000) + 2)


def _cut(mask: Mask, plane: Plane, azimuth: FloatArray, elevation: FloatArray) -> Cut:
    limits = mask.limits(azimuth, elevation)
    lower = np.where(np.isfinite(limits.floor_db), limits.floor_db, np.nan)
    upper = np.minimum(limits.ceiling_db, limits.cap_db)
    upper = np.where(np.isfinite(lower), np.minimum(upper, limits.shape_db), upper)
    angle, other = (azimuth, elevation) if plane == "azimuth" else (elevation, azimuth)
    return Cut(plane, float(other[0]), angle, unit(azimuth, elevation), upper, lower)
