"""Where the elements stand and which way they face. Lengths are in wavelengths."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.directions import angles, unit
from beamctl.array.types import FloatArray, IntArray

LIGHT_M_S = 299_792_458.0
_SAME_PLACE_WL = 1e-4


@dataclass(frozen=True, eq=False)
class Geometry:
    """One row of x, y and z for each element, in element order."""

    positions_wl: FloatArray
    normals: FloatArray

    def scaled(self, ratio: float) -> "Geometry":
        """The same places at `ratio` times the frequency."""
        return Geometry(self.positions_wl * ratio, self.normals)

    def mirror(self, axis: int) -> IntArray | None:
        """Each element's twin when `axis` changes sign, or None if some element has none."""
        flip = np.ones(3)
        flip[axis] = -1
        centred = self.positions_wl - self.positions_wl.mean(axis=0)
        places = np.hstack([centred, self.normals])
        images = np.hstack([centred * flip, self.normals * flip])
        squares = (places**2).sum(axis=1)
        twins = np.asarray((squares - 2 * images @ places.T).argmin(axis=1))
        paired = np.array_equal(twins[twins], np.arange(len(twins)))
        return twins if paired and np.abs(places[twins] - images).max() < _SAME_PLACE_WL else None


def own_axes(normals: FloatArray) -> FloatArray:
    """For each normal: itself, and the directions of rising azimuth and elevation, one a row."""
    azimuth, elevation = angles(normals)
    return np.stack([normals, unit(azimuth + 90, 0), unit(azimuth, elevation + 90)], axis=-2)


def planar(
    columns: int, rows: int, pitch_wl: float, row_pitch_wl: float, row_shift: float = 0
) -> Geometry:
    """A grid in the y-z plane that faces +x. One row is a line array."""
    along, height = _lattice(columns, rows, pitch_wl, row_pitch_wl, row_shift)
    positions = np.stack([np.zeros_like(along), along, height], axis=-1)
    return Geometry(positions, unit(np.zeros_like(along), 0))


def cylinder(
    columns: int,
    rows: int,
    pitch_wl: float,
    row_pitch_wl: float,
    radius_wl: float,
    row_shift: float = 0,
) -> Geometry:
    """A grid bent around the z axis and centred on +x. The pitch runs along the arc."""
    along, height = _lattice(columns, rows, pitch_wl, row_pitch_wl, row_shift)
    normals = unit(np.degrees(along / radius_wl), 0)
    return Geometry(normals * radius_wl + np.outer(height, [0, 0, 1]), normals)


def _lattice(
    columns: int, rows: int, pitch_wl: float, row_pitch_wl: float, row_shift: float
) -> tuple[FloatArray, FloatArray]:
    """Every second row moves by `row_shift` of the pitch, and the mean position stays at 0."""
    shifts = row_shift * (np.arange(rows) % 2)
    along = np.arange(columns) - (columns - 1) / 2 + (shifts - shifts.mean())[:, None]
    height = (np.arange(rows) - (rows - 1) / 2) * row_pitch_wl
    return along.ravel() * pitch_wl, np.repeat(height, columns)
