"""Directions at which to test a mask: dense where lobes are narrow, and exactly on each edge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.array.directions import EDGE_DEG, Sector, angles, unit
from beamctl.array.elements import AnalyticElements, Elements
from beamctl.array.model import ArrayModel
from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.masks.mask import Mask
from beamctl.masks.outline import Angles, Outline, joined

# Ripple is held to hundredths of a dB and lobes inside a null are narrow, so both get more samples.
_TOP_AND_NULL_DENSITY = 2
# So do the first sidelobes, which a taper squeezes. This is how far they reach, in lobes.
_NARROW_LOBES = 1.2
# They get this many times the top's density. Fewer samples would miss their crests.
_NARROW_LOBE_DENSITY = 1.5
# Wider steps between the probes of the outline could miss a corner, and understate the aperture.
_PROBE_AZIMUTH_STEP_DEG, _PROBE_ELEVATION_STEP_DEG = 15, 30
# A floor under the aperture, for the elements' own patterns. Larger spends samples at endfire.
_LEAST_APERTURE_WL = 1.5
# The density is interpolated between this many angles. It changes slowly, so more add only time.
_DENSITY_NODES = 61
# Elevations need only the widest aperture over azimuth, which one node in this many will find.
_AZIMUTH_STRIDE = 5
# Larger patches would hold two crests, and smaller ones give several samples of one.
_PATCHES_PER_LOBE = 2
# The step around a ring, as a share of its radius. A peak between two of its samples hides 1%.
_RING_STEP = 0.3
# One number for a patch's three coordinates, none of which reaches 2¹⁹.
_PATCH_KEY = np.array([1, 1 << 20, 1 << 40])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Rings of equal elevation, each with the same samples across."""

    heights: FloatArray
    """The sine of each ring's elevation."""
    across: FloatArray
    """Azimuths in degrees, or with `in_sines` the y of each direction."""
    in_sines: bool

    @property
    def size(self) -> int:
        return len(self.heights) * len(self.across)

    def directions(self) -> FloatArray:
        """By ring and sample. Where a mesh of sines reaches past the horizon, x is NaN."""
        if not self.in_sines:
            return unit(self.across, np.degrees(np.arcsin(self.heights))[:, None])
        y, z = np.meshgrid(self.across, self.heights)
        ahead = 1 - y * y - z * z
        return np.stack([np.sqrt(np.where(ahead > 0, ahead, np.nan)), y, z], axis=-1)


@dataclass(frozen=True, eq=False)
class Directions:
    """The mask's centre comes first."""

    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    cells: IntArray
    """Each one's place in the mesh, or −1."""
    mesh: Mesh | None


