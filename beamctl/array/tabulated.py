"""Elements whose patterns come from tables, interpolated by cubic splines."""

import copy
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from beamctl.array.directions import Sector, angles, unit
from beamctl.array.elements import Elements
from beamctl.array.far_field import WAVER_DEG, WAVER_STEPS, WIDEST_STEP_DEG, FarField
from beamctl.array.near_field import NearElements
from beamctl.array.paths import path_phasors, turned_by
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
_CROSSED = {"total": "total", "horizontal": "vertical", "vertical": "horizontal"}
_CROSSED |= {"lhcp": "rhcp", "rhcp": "lhcp"}
# Files print their angles to two or three decimals.
_ON_SAMPLE_DEG = 0.006
_OVERLAP = 3
# Coverage is tried along a cut at this many points, and on a grid at this many each way.
_CUT_POINTS, _GRID_POINTS = 1441, 145


class _Axis:
    """One angle of a grid. A full turn is closed, and overlaps itself so that no end shows."""

    def __init__(self, angles_deg: FloatArray) -> None:
        self.taken: IntArray = np.arange(len(angles_deg))
        self.nodes, self._first = angles_deg, angles_deg[0]
        # A measured cut may end a little short of its nominal angle. Its last value holds so far.
        step = np.median(np.diff(angles_deg)) if len(angles_deg) > 1 else np.inf
        self._reach = max(_ON_SAMPLE_DEG, min(WAVER_DEG, WAVER_STEPS * float(step)))
        once = int(np.searchsorted(angles_deg, self._first + 360 - 2 * self._reach))
        steps = np.diff(angles_deg[:once], append=self._first + 360)
        if once > _OVERLAP and steps[-1] <= 1.01 * steps[:-1].max() + 2 * self._reach:
            turns, self.taken = np.divmod(np.arange(-_OVERLAP, once + _OVERLAP + 1), once)
            self.nodes = angles_deg[self.taken] + 360 * turns
        elif len(angles_deg) == 1:
            self.taken, self.nodes = np.zeros(2, int), self._first + np.array([0, _ON_SAMPLE_DEG])
        self._bridged = np.diff(self.nodes) <= WIDEST_STEP_DEG
        self.degree = 3 if len(self.nodes) > 3 and self._bridged.all() else 1

    def locate(self, angle_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The same angles in this axis's own turn, and how far each lies outside what the samples
        span. That is infinite where it is not covered."""
        start = self._first - self._reach
        turned = (angle_deg - start) % 360 + start
        inside = np.clip(turned, self.nodes[0], self.nodes[-1])
        cell = np.clip(np.searchsorted(self.nodes, inside) - 1, 0, len(self._bridged) - 1)
        to_node = np.minimum(abs(turned - self.nodes[cell]), abs(turned - self.nodes[cell + 1]))
        is_inside = (self._bridged[cell] & (inside == turned)) | (to_node <= _ON_SAMPLE_DEG)
        return inside, np.where(is_inside, 0, np.where(to_node <= self._reach, to_node, np.inf))


class Sheet:
    """The fields that share one grid. Directions that the grid does not cover give NaN."""

    def __init__(self, fields: Sequence[FarField]) -> None:
        fields = [field.closed_over_pole() for field in fields]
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
        points, least = np.zeros((len(directions), 2)), np.full(len(directions), np.inf)
        # A grid may reach a direction the other way over the pole.
        for theta, phi in ((elevation - 90, azimuth + 180), (90 - elevation, azimuth)):
            theta, theta_miss = self._axes[0].locate(theta)
            phi, phi_miss = self._axes[1].locate(phi)
            miss = theta_miss + np.where(at_pole, 0, phi_miss)
            found = miss <= least
            points[found, 0], points[found, 1] = theta[found], phi[found]
            least = np.minimum(least, miss)
        return points, least < np.inf

    def vectors(self, directions: FloatArray, column: int | None = None) -> ComplexArray:
        """By direction, field and axis. With `column`, only that field."""
        (points, covered), spline = self.locate(directions), self._spline
        if column is not None:
            spline = NdBSpline(spline.t, np.ascontiguousarray(spline.c[:, :, [column]]), spline.k)
        vectors = np.asarray(spline(points)).view(complex)
        vectors[~covered] = np.nan
        return vectors


class _Group(NamedTuple):
    """Elements whose patterns are on one sheet, and are turned alike."""

    sheet: Sheet
    axes: FloatArray
    elements: list[int]
    columns: list[int]
    """Each element's field among the sheet's."""


class TabulatedElements:
    """Each field's phase refers to its own row of `centres_wl`, so that it varies slowly.

    With `axes`, each element's field is turned so that its x, y and z lie along those rows.
    """

    lattice = None

    def __init__(
        self,
        fields: Sequence[FarField],
        centres_wl: FloatArray,
        positions_wl: FloatArray,
        polarisation: Polarisation = "total",
        axes: FloatArray | None = None,
    ) -> None:
        self.positions_wl, self._centres_wl = positions_wl, centres_wl
        axes = np.tile(np.eye(3), (len(fields), 1, 1)) if axes is None else axes
        peaks = {field: field.peak() for field in dict.fromkeys(fields)}
        sizes, directions = map(np.array, zip(*(peaks[field] for field in fields), strict=True))
        self._scale = 1 / sizes.mean()
        self.peak_sizes: FloatArray = sizes * self._scale
        self.peak_directions: FloatArray = np.einsum("ni,nij->nj", directions, axes)
        self._components = np.array(_COMPONENTS[polarisation]) * self._scale
        self._groups = _grouped(fields, axes)
        sphere = unit(*Sector((-180, 180), (-90, 90)).grid(_GRID_POINTS))
        sheets = {group.sheet for group in self._groups}
        self._with_gaps = {sheet for sheet in sheets if not sheet.locate(sphere)[1].all()}
        self.has_no_gaps, self._polarisation = not self._with_gaps, polarisation
        # Directivity needs all the power that is radiated.
        self.covers_sphere = self.has_no_gaps and polarisation == "total"

    def crossed(self) -> "TabulatedElements":
        """In the other polarisation, on the same scale. The total has both already."""
        other = copy.copy(self)
        other._components = np.array(_COMPONENTS[_CROSSED[self._polarisation]]) * self._scale
        return other

    def first_gap(self, view: Sector) -> tuple[int, float, float] | None:
        """An element, azimuth and elevation in `view` for which there are no data."""
        azimuth, elevation = view.grid(_CUT_POINTS if view.is_cut else _GRID_POINTS)
        directions = unit(azimuth, elevation)
        for sheet, axes, elements, _ in self._groups:
            if sheet in self._with_gaps:
                for at in np.flatnonzero(~sheet.locate(directions @ axes.T)[1])[:1]:
                    return elements[0], float(azimuth[at]), float(elevation[at])
        return None

    def mirror(self, axis: int) -> None:
        """Measured and solved patterns are never exact mirror images."""

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        return self.steering(directions) @ weights.T

    def steering(self, directions: FloatArray) -> ComplexArray:
        field = self._probed(directions, self._probes(directions))
        field *= path_phasors(directions, self._centres_wl)[..., None]
        return np.ascontiguousarray(field.transpose(2, 0, 1))

    def at(self, distance_wl: float | None) -> Elements:
        return self if distance_wl is None else NearElements(self, distance_wl)

    def own_patterns(self, towards: FloatArray, seen_from: FloatArray) -> ComplexArray:
        probes = self._probes(seen_from)
        field = np.empty((*towards.shape[:2], probes.shape[-1]), np.complex64)
        for sheet, axes, elements, columns in self._groups:
            for element, column in zip(elements, columns, strict=True):
                vectors = sheet.vectors(towards[:, element] @ axes.T, column)
                field[:, element] = (vectors @ (axes @ probes))[:, 0]
        offsets = np.einsum("dnx,nx->dn", towards, self._centres_wl - self.positions_wl)
        return np.asarray(field.transpose(2, 0, 1) * turned_by(offsets))

    def _probes(self, directions: FloatArray) -> ComplexArray:
        """By direction, axis and polarisation."""
        azimuth, elevation = angles(directions)
        tangents = np.stack([unit(azimuth + 90, 0), unit(azimuth, elevation + 90)])
        return np.asarray(np.einsum("pt,tdx->dxp", self._components, tangents))

    def sizes(self, directions: FloatArray) -> FloatArray:
        """Of the total field, by direction and element. NaN where a pattern has no data."""
        return np.asarray(np.linalg.norm(self._probed(directions, np.eye(3) * self._scale), axis=2))

    def _probed(self, directions: FloatArray, probes: ComplexArray | FloatArray) -> ComplexArray:
        """The field along each column of `probes`, by direction, element and column."""
        field = np.empty((len(directions), len(self._centres_wl), probes.shape[-1]), np.complex64)
        for sheet, axes, elements, columns in self._groups:
            field[:, elements] = (sheet.vectors(directions @ axes.T) @ (axes @ probes))[:, columns]
        return field


def _grouped(fields: Sequence[FarField], axes: FloatArray) -> list[_Group]:
    """A field that several elements share is kept once."""
    grids: dict[bytes, list[FarField]] = {}
    for field in dict.fromkeys(fields):
        grids.setdefault(field.grid, []).append(field)
    places: dict[FarField, tuple[Sheet, int]] = {}
    for alike in grids.values():
        sheet = Sheet(alike)
        places |= {field: (sheet, column) for column, field in enumerate(alike)}
    groups: dict[tuple[Sheet, bytes], _Group] = {}
    for n, field in enumerate(fields):
        sheet, column = places[field]
        group = groups.setdefault((sheet, axes[n].tobytes()), _Group(sheet, axes[n], [], []))
        group.elements.append(n)
        group.columns.append(column)
    return list(groups.values())
