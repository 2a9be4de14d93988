"""What given codes radiate, and how that compares with a mask."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array import nearest
from beamctl.array.directions import unit
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError, unknown
from beamctl.masks.judge import BandJudge, Figures, Judge, worst_of
from beamctl.masks.mask import Mask
from beamctl.masks.outside import cross_polar_db
from beamctl.profile.codebook import BeamFigures
from beamctl.profile.profile import Profile, check_codes
from beamctl.storage.schema import composed


def evaluate(
    profile: Profile, beam: str, attenuator_codes: Sequence[int], phase_codes: Sequence[int]
) -> BeamFigures:
    """Judges any codes against the mask of the named beam, and returns their `BeamFigures`."""
    weights = _weights(profile, attenuator_codes, phase_codes)
    array, mask = profile.array, mask_of(profile, beam)
    figures = BandJudge(array, mask).by_frequency(weights)
    return BeamFigures(**all_figures(array, mask, weights, figures))


def judged(array: ArrayModel, mask: Mask, weights: ComplexArray) -> BeamFigures:
    """Weights by element are judged at the centre frequency, and by frequency over the band."""
    judge = Judge(array, mask) if weights.ndim == 1 else BandJudge(array, mask)
    return BeamFigures(**stored_figures(judge.figures(weights)))


def pattern_db(
    profile: Profile,
    attenuator_codes: Sequence[int],
    phase_codes: Sequence[int],
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    distance_m: float | None = None,
) -> FloatArray:
    """`20 log10 |F|` in the given directions, where 0 dB is one element at weight 1 at its peak.

    The two angles broadcast against each other. Without a distance, it is the far field. The
    level is NaN where imported patterns have no data.
    """
    distance_wl = distance_m and distance_m * profile.file.array.frequency_hz / LIGHT_M_S
    reach_wl = np.linalg.norm(profile.array.elements.positions_wl, axis=1).max()
    if distance_wl is not None and not distance_wl > reach_wl:
        raise InputError(f"distance_m: {distance_m} is inside the array.")
    directions = unit(azimuth_deg, elevation_deg)
    weights = _weights(profile, attenuator_codes, phase_codes)
    level = profile.array.at(distance_wl).level(weights[0], directions.reshape(-1, 3))
    return decibels(level).reshape(directions.shape[:-1])


def nearest_codes(profile: Profile, weights: ArrayLike) -> tuple[list[int], list[int]]:
    """The attenuator and phase codes that come nearest to these complex weights, one for each
    element, but for a common gain and phase."""
    try:
        wanted = np.ravel(np.asarray(weights, complex))
    except (TypeError, ValueError):
        raise InputError("weights: must be complex numbers, one for each element.") from None
    if len(wanted) != profile.elements:
        raise InputError(f"weights: there are {len(wanted)}, for {profile.elements} elements.")
    if not (np.isfinite(wanted).all() and wanted.any()):
        raise InputError("weights: must be finite, and not all zero.")
    attenuators, phases = nearest.nearest_codes(profile.array.parts, wanted)
    return attenuators.tolist(), phases.tolist()


def mask_of(profile: Profile, beam: str) -> Mask:
    if (beam := composed(beam)) not in profile.masks:
        raise InputError(f"{profile.path}: {unknown('beam', beam, profile.masks)}")
    return profile.masks[beam]


def all_figures(
    array: ArrayModel, mask: Mask, weights: ComplexArray, figures: list[Figures]
) -> dict[str, Any]:
    """The judge's, and the cross-polar level. Weights and figures are by frequency."""
    level_db = cross_polar_db(array, mask, weights, figures)
    return stored_figures(worst_of(figures)) | {"cross_polar_db": level_db and round(level_db, 2)}


def stored_figures(figures: Figures) -> dict[str, Any]:
    keys = {
        k: (round(v, 3) + 0.0 if np.isfinite(v) else None) if isinstance(v, float) else v
        for k, v in dataclasses.asdict(figures).items()
    }
    keys["null_db"] = [round(depth, 3) for depth in figures.null_db]
    del keys["shortfalls"]
    return keys | {
        "message": None if figures.met else f"Not met: {'; '.join(map(str, figures.shortfalls))}."
    }


def _weights(profile: Profile, attenuators: Sequence[int], phases: Sequence[int]) -> ComplexArray:
    check_codes("", profile, list(attenuators), list(phases))
    return profile.array.band_weights(attenuators, phases)
