"""Whether the elements' positions can be in the unit and the axes in which they were read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.profile.array_schema import ArrayTable

# Positions that differ by less than these lie at one height, and on one line.
LEVEL_WL, _DEEP_WL = 1e-6, 0.2
# Half a wavelength, read in a unit that is 10 times too small or 39 times too large (inches as
# metres), lies beyond these.
CLOSEST_WL, FARTHEST_WL = 0.06, 15
# Enough elements to tell a layout's spacing and shape.
_MOST_SAMPLED = 64
# An element is inside a layout if its nearest neighbours leave no wider gap around it. On a curve
# they leave about half a turn.
_NEIGHBOURS, _WIDEST_GAP = 8, np.radians(120)
# A panel of 3 × 3 has this share of its elements inside.
_INSIDE_SHARE = 0.11


def check_spacing(path: Path, positions_wl: FloatArray) -> Iterator[str]:
    """Of positions from a file. Two polarisations may share a place."""
    if (spacing := spacing_of(positions_wl)) is None:
        if len(positions_wl) > 1:
            yield f"{path}: gives all elements the same place. Give their places as array.geometry."
    elif not CLOSEST_WL <= spacing <= FARTHEST_WL:
        yield (
            f"{path}: its elements stand {spacing:.3g} wavelengths apart. Check the unit of its "
            "lengths, and frequency_hz. If that is meant, give the places as positions_wl in "
            "array.geometry."
        )


def spacing_of(positions: FloatArray) -> float | None:
    """From a place to the nearest other, as the median. None where there is only one."""
    if len(places := np.unique(positions, axis=0)) < 2:
        return None
    return float(np.median(np.linalg.norm(_to_neighbours(places)[:, 0], axis=1)))


def check_axes(profile: Path, array: ArrayTable, positions_wl: FloatArray) -> Iterator[str]:
    """Of elements that all face +x. Drawings and solvers mostly have an array face +z."""
    depth, width, height = np.ptp(positions_wl, axis=0)
    if array.elevation_range_deg is None and height <= LEVEL_WL and _fills_a_plane(positions_wl):
        mend = "give its rows as z" if array.geometry else 'give boresight = "+z" and its up'
        yield (
            f"{profile}: array: its rows lie behind each other in the x-y plane, so the boresight "
            f"runs along its edge and only elevation 0° is judged. If it faces +z, {mend}. If that "
            "cut is meant, give elevation_range_deg = [0, 0]."
        )
    # A line of isotropic elements or dipoles may well fire along itself.
    has_a_face = height > _DEEP_WL or bool(array.element and array.element.exponent)
    if array.azimuth_range_deg is None and has_a_face and width <= LEVEL_WL and depth > _DEEP_WL:
        mend = "give its columns as y" if array.geometry else "give its boresight and up"
        yield (
            f"{profile}: array: its columns stand behind each other along x, so the boresight "
            f"runs along its edge. If it radiates broadside, {mend}. If end-fire is meant, give "
            "azimuth_range_deg."
        )


def _fills_a_plane(positions_wl: FloatArray) -> bool:
    """Unlike a ring or an arc, on which at most two share an x or a y, and none is inside."""
    places = np.unique(positions_wl[:, :2].round(2) + 0.0, axis=0)
    if np.linalg.svd(places - places.mean(axis=0), compute_uv=False)[-1] <= _DEEP_WL:
        return False
    rows = (np.unique(along, return_counts=True)[1] for along in places.T)
    if any(np.mean(counts > 2) > 0.5 and len(counts) > 1 for counts in rows):
        return True
    x, y = _to_neighbours(places).T
    around = np.sort(np.arctan2(y, x), axis=0)
    gaps = np.diff(around, axis=0, append=around[:1] + 2 * np.pi).max(axis=0)
    return bool(np.mean(gaps < _WIDEST_GAP) >= _INSIDE_SHARE)


def _to_neighbours(places: FloatArray) -> FloatArray:
    """The steps from some of the places to those nearest them, by place, neighbour and axis."""
    picked = np.unique(np.linspace(0, len(places) - 1, _MOST_SAMPLED).astype(int))
    steps = places - places[picked, None]
    order = np.linalg.norm(steps, axis=2).argsort(axis=1)[:, 1 : 1 + _NEIGHBOURS]
    return np.take_along_axis(steps, order[..., None], axis=1)
