"""The elements' places on a flat drawing, from the side on which they do not hide each other."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from beamctl.array.types import FloatArray

# A view serves while its closest two elements keep this share of their true distance.
_LEAST_SHARE = 0.7
_FLAT_WL = 1e-3


@dataclass(frozen=True, eq=False)
class ElementView:
    name: str
    """"front", "above", "side", "unrolled", or "order" if the places are not known."""
    places_wl: FloatArray
    """Across and up. Across is +y where that shows, so it rises as azimuth does."""
    spacing_wl: float


def element_view(positions_wl: FloatArray) -> ElementView:
    x, y, z = positions_wl.T
    sides = {"front": (y, z), "above": (y, -x), "side": (x, z), "unrolled": (_along_arc(x, y), z)}
    # The front would hide the curve of a single row.
    if np.ptp(z) < _FLAT_WL < np.ptp(x):
        del sides["front"]
    places = {name: np.stack(side, axis=-1) for name, side in sides.items()}
    views = [ElementView(name, flat, _spacing(flat)) for name, flat in places.items()]
    enough = _LEAST_SHARE * _spacing(positions_wl)
    best = max(views, key=lambda view: min(view.spacing_wl, enough))
    if best.spacing_wl > _FLAT_WL:
        return best
    rows, columns = np.divmod(np.arange(len(x)), max(int(np.sqrt(len(x))), 16))
    return ElementView("order", np.stack([columns, -rows], axis=-1).astype(float), 1.0)


def _spacing(places: FloatArray) -> float:
    if len(places) == 1:
        return 1.0
    return float(np.min(np.asarray(KDTree(places).query(places, 2)[0])[:, 1]))


def _along_arc(x: FloatArray, y: FloatArray) -> FloatArray:
    """On the circle x² + y² = 2ax + 2by + c that fits best, from its point toward +x."""
    terms = np.stack([2 * x, 2 * y, np.ones_like(x)], axis=-1)
    a, b, _ = np.linalg.lstsq(terms, x**2 + y**2)[0]
    return np.asarray(np.arctan2(y - b, x - a) * np.hypot(x - a, y - b).mean())
