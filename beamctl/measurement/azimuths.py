"""The azimuths at which a cut is measured."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.directions import Sector
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.types import FloatArray
from beamctl.errors import InputError, warn
from beamctl.measurement.rig import Rig

_ROUND_STEPS_DEG = 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0
_LEAST_STEP_DEG = 0.01
# The elements' own patterns change over about this angle, however small the array is.
_WIDEST_LOBE_DEG = 30.0


@dataclass(frozen=True, eq=False)
class Azimuths:
    azimuths_deg: FloatArray
    step_deg: float
    lobe_deg: float
    """The width of the array's narrowest lobe."""
    is_full_turn: bool
    view: Sector
    """The part of the profile's azimuths that is covered, at the probe's elevation."""


def plan_sweep(
    rig: Rig, from_deg: float | None, to_deg: float | None, step_deg: float | None, per_lobe: int
) -> Azimuths:
    """By default it spans the profile's field of view, with `per_lobe` steps to a lobe or more."""
    profile = rig.station.profile
    left, right = profile.view.azimuth_deg
    first, last = left if from_deg is None else from_deg, right if to_deg is None else to_deg
    lobe_deg = min(float(np.degrees(1 / (_aperture_wl(rig, level=True) + 1e-9))), _WIDEST_LOBE_DEG)
    if step_deg is None:
        fine = [step for step in _ROUND_STEPS_DEG if step <= lobe_deg / per_lobe]
        step_deg = max(fine, default=_ROUND_STEPS_DEG[0])
    if not -360 <= first < last <= min(first + 360, 360):
        raise InputError(
            f"--from-deg {first:g} --to-deg {last:g}: a cut rises, by one turn at most, and stays "
            "within ±360°."
        )
    if not _LEAST_STEP_DEG <= step_deg <= (last - first) / 2:
        raise InputError(
            f"--step-deg {step_deg:g}: must be from {_LEAST_STEP_DEG:g} to half of the cut, "
            f"{(last - first) / 2:g}."
        )
    # The last step is between a half and one and a half of the others.
    azimuths = np.append(np.arange(first, last - step_deg / 2, step_deg).round(6) + 0.0, last)
    is_full_turn = last - first + step_deg >= 360
    if not is_full_turn:
        if first < -180 or last > 180:
            raise InputError("--from-deg and --to-deg: less than a full turn stays within ±180°.")
        left, right = max(left, first), min(right, last)
    if left >= right:
        raise InputError(f"{profile.path}: the cut is outside the field of view ({profile.view}).")
    view = Sector((left, right), (rig.probe.table.elevation_deg,) * 2)
    return Azimuths(azimuths, step_deg, lobe_deg, is_full_turn, view)


def warn_if_near(rig: Rig, consequence: str) -> None:
    """The far field begins at 2 D² / λ."""
    probe, far_wl = rig.probe, 2 * _aperture_wl(rig, level=False) ** 2
    if probe.distance_wl is not None and probe.distance_wl < far_wl:
        far_m = far_wl * LIGHT_M_S / probe.frequency_hz
        warn(f"The probe is in the near field, which reaches {far_m:.2g} m. {consequence}")


def _aperture_wl(rig: Rig, *, level: bool) -> float:
    """The array's diameter. A `level` one leaves its height out."""
    positions = rig.station.profile.array.elements.positions_wl[:, : 2 if level else 3]
    return 2 * float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).max())
