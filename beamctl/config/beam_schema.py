"""The profile's `[beams.NAME]` tables, and the masks that they stand for."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from beamctl.array.directions import Sector
from beamctl.config.array_schema import AzimuthRange, ElevationRange
from beamctl.config.schema import Table
from beamctl.synthesis.masks import FlatTop, Mask, Null

MOST_BEAMS = 4096
Level = Annotated[float, Field(ge=-200, lt=0)]
Azimuth = Annotated[float, Field(ge=-180, le=180)]
Elevation = Annotated[float, Field(ge=-90, le=90)]

_COMMON_KEYS = ("kind", "azimuth_deg", "elevation_deg", "nulls", "max_loss_db")
_SIDELOBE_KEYS = ("sidelobes_from_deg", "sidelobe_db")
_NEEDED = {
    "pencil": _SIDELOBE_KEYS,
    "flat_top": (*_SIDELOBE_KEYS, "width_deg", "ripple_db"),
}


def _usable(name: str) -> str:
    if not (0 < len(name) <= 64 and name.isprintable() and name == name.strip()):
        raise ValueError("a beam's name has 1 to 64 printable characters and no space at its ends")
    # A station's `start` gives the first two a meaning, and Home Assistant the third.
    if name.lower() in ("safe", "last", "none"):
        raise ValueError("this name is reserved. Call the beam something else")
    return name


BeamName = Annotated[str, AfterValidator(_usable)]


class NullTable(Table):
    azimuth_deg: AzimuthRange = Field(default=[-180, 180])
    elevation_deg: ElevationRange = Field(default=[-90, 90])
    level_db: Level

    def null(self) -> Null:
        (left, right), (low, high) = self.azimuth_deg, self.elevation_deg
        return Null(Sector((left, right), (low, high)), self.level_db)


class BeamTable(Table):
    kind: Literal["pencil", "flat_top"]
    azimuth_deg: Azimuth = 0.0
    elevation_deg: Elevation = 0.0
    sidelobes_from_deg: Annotated[float, Field(gt=0, lt=180)] | None = None
    sidelobe_db: Level | None = None
    nulls: Annotated[list[NullTable], Field(max_length=64)] = Field(default=[])
    max_loss_db: Annotated[float, Field(ge=0, le=100)] | None = None
    width_deg: Annotated[float, Field(gt=0, lt=360)] | None = None
    ripple_db: Annotated[float, Field(ge=0.01, le=60)] | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        self.check_keys(f"a {self.kind} beam", _COMMON_KEYS, _NEEDED[self.kind])
        if self.width_deg and self.width_deg / 2 >= (self.sidelobes_from_deg or 180):
            raise ValueError(
                f"sidelobes_from_deg counts from the centre, so it must be over half of width_deg, "
                f"{self.width_deg / 2:g}"
            )
        return self

    def mask(self) -> Mask:
        keys: dict[str, Any] = {
            name: getattr(self, name) for name in self.model_fields_set - {"kind", "nulls"}
        }
        keys["nulls"] = tuple(table.null() for table in self.nulls)
        return (FlatTop if self.kind == "flat_top" else Mask)(**keys)
