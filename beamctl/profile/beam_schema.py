"""The profile's `[beams.NAME]` tables, and the masks that they stand for."""

from collections.abc import Iterable
from itertools import pairwise, product
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from beamctl.array.directions import Sector
from beamctl.errors import quoted
from beamctl.masks.lobes import Lobe, Lobes
from beamctl.masks.mask import OVERSHOOT_DB, FlatTop, Mask, Null
from beamctl.masks.shaped import SIDELOBES_UNDER_DB, Bound, CosecantSquared, Shaped, is_sidelobe
from beamctl.profile.array_schema import AzimuthRange, ElevationRange
from beamctl.profile.given import GivenKeys
from beamctl.storage.schema import Table, composed

MOST_BEAMS = 4096
Level = Annotated[float, Field(ge=-200, lt=0)]
Azimuth = Annotated[float, Field(ge=-180, le=180)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
Extent = float | list[float]
Distance = Annotated[float, Field(gt=0, le=1e6)]
GridStep = Annotated[float, Field(ge=0.001)]

_COMMON_KEYS = (
    "kind",
    "distance_m",
    "distance_wl",
    "nulls",
    "max_loss_db",
    "overshoot_db",
    "outline",
    "grid",
    *GivenKeys.model_fields,
)
_DIRECTION_KEYS = ("azimuth_deg", "elevation_deg")
_SIDELOBE_KEYS = ("sidelobes_from_deg", "sidelobe_db")
# Each kind's mask, the keys that it needs, and those that it may have.
_KINDS: dict[str, tuple[type[Mask], tuple[str, ...], tuple[str, ...]]] = {
    "pencil": (Mask, (), (*_SIDELOBE_KEYS, "pointing_deg")),
    "flat_top": (FlatTop, (*_SIDELOBE_KEYS, "width_deg", "ripple_db"), ()),
    "cosecant_squared": (
        CosecantSquared,
        (*_SIDELOBE_KEYS, "start_deg", "stop_deg", "ripple_db"),
        ("plane",),
    ),
    "shaped": (Shaped, ("bounds",), (*_SIDELOBE_KEYS, "plane")),
    "lobes": (Lobes, ("lobes", "ripple_db"), _SIDELOBE_KEYS),
}


def usable_name(name: str) -> str:
    if not (0 < len(composed(name)) <= 64 and name.isprintable() and name == name.strip()):
        raise ValueError("a beam's name has 1 to 64 printable characters and no space at its ends")
    # A station's `start` gives the first two a meaning, and Home Assistant the third.
    if name.lower() in ("safe", "last", "none"):
        raise ValueError("this name is reserved. Call the beam something else")
    return name


BeamName = Annotated[str, AfterValidator(usable_name)]


def _up_to(limit: float) -> BeforeValidator:
    """For one angle or `[across, up]`. Checked here, so that a mistake gets one plain message."""

    def check(given: Any) -> Any:
        is_pair = isinstance(given, list)
        values = given if is_pair else [given]
        if len(values) != 1 + is_pair or any(type(value) not in (int, float) for value in values):
            raise ValueError(f"should be a number or [across, up], and is {quoted(given)}")
        names = ("across ", "up ") if is_pair else ("",)
        for name, value, most in zip(names, values, (limit, limit / 2), strict=False):
            if not 0 < value < most:
                raise ValueError(f"{name}should be over 0 and under {most:g}, and is {value}")
        return [float(value) for value in values] if is_pair else float(given)

    return BeforeValidator(check)


class NullTable(Table):
    azimuth_deg: AzimuthRange = Field(default=[-180, 180])
    elevation_deg: ElevationRange = Field(default=[-90, 90])
    level_db: Level

    def null(self) -> Null:
        (left, right), (low, high) = self.azimuth_deg, self.elevation_deg
        return Null(Sector((left, right), (low, high)), self.level_db)


class BoundTable(Table):
    angle_deg: Azimuth
    upper_db: Annotated[float, Field(ge=-200, le=0.5)] = 0.0
    lower_db: Level | None = None

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.lower_db is not None and self.lower_db >= self.upper_db:
            raise ValueError("lower_db must be under upper_db")
        return self

    def bound(self) -> Bound:
        return Bound(self.angle_deg, self.upper_db, self.lower_db)


class GridTable(Table):
    azimuth_deg: AzimuthRange | None = None
    azimuth_step_deg: GridStep | None = None
    elevation_deg: ElevationRange | None = None
    elevation_step_deg: GridStep | None = None

    @model_validator(mode="after")
    def _has_whole_axes(self) -> Self:
        given = [
            len(self.given(f"{axis}_deg", f"{axis}_step_deg")) for axis in ("azimuth", "elevation")
        ]
        if 1 in given or not any(given):
            raise ValueError(
                "needs azimuth_deg with azimuth_step_deg, elevation_deg with elevation_step_deg, or"
                " both"
            )
        if (count := self._count("azimuth") * self._count("elevation")) > MOST_BEAMS:
            raise ValueError(f"{count:,} beams are over the limit of {MOST_BEAMS:,}")
        return self

    def points(self, axis: str, label: str, fixed_deg: float) -> list[tuple[str, float]]:
        """Each angle on one axis, with what it adds to a beam's name."""
        span, step = getattr(self, f"{axis}_deg"), getattr(self, f"{axis}_step_deg")
        if span is None:
            return [("", fixed_deg)]
        angles = [round(span[0] + n * step, 6) + 0.0 for n in range(self._count(axis))]
        return [(f"_{label}{angle:.9g}", angle) for angle in angles]

    def _count(self, axis: str) -> int:
        span, step = getattr(self, f"{axis}_deg"), getattr(self, f"{axis}_step_deg")
        return int((span[1] - span[0]) / step + 1e-9) + 1 if span else 1


class LobeTable(Table):
    azimuth_deg: Azimuth = 0.0
    elevation_deg: Elevation = 0.0
    level_db: Annotated[float, Field(ge=-60, le=0)] = 0.0


class BeamTable(GivenKeys):
    kind: Literal["pencil", "flat_top", "cosecant_squared", "shaped", "lobes"]
    azimuth_deg: Azimuth = 0.0
    elevation_deg: Elevation = 0.0
    sidelobes_from_deg: Annotated[Extent, _up_to(180)] | None = None
    sidelobe_db: Level | None = None
    nulls: Annotated[list[NullTable], Field(max_length=64)] = Field(default=[])
    max_loss_db: Annotated[float, Field(ge=0, le=100)] | None = None
    overshoot_db: Annotated[float, Field(ge=0, le=60)] = OVERSHOOT_DB
    pointing_deg: Annotated[float, Field(ge=0.01, le=90)] | None = None
    outline: Literal["ellipse", "rectangle"] = "ellipse"
    width_deg: Annotated[Extent, _up_to(360)] | None = None
    ripple_db: Annotated[float, Field(ge=0.01, le=60)] | None = None
    plane: Literal["azimuth", "elevation"] = "azimuth"
    start_deg: Elevation | None = None
    stop_deg: Elevation | None = None
    bounds: Annotated[list[BoundTable], Field(min_length=2, max_length=1024)] | None = None
    lobes: Annotated[list[LobeTable], Field(min_length=2, max_length=16)] | None = None
    distance_m: Distance | None = None
    distance_wl: Distance | None = None
    grid: GridTable | None = None

    @classmethod
    def keys_of(cls, kind: str) -> Iterable[str] | None:
        if kind not in _KINDS:
            return None
        _, needed, optional = _KINDS[kind]
        return _COMMON_KEYS + _DIRECTION_KEYS * ("lobes" not in needed) + needed + optional

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        _, needed, optional = _KINDS[self.kind]
        direction = _DIRECTION_KEYS * (self.lobes is None or "lobes" not in needed)
        self.check_keys(f"a {self.kind} beam", _COMMON_KEYS + direction + optional, needed)
        if len(self.given("distance_m", "distance_wl")) > 1:
            raise ValueError("give distance_m or distance_wl, and not both")
        if self.grid and self.forms and self.taper is None:
            raise ValueError(f"{self.forms[0]} are for one direction, so they cannot have a grid")
        if self.taper and self.lobes:
            raise ValueError("a taper makes one lobe. Give weights for several")
        if len(self.given(*_SIDELOBE_KEYS)) == 1:
            raise ValueError("sidelobes_from_deg and sidelobe_db go together")
        half = np.divide(self.width_deg or 0, 2)
        if (half >= (self.sidelobes_from_deg or 180)).any():
            raise ValueError(
                "sidelobes_from_deg counts from the centre, so it must be over half of width_deg, "
                + " and ".join(f"{angle:g}" for angle in half.ravel())
            )
        start, stop = self.start_deg, self.stop_deg
        if start is not None and stop is not None and not (0 < start < stop or stop < start < 0):
            raise ValueError("start_deg and stop_deg lie on one side of 0, with start_deg nearer")
        if self.bounds is not None:
            self._check_bounds([row.bound() for row in self.bounds])
        for key in self.grid.given(*_DIRECTION_KEYS) if self.grid else ():
            if key in self.model_fields_set:
                raise ValueError(f"{key} is given both here and in the grid")
        return self

    def _check_bounds(self, rows: list[Bound]) -> None:
        if any(left.angle_deg > right.angle_deg for left, right in pairwise(rows)):
            raise ValueError("bounds: the angles must rise. Repeat one to make a step")
        if not any(row.lower_db is not None and row.upper_db >= 0 for row in rows):
            raise ValueError(
                "bounds: levels count from the peak, so some row needs a lower_db, and an upper_db"
                " of 0"
            )
        if self.sidelobe_db is None and not any(map(is_sidelobe, rows)):
            raise ValueError(
                f"needs sidelobe_db, or bounds with an upper_db under {SIDELOBES_UNDER_DB:g} and no"
                " lower_db"
            )

    def masks(self, name: str, wavelength_m: float) -> dict[str, Mask]:
        """The beam, or all those of its grid."""
        keys: dict[str, Any] = {
            key: getattr(self, key)
            for key in self.model_fields_set
            - {"kind", "grid", "distance_m", *GivenKeys.model_fields}
        }
        keys |= {key: tuple(value) for key, value in keys.items() if isinstance(value, list)}
        keys["nulls"] = tuple(table.null() for table in self.nulls)
        if self.bounds is not None:
            keys["bounds"] = tuple(row.bound() for row in self.bounds)
        if self.lobes is not None:
            keys["lobes"] = tuple(Lobe(**lobe.model_dump()) for lobe in self.lobes)
            keys |= self.lobes[0].model_dump(include=set(_DIRECTION_KEYS))
        if self.distance_m is not None:
            keys["distance_wl"] = self.distance_m / wavelength_m
        mask = _KINDS[self.kind][0](**keys)
        if self.grid is None:
            return {name: mask}
        heights = self.grid.points("elevation", "el", mask.elevation_deg)
        turns = self.grid.points("azimuth", "az", mask.azimuth_deg)
        return {name + az + el: mask.steered(a, e) for (el, e), (az, a) in product(heights, turns)}
