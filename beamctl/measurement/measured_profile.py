"""Writing a profile that stands on measured element patterns."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import decibels
from beamctl.array.types import FloatArray
from beamctl.measurement.azimuths import Azimuths
from beamctl.measurement.element_cuts import MeasuredElements
from beamctl.profile.profile import Profile
from beamctl.storage.atomic import write_atomically
from beamctl.storage.schema import beside, read_toml

PROFILE, _POSITIONS, _CALIBRATION = "profile.toml", "positions.csv", "calibration.json"
_HEADING = """\
# Written by `beamctl measure --elements`. The patterns hold the cables, the coupling and any feed.
# The calibration holds the gain of each code. Measure again if anything is plugged in anew.
"""


def file_names(profile: Profile) -> list[str]:
    """The patterns' come first, in element order."""
    width = len(str(profile.elements))
    patterns = [f"element{n:0{width}}.csv" for n in range(1, profile.elements + 1)]
    return [*patterns, _POSITIONS, _CALIBRATION, PROFILE]


def write_profile(folder: Path, profile: Profile, sweep: Azimuths, found: MeasuredElements) -> None:
    """`profile` with its array replaced. It is written last, so it never names a missing file."""
    patterns, frequency_hz = (
        file_names(profile)[: profile.elements],
        profile.file.array.frequency_hz,
    )
    angles = found.azimuth_deg, np.full(len(found.azimuth_deg), sweep.view.elevation_deg[0])
    for name, field in zip(patterns, found.patterns.T, strict=True):
        columns = *angles, decibels(np.abs(field)).round(4), np.angle(field, deg=True).round(3)
        headings = "azimuth_deg,elevation_deg,magnitude_db,phase_deg"
        write_atomically(folder / name, as_csv(headings, np.column_stack(columns)))
    places, headings = profile.array.elements.positions_wl * LIGHT_M_S / frequency_hz, "x_m,y_m,z_m"
    # An isotropic element faces nowhere, and its pattern would be doubted for not following one.
    element = profile.file.array.element
    if profile.normals is not None and not (element and element.kind == "isotropic"):
        places, headings = np.hstack([places, profile.normals]), f"{headings},nx,ny,nz"
    write_atomically(folder / _POSITIONS, as_csv(headings, places[found.places].round(9)))
    found.calibration.save(folder / _CALIBRATION)
    data = _lowered(read_toml(profile.path))
    data["array"] = {
        "frequency_hz": frequency_hz,
        "azimuth_range_deg": list(sweep.view.azimuth_deg),
        "elevation_range_deg": list(sweep.view.elevation_deg),
        "calibration": _CALIBRATION,
        "geometry": {"kind": "custom", "file": _POSITIONS},
        "patterns": {"phase_reference": "element", "frequency_hz": frequency_hz, "files": patterns},
    }
    for part in data.keys() & {"attenuator", "phase_shifter"}:
        data[part] = table = _lowered(data[part])
        for key in table.keys() & {"measured", "cells"}:
            table[key] = _moved(table[key], profile.path, folder)
    for name, beam in data["beams"].items():
        data["beams"][name] = table = _lowered(beam)
        if isinstance(table.get("weights"), str):
            table["weights"] = _moved(table["weights"], profile.path, folder)
    write_atomically(folder / PROFILE, _HEADING + tomli_w.dumps(data))


def as_csv(headings: str, rows: FloatArray) -> str:
    """A value that is not finite leaves its cell empty."""
    lines = (",".join(f"{v + 0.0:.10g}" if np.isfinite(v) else "" for v in row) for row in rows)
    return "\n".join([headings, *lines, ""])


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}


def _moved(names: Any, owner: Path, folder: Path) -> Any:
    """The same files, as a profile in `folder` has to name them."""
    if isinstance(names, list):
        return [_moved(name, owner, folder) for name in names]
    path = beside(owner, names).resolve()
    # On Windows, no relative path leads to another drive.
    is_near = path.anchor == folder.resolve().anchor
    return Path(os.path.relpath(path, folder.resolve()) if is_near else path).as_posix()
