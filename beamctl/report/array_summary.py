"""What beamctl understood of a profile's array: its elements and its parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.array.directions import angles
from beamctl.array.elements import AnalyticElements
from beamctl.array.feed import FedElements
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.profile.profile import Profile


@dataclass(frozen=True, eq=False)
class ArraySummary:
    """At the centre frequency and in the array's axes. None stands for what it does not have."""

    profile: Profile
    peak_sizes: FloatArray
    peak_directions: FloatArray | None
    illumination: ComplexArray | None
    parts: dict[str, ComplexArray]
    """By live element and code. Where those are all alike, there is one row."""

    @classmethod
    def of(cls, profile: Profile) -> "ArraySummary":
        array, elements, lit = profile.array, profile.array.elements, None
        if isinstance(elements, FedElements):
            lit = elements.illumination
            elements = elements.unfed
        sizes: FloatArray = np.ones(array.count)
        directions: FloatArray | None = None
        if isinstance(elements, AnalyticElements):
            directions = profile.normals if elements.exponent else None
        else:
            # Imported here, since it brings SciPy.
            from beamctl.array.tabulated import TabulatedElements

            if isinstance(elements, TabulatedElements):
                sizes, directions = elements.peak_sizes, elements.peak_directions
        parts = {}
        for name in ("attenuator", "phase_shifter"):
            table = np.delete(getattr(array.parts, name), array.failed, axis=0)
            if table.shape[1] > 1:
                parts[name] = table[:1] if (table == table[0]).all() else table
        return cls(profile, sizes, directions, lit, parts)

    def as_dict(self) -> dict[str, Any]:
        profile, table = self.profile, self.profile.file.array
        return {
            "profile": profile.name,
            "frequencies_hz": sorted(
                round(table.frequency_hz * (1 + model.detuning), 3)
                for model in profile.array.at_each_frequency
            ),
            "azimuth_range_deg": list(profile.view.azimuth_deg),
            "elevation_range_deg": list(profile.view.elevation_deg),
            "elements": self._elements(),
            **{
                name: {
                    "gain_db": _plain(decibels(np.abs(gains))),
                    "phase_deg": _plain(phases_deg(gains)),
                }
                for name, gains in self.parts.items()
            },
            "warnings": profile.warnings,
        }

    def _elements(self) -> list[dict[str, Any]]:
        array, normals = self.profile.array, self.profile.normals
        places = array.elements.positions_wl
        columns: dict[str, FloatArray] = {
            "position_wl": places,
            "position_m": places * LIGHT_M_S / self.profile.file.array.frequency_hz,
        }
        for name, directions in (("normal", normals), ("peak", self.peak_directions)):
            if directions is not None:
                azimuth, elevation = angles(directions.round(12) + 0.0)
                columns |= {f"{name}_azimuth_deg": azimuth, f"{name}_elevation_deg": elevation}
        columns["peak_db"] = decibels(self.peak_sizes)
        if self.illumination is not None:
            columns["feed_db"] = decibels(np.abs(self.illumination))
            columns["feed_deg"] = np.angle(self.illumination, deg=True)
        plain = {name: _plain(values) for name, values in columns.items()}
        return [
            {
                "element": n + 1,
                **{name: plain[name][n] for name in plain},
                "failed": n in array.failed,
            }
            for n in range(array.count)
        ]


def phases_deg(gains: ComplexArray) -> FloatArray:
    """By element and code: from code 0's, and unwrapped so that a part's whole turn shows."""
    return np.asarray(np.degrees(np.unwrap(np.angle(gains * gains[:, :1].conj()))))


def _plain(values: FloatArray) -> Any:
    return (values.astype(float).round(6) + 0.0).tolist()