class Sampler:
    """Spaces samples by the width of a lobe: λ over the aperture as seen from that direction."""

    def __init__(self, array: ArrayModel) -> None:
        self._view, self._lattice = array.view, array.elements.lattice
        positions, self._facing_deg = array.elements.positions_wl, _facing_deg(array.elements)
        # The outermost elements in a few directions are enough to measure the aperture.
        azimuths = np.arange(0, 360, _PROBE_AZIMUTH_STEP_DEG)
        elevations = np.arange(-90, 91, _PROBE_ELEVATION_STEP_DEG)
        probes = unit(*np.meshgrid(azimuths, elevations)).reshape(-1, 3)
        self._outline = positions[np.unique((probes @ positions.T).argmax(axis=1))]
        self._aperture_wl = float(np.ptp(probes @ self._outline.T, axis=1).max())
        # Toward endfire the aperture vanishes but the pattern still changes.
        self._least_wl = _LEAST_APERTURE_WL + np.sqrt(self._aperture_wl) / 2

    def step_deg(self, per_lobe: float) -> float:
        """The spacing of samples where lobes are narrowest."""
        return float(np.degrees(1 / (per_lobe * np.hypot(self._aperture_wl, self._least_wl))))

    def for_mask(self, mask: Mask, per_lobe: float, rings_deg: Sequence[float] = ()) -> Directions:
        """All over the view, and on cones of these radii around the mask's centre. On a lattice,
        most of them lie on a mesh."""
        view, dense = self._view, per_lobe * _TOP_AND_NULL_DENSITY
        mesh, cells = None, np.empty(0, int)
        if self._lattice is not None and self._lattice.is_upright and not view.is_cut:
            mesh, cells, meshed = self._meshed(mask, dense)
            # Of a round top only the rim matters, which is among the mask's edges.
            borders = [null.sector for null in mask.nulls] + [
                mask.top_sector
            ] * mask.top_sector.is_cut
            pieces = [
                piece
                for s in borders
                for side in s.sides()
                for piece in self._within_view(side, dense)
            ]
            pieces += [self._over(side, per_lobe) for side in view.sides()]
        else:
            meshed, pieces = (np.empty(0), np.empty(0)), self._in_rings(mask, per_lobe)
        for radius in rings_deg:
            pieces.append(Outline(radius).edge(mask.centre, view, radius * _RING_STEP))
        centre = np.array([mask.centre[0]], float), np.array([mask.centre[1]], float)
        azimuth, elevation = joined([centre, mask.edges(view, self.step_deg(dense)), *pieces])
        inside = view.contains(azimuth, elevation)
        azimuth, elevation = joined([(azimuth[inside], elevation[inside]), meshed])
        return Directions(azimuth, elevation, np.append(np.full(inside.sum(), -1), cells), mesh)

    def horizons(self, per_lobe: float, most: int) -> Angles:
        """Where an element of a curved array sets. The pattern has a cusp there, which samples
        beside it do not show. More than `most` are left out: so many cusps are each small."""
        around = np.concatenate(
            [self._facing_deg + turn for turn in (-450, -270, -90, 90, 270, 450)]
        )
        low, high = self._view.azimuth_deg
        around = around[(around > low) & (around < high)]
        heights = self._over(Sector((low, low), self._view.elevation_deg), per_lobe)[1]
        if len(self._facing_deg) < 2 or len(around) * len(heights) > most:
            around = around[:0]
        return np.repeat(around, len(heights)), np.tile(heights, len(around))

    def highest_of_each_lobe(self, directions: FloatArray, scores: FloatArray) -> IntArray:
        """Indices of the best sample in each patch of about half a lobe, the highest first."""
        order = np.argsort(-scores, kind="stable")
        patches = np.floor(directions[order] / np.radians(self.step_deg(_PATCHES_PER_LOBE)))
        keys = patches.astype(np.int64) @ _PATCH_KEY
        return order[np.sort(np.unique(keys, return_index=True)[1])]

    def _in_rings(self, mask: Mask, per_lobe: float) -> list[tuple[FloatArray, FloatArray]]:
        azimuth, elevation = self._over(self._view, per_lobe)
        outside, dense = (
            ~mask.top_sector.contains(azimuth, elevation),
            per_lobe * _TOP_AND_NULL_DENSITY,
        )
        pieces = [(azimuth[outside], elevation[outside])]
        for sector in (mask.top_sector, *(null.sector for null in mask.nulls)):
            pieces += self._within_view(sector, dense)
        if (start := mask.sidelobe_start) is not None:
            end, denser = self._past_narrow_lobes(start), _NARROW_LOBE_DENSITY * dense
            for azimuth, elevation in self._within_view(mask.surroundings(end), denser):
                narrow = _between(mask, start, end, (azimuth, elevation))
                pieces.append((azimuth[narrow], elevation[narrow]))
        return pieces

    def _meshed(
        self, mask: Mask, dense: float
    ) -> tuple[Mesh, IntArray, tuple[FloatArray, FloatArray]]:
        """Every second sample of a dense mesh, and all of them where lobes are narrow."""
        mesh = self._mesh(dense)
        azimuth, elevation = angles(mesh.directions())
        with np.errstate(invalid="ignore"):
            kept = mask.top_sector.contains(azimuth, elevation)
            for null in mask.nulls:
                kept |= null.sector.contains(azimuth, elevation)
            if (start := mask.sidelobe_start) is not None:
                end = self._past_narrow_lobes(start)
                near = mask.surroundings(end).contains(azimuth, elevation)
                kept[near] |= _between(mask, start, end, (azimuth[near], elevation[near]))
            kept[::2, ::2] = True
            kept &= self._view.contains(azimuth, elevation)
        rings, samples = kept.any(axis=1), kept.any(axis=0)
        used = Mesh(mesh.heights[rings], mesh.across[samples], mesh.in_sines)
        return used, np.flatnonzero(kept[rings][:, samples]), (azimuth[kept], elevation[kept])

    def _past_narrow_lobes(self, start: Outline) -> Outline:
        return start.scaled(1, self.step_deg(1 / _NARROW_LOBES))

    def _mesh(self, per_lobe: float) -> Mesh:
        view = self._view
        assert self._lattice is not None
        if self._lattice.is_flat and max(map(abs, view.azimuth_deg)) <= 90:
            counts = (self._seen_wl(np.eye(3)[axis]) * per_lobe // 2 + 1 for axis in (2, 1))
            heights, across = (np.linspace(-1, 1, 4 * int(count) + 1) for count in counts)
            return Mesh(heights, across, in_sines=True)
        around, upward = (
            np.linspace(*span, _DENSITY_NODES) for span in (view.azimuth_deg, view.elevation_deg)
        )
        seen = self._seen_wl(unit(around[::_AZIMUTH_STRIDE, None], upward + 90)).max(axis=0)
        heights = np.sin(np.radians(_spaced(upward, seen * per_lobe)))
        return Mesh(
            heights, _spaced(around, self._seen_wl(unit(around + 90, 0)) * per_lobe), in_sines=False
        )

    def _within_view(self, sector: Sector, per_lobe: float) -> list[tuple[FloatArray, FloatArray]]:
        (left, right), heights = sector.azimuth_deg, sector.elevation_deg
        turned = [Sector((left + turn, right + turn), heights) for turn in (-360, 0, 360)]
        return [self._over(part, per_lobe) for part in map(self._view.overlap, turned) if part]

    def _over(self, sector: Sector, per_lobe: float) -> tuple[FloatArray, FloatArray]:
        around = np.linspace(*sector.azimuth_deg, _DENSITY_NODES)
        upward = np.linspace(*sector.elevation_deg, _DENSITY_NODES)
        heights: FloatArray = upward[:1]
        if sector.spans_elevation:
            seen = self._seen_wl(unit(around[::_AZIMUTH_STRIDE, None], upward + 90)).max(axis=0)
            heights = _spaced(upward, seen * per_lobe)
        seen = self._seen_wl(unit(around + 90, 0))
        azimuth, ring = _in_rows(around, seen * per_lobe, np.cos(np.radians(heights)))
        return azimuth, heights[ring]

    def _seen_wl(self, tangents: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(np.ptp(tangents @ self._outline.T, axis=-1), self._least_wl))


def _facing_deg(elements: Elements) -> FloatArray:
    """The distinct azimuths of the upright elements that radiate nothing behind them."""
    if not isinstance(elements, AnalyticElements) or elements.exponent is None:
        return np.empty(0)
    azimuth, elevation = angles(elements.geometry.normals)
    return np.unique(azimuth[np.abs(elevation) < EDGE_DEG].round(6))


def _between(mask: Mask, inner: Outline, outer: Outline, directions: Angles) -> BoolArray:
    return (mask.past_deg(inner, *directions) > 0) & (mask.past_deg(outer, *directions) < 0)


def _spaced(nodes_deg: FloatArray, per_radian: FloatArray) -> FloatArray:
    """Angles from the first node to the last, at the given density."""
    return _in_rows(nodes_deg, per_radian, np.ones(1))[0]


def _in_rows(
    nodes_deg: FloatArray, per_radian: FloatArray, shares: FloatArray
) -> tuple[FloatArray, IntArray]:
    """A row of such angles for each share of that density, and the row of each angle."""
    steps = (per_radian[1:] + per_radian[:-1]) / 2 * np.radians(np.diff(nodes_deg))
    passed = np.concatenate([[0], np.cumsum(steps + 1e-9)])
    gaps = 2 * (passed[-1] * shares / 2 + 1).astype(int) * (nodes_deg[0] != nodes_deg[-1])
    row = np.repeat(np.arange(len(gaps)), gaps + 1)
    place = np.arange(len(row)) - (np.cumsum(gaps + 1) - gaps - 1)[row]
    return np.interp(passed[-1] * (place / np.maximum(gaps, 1)[row]), passed, nodes_deg), row
