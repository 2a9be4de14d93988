"""What every far-field reader returns, and the step from rows to a grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from beamctl.array.far_field import FarField
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.phases import Phases

NO_PHASE = "holds no phase, and a beam cannot be computed without it."
# Past this a square overflows. No antenna comes near it in any unit.
_MOST_FIELD = 1e30


@dataclass(frozen=True, eq=False)
class Block:
    frequency_hz: float | None
    field: FarField
    element: int = 0
    """Its place among the elements that the file holds, from 0."""


@dataclass(frozen=True, eq=False)
class PatternFile:
    format: str
    quantity: str
    """What the field's magnitude stands for. All the files of an array must agree in it."""
    blocks: list[Block]
    notes: tuple[str, ...] = ()
    """What the file says that the reader could not take into account."""
    phases: tuple[Phases, ...] = ()
    """Its columns of phase, where a user has headed them."""
    angles_have_units: bool = True
    has_polarisation: bool = True
    """Whether the way in which the field points is known, and not only its total."""
    components: Literal["both", "one", "unnamed"] = "both"
    """One that has no name is kept as Eθ."""
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    """In metres, as its header gives it."""

    @property
    def elements(self) -> int:
        return 1 + self.blocks[-1].element


def phasors(magnitude: FloatArray, phase_deg: FloatArray) -> ComplexArray:
    return np.asarray(magnitude * np.exp(1j * np.radians(phase_deg)))


def from_db(level_db: FloatArray) -> FloatArray:
    """The field of a level in dB."""
    return np.asarray(10 ** (np.clip(level_db, -2000, 2000) / 20))


def from_ludwig3(
    along_x: ComplexArray, along_y: ComplexArray, phi_deg: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """Eθ and Eφ, from the two components that lie along x and y at θ = 0."""
    cosine, sine = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return along_x * cosine + along_y * sine, along_y * cosine - along_x * sine


def gridded(
    path: Path,
    theta_deg: FloatArray,
    phi_deg: FloatArray,
    e_theta: ComplexArray,
    e_phi: ComplexArray,
) -> FarField:
    """From one row per direction, in any order. A pole needs a row at only one φ."""
    values = np.stack([e_theta, e_phi], axis=-1).astype(complex)
    check_range(path, theta_deg, phi_deg, values)
    thetas, row = np.unique(theta_deg.round(6), return_inverse=True)
    phis, column = np.unique(phi_deg.round(6), return_inverse=True)
    cell = row * len(phis) + column
    filled = np.unique(cell)
    is_pole = thetas % 180 == 0
    off_poles = np.count_nonzero(~is_pole[filled // len(phis)])
    if off_poles < np.count_nonzero(~is_pole) * len(phis):
        raise unfilled(path, len(filled), len(thetas), len(phis))
    grid = np.full((len(thetas) * len(phis), 2), np.nan, complex)
    grid[cell] = values
    for at in np.flatnonzero((grid[cell] != values).any(axis=1))[:1]:
        raise two_values(path, theta_deg[at], phi_deg[at])
    field = FarField.spherical(thetas, phis, *grid.T.reshape(2, len(thetas), len(phis)))
    for pole in np.flatnonzero(is_pole):
        vectors = field.vectors[pole]
        missing = np.isnan(vectors[:, 0])
        vectors[missing] = vectors[missing.argmin()]
    return field


def check_range(
    path: Path, theta_deg: FloatArray, phi_deg: FloatArray, values: ComplexArray
) -> None:
    if not max(np.abs(theta_deg).max(), np.abs(phi_deg).max()) <= 720:
        raise InputError(f"{path}: an angle lies beyond ±720°. Are degrees headed as radians?")
    if not np.abs(values).max() < _MOST_FIELD:
        raise InputError(f"{path}: a field value is impossibly large. Are the units right?")


def unfilled(path: Path, directions: int, thetas: int, phis: int) -> InputError:
    return InputError(
        f"{path}: its {directions:,} directions do not fill a grid of {thetas:,} × {phis:,} "
        "angles. Are rows missing?"
    )


def two_values(path: Path, theta_deg: float, phi_deg: float) -> InputError:
    return InputError(
        f"{path}: has two different values for θ = {theta_deg:g}°, φ = {phi_deg:g}°, which is "
        f"azimuth {phi_deg:g}°, elevation {90 - theta_deg:g}°. Delete the wrong reading, or keep "
        "one variation to a file. A table of several elements needs the column element."
    )
