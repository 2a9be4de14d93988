"""What given codes do to the elements and to the pattern, as plain lists for a browser to draw."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Mask
from beamctl.profile.profile import Profile
from beamctl.report.curves import cuts, depth_db, distance_m
from beamctl.report.element_view import ElementView, element_view

_MOST_POINTS = 900
# Along a map's longer side. Over a hemisphere that is one a degree, in about 130 kB.
_MAP_POINTS = 181
_MOST_OUTLINE_POINTS = 120
# The linear law's last code gives nothing at all, which has no level.
_LOWEST_ELEMENT_DB = -120


def predicted(
    profile: Profile,
    attenuators: list[int],
    phases: list[int],
    aimed: Mask | None,
    loss_db: float | None,
    *,
    with_map: bool = False,
) -> dict[str, Any]:
    """The cuts go through the centre of `aimed`, by default the profile's first beam. Codes that
    were judged against it have a `loss_db`, and 0 dB is their reference level. For others no mask
    is drawn, and 0 dB is all elements at full strength."""
    mask = aimed or replace(next(iter(profile.masks.values())), distance_wl=None)
    array, is_judged = profile.array.at(mask.distance_wl), loss_db is not None
    reference_db = float(decibels(array.full_level(unit(*mask.centre)))) - (loss_db or 0.0)
    weights = array.parts.weights(attenuators, phases)
    drawn = []
    for cut in cuts(array, mask):
        # Each point stands for a few samples and takes their highest, so no lobe is lost.
        starts = np.arange(0, len(cut.angle_deg), 1 + len(cut.angle_deg) // _MOST_POINTS)
        level = np.maximum.reduceat(cut.level_db(array, weights, reference_db), starts)
        drawn.append(
            {
                "plane": cut.plane,
                "through_deg": cut.through_deg[0],
                "label": cut.label,
                "lobes": cut.lobes if is_judged else [],
                "angle_deg": _listed(cut.angle_deg[starts]),
                "level_db": _listed(level),
                "upper_db": _listed(np.maximum.reduceat(cut.upper_db, starts))
                if is_judged
                else None,
                "lower_db": _listed(cut.lower_db[starts]) if is_judged else None,
            }
        )
    found: dict[str, Any] = {"floor_db": depth_db(mask, array), "cuts": drawn}
    if aimed:
        found["distance_m"] = distance_m(profile, mask)
    if is_judged:
        found["limits"] = _limits(mask)
    found["elements"] = _elements(profile.array, weights)
    if with_map and not array.view.is_cut:
        found["map"] = _map(array, weights, reference_db, mask if is_judged else None)
    return found


def _limits(mask: Mask) -> dict[str, Any]:
    """By the key of the figure that each holds down."""
    limits = {
        "sidelobe_db": mask.sidelobe_db or None,
        "null_db": [null.level_db for null in mask.nulls] or None,
        "ripple_db": getattr(mask, "ripple_db", None),
        "loss_db": mask.max_loss_db,
        "pointing_error_deg": mask.pointing_deg,
    }
    return {key: limit for key, limit in limits.items() if limit is not None}


def _elements(array: ArrayModel, weights: ComplexArray) -> dict[str, Any]:
    """The gain of each element's parts. 0 dB is the most that any element's parts can give."""
    view, parts = _view(array), array.parts
    most = (np.abs(parts.attenuator).max(axis=1) * np.abs(parts.phase_shifter).max(axis=1)).max()
    level_db = np.maximum(decibels(np.abs(weights) / most), _LOWEST_ELEMENT_DB)
    alive = np.where(np.isin(np.arange(array.count), array.failed), np.nan, 1)
    return {
        "view": view.name,
        "across_wl": _listed(view.places_wl[:, 0], 3),
        "up_wl": _listed(view.places_wl[:, 1], 3),
        "spacing_wl": round(view.spacing_wl, 3),
        "level_db": _listed(level_db * alive),
        "phase_deg": _listed(np.angle(weights, deg=True) * alive, 1),
        "dead": [index + 1 for index in array.failed],
    }


@lru_cache(1)
def _view(array: ArrayModel) -> ElementView:
    return element_view(array.elements.positions_wl)


def _map(
    array: ArrayModel, weights: ComplexArray, reference_db: float, mask: Mask | None
) -> dict[str, Any]:
    """Rows rise in elevation and columns in azimuth, in even steps from end to end of a range."""
    ranges = array.view.azimuth_deg, array.view.elevation_deg
    step = max(high - low for low, high in ranges) / (_MAP_POINTS - 1)
    azimuth, elevation = (np.linspace(a, b, max(round((b - a) / step), 1) + 1) for a, b in ranges)
    directions = unit(azimuth, elevation[:, None])
    level_db = decibels(array.level(weights, directions.reshape(-1, 3))) - reference_db
    outlines = {
        name: [
            {"azimuth_deg": _thinned(across), "elevation_deg": _thinned(up)}
            for across, up in curves
        ]
        for name, curves in (mask.outlines() if mask else {}).items()
    }
    return {
        "azimuth_range_deg": ranges[0],
        "elevation_range_deg": ranges[1],
        "level_db": level_db.clip(-99).round().astype(int).reshape(len(elevation), -1).tolist(),
        "outlines": outlines,
    }


def _thinned(curve: FloatArray) -> list[float | None]:
    return _listed(np.append(curve[: -1 : 1 + len(curve) // _MOST_OUTLINE_POINTS], curve[-1]))


def _listed(values: FloatArray, decimals: int = 2) -> list[float | None]:
    return [v + 0.0 if np.isfinite(v) else None for v in values.round(decimals).tolist()]
