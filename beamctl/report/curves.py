"""A pattern and its mask as curves, ready to be drawn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.array.directions import Sector, unit
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.profile.profile import Profile

Plane = Literal["azimuth", "elevation"]


@dataclass(frozen=True, eq=False)
class Cut:
    """One plane through a mask's centre. A limit is NaN where there is none.

    Main lobes in different planes get a plane each. Levels and limits are then the highest of them.
    """

    plane: Plane
    through_deg: list[float]
    angle_deg: FloatArray
    directions: FloatArray
    """By plane and angle."""
    upper_db: FloatArray
    lower_db: FloatArray
    lobes: list[tuple[float, float]]
    """The angle and the asked level of each main lobe, if there are several."""

    @property
    def label(self) -> str:
        if len(self.through_deg) > 1:
            return f"{self.plane} (°), highest of the lobes' cuts"
        other = "elevation" if self.plane == "azimuth" else "azimuth"
        return f"{self.plane} (°), at {other} {self.through_deg[0]:g}°".replace("-", "−")

    def level_db(self, array: ArrayModel, weights: ComplexArray, reference_db: float) -> FloatArray:
        levels = [array.level(weights, directions) for directions in self.directions]
        return decibels(np.max(levels, axis=0)) - reference_db


def cuts(array: ArrayModel, mask: Mask) -> list[Cut]:
    """One for each angle that the field of view spans."""
    view, step = array.view, min(Sampler(array).step_deg(12), 0.25)
    found = []
    if view.spans_azimuth:
        found.append(_cut(mask, view, "azimuth", _steps(view.azimuth_deg, step)))
    if view.spans_elevation:
        found.append(_cut(mask, view, "elevation", _steps(view.elevation_deg, step)))
    return found


def depth_db(mask: Mask, array: ArrayModel) -> float:
    """A round level, well under the mask's lowest limit, for the foot of a plot."""
    ceilings = mask.limits(*array.view.grid(61)).ceiling_db
    lowest = min(ceilings.min(), -20, *(null.level_db for null in mask.nulls))
    return float(10 * np.floor((lowest - 15) / 10))


def distance_m(profile: Profile, mask: Mask) -> float | None:
    return mask.distance_wl and mask.distance_wl * LIGHT_M_S / profile.file.array.frequency_hz


def at_distance(profile: Profile, mask: Mask) -> str:
    """For a title. Nothing in the far field."""
    return f" at {distance_m(profile, mask):.3g} m" if mask.distance_wl else ""


def _steps(span: tuple[float, float], step: float) -> FloatArray:
    return np.linspace(*span, min(int((span[1] - span[0]) / step), 8000) + 2)


def _cut(mask: Mask, view: Sector, plane: Plane, angle: FloatArray) -> Cut:
    along, across = (0, 1) if plane == "azimuth" else (1, 0)
    lobes = [(lobe.centre, level_db) for lobe, level_db in mask.main_lobes]
    through = list(dict.fromkeys(float(centre[across]) for centre, _ in lobes))
    if view.is_cut:
        lobes, through = [lobe for lobe in lobes if lobe[0][across] == through[0]], through[:1]
    grid = np.meshgrid(angle, through)
    azimuth, elevation = grid[along], grid[across]
    limits = mask.limits(azimuth.ravel(), elevation.ravel())
    lower = np.where(np.isfinite(limits.floor_db), limits.floor_db, np.nan)
    upper = np.minimum(limits.ceiling_db, limits.cap_db)
    upper = np.where(np.isfinite(lower), np.minimum(upper, limits.shape_db), upper)
    upper, lower = (np.fmax.reduce(limit.reshape(azimuth.shape)) for limit in (upper, lower))
    marks = [(centre[along], level_db) for centre, level_db in lobes if len(mask.main_lobes) > 1]
    return Cut(plane, through, angle, unit(azimuth, elevation), upper, lower, marks)
