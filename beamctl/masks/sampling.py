"""Directions at which to test a mask: dense where lobes are narrow, and exactly on each edge."""

import numpy as np

from beamctl.array.directions import Sector, unit
from beamctl.array.model import ArrayModel
from beamctl.array.types import FloatArray
from beamctl.masks.mask import Mask, joined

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


class Sampler:
    """Spaces samples by the width of a lobe: λ over the aperture as seen from that direction."""

    def __init__(self, array: ArrayModel) -> None:
        self._view = array.view
        positions = array.elements.positions_wl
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

    def for_mask(self, mask: Mask, per_lobe: float) -> tuple[FloatArray, FloatArray]:
        """Azimuths and elevations all over the view. The mask's centre comes first."""
        view, dense = self._view, per_lobe * _TOP_AND_NULL_DENSITY
        azimuth, elevation = self._over(view, per_lobe)
        outside = ~mask.top_sector.contains(azimuth, elevation)
        pieces = [
            (np.array([mask.centre[0]], float), np.array([mask.centre[1]], float)),
            (azimuth[outside], elevation[outside]),
            mask.edges(view, self.step_deg(dense)),
        ]
        for sector in (mask.top_sector, *(null.sector for null in mask.nulls)):
            pieces += self._within_view(sector, dense)
        if np.isfinite(start := mask.sidelobes_from_deg):
            end = start + self.step_deg(1 / _NARROW_LOBES)
            denser = _NARROW_LOBE_DENSITY * dense
            for azimuth, elevation in self._within_view(mask.surroundings(end), denser):
                away = mask.away_deg(azimuth, elevation)
                narrow = (away > start) & (away < end)
                pieces.append((azimuth[narrow], elevation[narrow]))
        azimuth, elevation = joined(pieces)
        inside = view.contains(azimuth, elevation)
        return azimuth[inside], elevation[inside]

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
        rows = [_spaced(around, seen * per_lobe * np.cos(np.radians(up))) for up in heights]
        return np.concatenate(rows), np.repeat(heights, [len(row) for row in rows])

    def _seen_wl(self, tangents: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(np.ptp(tangents @ self._outline.T, axis=-1), self._least_wl))


def _spaced(nodes_deg: FloatArray, per_radian: FloatArray) -> FloatArray:
    """Angles from the first node to the last, at the given density."""
    if nodes_deg[0] == nodes_deg[-1]:
        return nodes_deg[:1]
    steps = (per_radian[1:] + per_radian[:-1]) / 2 * np.radians(np.diff(nodes_deg))
    passed = np.concatenate([[0], np.cumsum(steps + 1e-9)])
    count = 2 * int(passed[-1] / 2 + 1) + 1
    return np.interp(np.linspace(0, passed[-1], count), passed, nodes_deg)
