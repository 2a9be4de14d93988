"""Elements whose patterns come from tables, interpolated by cubic splines."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from beamctl.array.directions import Sector, angles, unit
from beamctl.array.elements import path_phasors
from beamctl.array.far_field import WIDEST_STEP_DEG, FarField
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray

Polarisation = Literal["total", "vertical", "horizontal", "lhcp", "rhcp"]
# Each polarisation's components, in terms of the field along rising azimuth and elevation.
_COMPONENTS = {
    "total": [[1, 0], [0, 1]],
    "horizontal": [[1, 0]],
    "vertical": [[0, 1]],
    "lhcp": [[-1j * 0.5**0.5, -(0.5**0.5)]],
    "rhcp": [[1j * 0.5**0.5, -(0.5**0.5)]],
}
# Files print their angles to two or three decimals.
_ON_SAMPLE_DEG = 0.006
_OVERLAP = 3


class _Axis:
    """One angle of a grid. A full turn is closed, and overlaps itself so that no end shows."""

    def __init__(self, angles_deg: FloatArray) -> None:
        self.taken: IntArray = np.arange(len(angles_deg))
        self.nodes, self._first = angles_deg, angles_deg[0]
        once = int(np.searchsorted(angles_deg, self._first + 360 - _ON_SAMPLE_DEG))
        steps = np.diff(angles_deg[:once], append=self._first + 360)
        if once > _OVERLAP and steps[-1] <= 1.01 * steps[:-1].max():
            turns, self.taken = np.divmod(np.arange(-_OVERLAP, once + _OVERLAP + 1), once)
            self.nodes = angles_deg[self.taken] + 360 * turns
        elif len(angles_deg) == 1:
            self.taken, self.nodes = np.zeros(2, int), self._first + np.array([0, _ON_SAMPLE_DEG])
        self._bridged = np.diff(self.nodes) <= WIDEST_STEP_DEG
        self.degree = 3 if len(self.nodes) > 3 and self._bridged.all() else 1

    def locate(self, angle_deg: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The same angles in this axis's own turn, and whether each is covered."""
        start = self._first - _ON_SAMPLE_DEG
        turned = (angle_deg - start) % 360 + start
        inside = np.clip(turned, self.nodes[0], self.nodes[-1])
        cell = np.clip(np.searchsorted(self.nodes, inside) - 1, 0, len(self._bridged) - 1)
        to_node = np.minimum(abs(turned - self.nodes[cell]), abs(turned - self.nodes[cell + 1]))
        return inside, (self._bridged[cell] & (inside == turned)) | (to_node <= _ON_SAMPLE_DEG)


class Sheet:
    """The fields that share one grid. Directions that the grid does not cover give NaN."""

    def __init__(self, fields: Sequence[FarField]) -> None:
        self._frame = fields[0].frame
        self._axes = theta, phi = _Axis(fields[0].theta_deg), _Axis(fields[0].phi_deg)
        picked = np.ix_(theta.taken, phi.taken)
        values = np.stack([field.vectors[picked] for field in fields], axis=2, dtype=complex)
        first = make_interp_spline(theta.nodes, values.view(float), theta.degree)
        second = make_interp_spline(phi.nodes, first.c, phi.degree, axis=1)
        coefficients = np.ascontiguousarray(np.moveaxis(second.c, 0, 1))
        self._spline = NdBSpline((first.t, second.t), coefficients, (theta.degree, phi.degree))

    def locate(self, directions: FloatArray) -> tuple[FloatArray, BoolArray]:
        azimuth, elevation = angles(directions @ self._frame.T)
        at_pole = np.abs(elevation) > 90 - 1e-4
        points, covered = np.zeros((len(directions), 2)), np.zeros(len(directions), bool)
        # A grid may reach a direction the other way over the pole.
        for theta, phi in ((elevation - 90, azimuth + 180), (90 - elevation, azimuth)):
            theta, has_theta = self._axes[0].locate(theta)
            phi, has_phi = self._axes[1].locate(phi)
            found = has_theta & (has_phi | at_pole)
            points[found, 0], points[found, 1] = theta[found], phi[found]
            covered |= found
        return points, covered

    def vectors(self, directions: FloatArray) -> ComplexArray:
        """By direction, field and axis."""
        points, covered = self.locate(directions)
        vectors = np.asarray(self._spline(points)).view(complex)
        vectors[~covered] = np.nan
        return vectors


class TabulatedElements:
    """Each field's phase refers to its own row of `centres_wl`, so that it varies slowly."""

    lattice = None

    def __init__(
        self,
        fields: Sequence[FarField],
        centres_wl: FloatArray,
        positions_wl: FloatArray,
        polarisation: Polarisation = "total",
    ) -> None:
        self.positions_wl, self._centres_wl = positions_wl, centres_wl
        peak = np.mean([field.magnitudes.max() for field in fields])
        self._components = np.array(_COMPONENTS[polarisation]) / peak
        grids: dict[bytes, list[int]] = {}
        for n, field in enumerate(fields):
            grids.setdefault(field.grid, []).append(n)
        self._sheets = [(Sheet([fields[n] for n in group]), group) for group in grids.values()]
        whole = self.first_gap(Sector((-180, 180), (-90, 90))) is None
        # Directivity needs all the power that is radiated.
        self.covers_sphere = whole and polarisation == "total"

    def first_gap(self, view: Sector) -> tuple[int, float, float] | None:
        """An element, azimuth and elevation in `view` for which there are no data."""
        azimuth, elevation = view.grid(1441 if view.is_cut else 145)
        for sheet, group in self._sheets:
            for at in np.flatnonzero(~sheet.locate(unit(azimuth, elevation))[1])[:1]:
                return group[0], float(azimuth[at]), float(elevation[at])
        return None

    def mirror(self, axis: int) -> None:
        """Measured and solved patterns are never exact mirror images."""

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        return self.steering(directions) @ weights.T

    def steering(self, directions: FloatArray) -> ComplexArray:
        azimuth, elevation = angles(directions)
        tangents = np.stack([unit(azimuth + 90, 0), unit(azimuth, elevation + 90)])
        probes = np.einsum("pt,tdx->dxp", self._components, tangents)
        field = np.empty((len(directions), len(self._centres_wl), probes.shape[-1]), np.complex64)
        for sheet, group in self._sheets:
            field[:, group] = sheet.vectors(directions) @ probes
        field *= path_phasors(directions, self._centres_wl)[..., None]
        return np.ascontiguousarray(field.transpose(2, 0, 1))
