"""The profile's tables for the array."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.array.types import FloatArray
from beamctl.profile.parts_schema import MOST_ELEMENTS
from beamctl.storage.ranges import RANGES
from beamctl.storage.schema import Positive, Table, span

Count = Annotated[int, Field(ge=1, le=MOST_ELEMENTS)]
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]
Vectors = list[Vector]
AzimuthRange = Annotated[list[float], span(180)]
ElevationRange = Annotated[list[float], span(90)]

Axis = Literal["+x", "-x", "+y", "-y", "+z", "-z"]

_GRID_KEYS = ("kind", "rows", "pitch_m", "pitch_wl", "row_pitch_m", "row_pitch_wl", "row_shift")
_CURVED_KEYS = "radius_m", "radius_wl"
_CUSTOM_KEYS = "kind", "positions_m", "positions_wl", "normals", "file"


class GeometryTable(Table):
    kind: Literal["linear", "planar", "cylinder", "custom"]
    columns: Count | None = None
    rows: Count = 1
    pitch_m: Positive | None = None
    pitch_wl: Positive | None = None
    row_pitch_m: Positive | None = None
    row_pitch_wl: Positive | None = None
    row_shift: Annotated[float, Field(ge=-1, le=1)] = 0.0
    radius_m: Positive | None = None
    radius_wl: Positive | None = None
    positions_m: Vectors | None = None
    positions_wl: Vectors | None = None
    normals: Vectors | None = None
    file: str | None = None

    @classmethod
    def keys_of(cls, kind: str) -> Iterable[str] | None:
        planar = "columns", *_GRID_KEYS
        linear = [key for key in planar if not key.startswith("row")]
        kinds = {"linear": linear, "planar": planar, "cylinder": planar + _CURVED_KEYS}
        return (kinds | {"custom": _CUSTOM_KEYS}).get(kind)

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for name in ("pitch", "row_pitch", "radius", "positions"):
            if len(self.given(f"{name}_m", f"{name}_wl")) > 1:
                raise ValueError(f"give {name}_m or {name}_wl, not both")
        what = f"a {self.kind} geometry"
        if self.kind == "custom":
            self.check_keys(what, _CUSTOM_KEYS)
            if len(self.given("positions_m", "positions_wl", "file")) != 1:
                raise ValueError(f"{what} needs one of positions_m, positions_wl and file")
            return self
        curved = _CURVED_KEYS * (self.kind == "cylinder")
        self.check_keys(what, _GRID_KEYS + curved, ["columns"])
        for name in ("pitch", "radius") if curved else ("pitch",):
            if not self.given(f"{name}_m", f"{name}_wl"):
                raise ValueError(f"{what} needs {name}_m or {name}_wl")
        if self.kind == "linear" and (self.rows > 1 or self.row_shift):
            raise ValueError('a linear geometry has one row. Use kind = "planar"')
        if (count := (self.columns or 1) * self.rows) > MOST_ELEMENTS:
            raise ValueError(f"{count:,} elements are over the limit of {MOST_ELEMENTS:,}")
        return self

    def length_wl(self, name: str, wavelength_m: float, default: float = math.nan) -> float:
        metres, wavelengths = getattr(self, f"{name}_m"), getattr(self, f"{name}_wl")
        return float(metres / wavelength_m if metres else wavelengths or default)


class ElementTable(Table):
    kind: Literal["isotropic", "cosine"]
    exponent: Annotated[float, Field(ge=0, le=100)] | None = None

    @classmethod
    def keys_of(cls, kind: str) -> Iterable[str] | None:
        return ["kind"] if kind == "isotropic" else None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        needed = ["exponent"] if self.kind == "cosine" else []
        self.check_keys(f'an element of kind "{self.kind}"', ["kind"], needed)
        return self


class FeedTable(Table):
    position_m: Vector | None = None
    position_wl: Vector | None = None
    exponent: Annotated[float, Field(ge=0, le=1000)] = 0.0

    @model_validator(mode="after")
    def _has_a_position(self) -> Self:
        if len(self.given("position_m", "position_wl")) != 1:
            raise ValueError("give either position_m or position_wl")
        return self


class PatternsTable(Table):
    files: Annotated[list[str], Field(min_length=1, max_length=MOST_ELEMENTS)] | None = None
    file: str | None = None
    index: str | None = None
    phase_reference: Literal["element", "origin"] | None = None
    boresight: Axis = "+x"
    up: Axis = "+z"
    polarisation: Literal["total", "vertical", "horizontal", "lhcp", "rhcp"] = "total"
    frequency_hz: Positive | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len(self.given("files", "file", "index")) != 1:
            raise ValueError("give one of files, file and index")
        if self.phase_reference is None and self.file is None:
            raise ValueError('phase_reference is missing. It is "element" or "origin"')
        if self.boresight[1] == self.up[1]:
            raise ValueError(f'boresight "{self.boresight}" and up "{self.up}" lie on one axis')
        return self

    @property
    def is_upright(self) -> bool:
        """Whether the files' θ counts from the array's vertical, so that Eθ is vertical too."""
        return self.up[1] == "z"

    @property
    def axes(self) -> FloatArray:
        """The array's x, y and z in the files' coordinates, one a row."""
        ahead, up = (
            float(f"{sign}1") * np.eye(3)["xyz".index(name)]
            for sign, name in map(tuple, (self.boresight, self.up))
        )
        return np.stack([ahead, np.cross(up, ahead), up])


class ArrayTable(Table):
    frequency_hz: Positive
    bandwidth_hz: Annotated[float, Field(ge=0)] = 0.0
    geometry: GeometryTable | None = None
    element: ElementTable | None = None
    feed: FeedTable | None = None
    azimuth_range_deg: AzimuthRange | None = None
    elevation_range_deg: ElevationRange | None = None
    patterns: PatternsTable | None = None
    failed_elements: Annotated[list[int], RANGES] = Field(default=[])
    calibration: str | None = None

    @model_validator(mode="after")
    def _has_elements(self) -> Self:
        if self.geometry is None and (self.patterns is None or self.patterns.file is not None):
            raise ValueError("geometry is missing")
        if self.element is not None and self.patterns is not None:
            raise ValueError("give element or patterns, not both")
        if self.bandwidth_hz >= 2 * self.frequency_hz:
            raise ValueError("bandwidth_hz reaches down to 0 Hz. It is the band's whole width")
        return self
