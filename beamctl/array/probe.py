"""The path from each element to a measuring antenna."""

import numpy as np

from beamctl.array.directions import angles, between_deg, unit
from beamctl.array.elements import Elements
from beamctl.array.types import ComplexArray, FloatArray

# Each element needs one entry of a steering matrix, so the matrix is formed in small pieces.
_ELEMENTS_AT_ONCE = 64
# An element sees a near probe a little off the direction in which it stands, and so perhaps off the
# end or the plane of its tabulated cut. Its own pattern is taken to change little over this angle.
_MOST_PARALLAX_DEG = 10


def free_space(
    positions_wl: FloatArray, direction: FloatArray, distance_wl: float | None
) -> tuple[ComplexArray, FloatArray]:
    """By element: exp(−jk(d − R)) · R / d, and the direction u in which it sees the probe. The
    probe stands at a distance R from the origin and d from the element, or in the far field."""
    if distance_wl is None:
        plane_wave = np.exp(2j * np.pi * (positions_wl @ direction))
        return plane_wave, np.tile(direction, (len(positions_wl), 1))
    gaps = distance_wl * direction - positions_wl
    lengths = np.linalg.norm(gaps, axis=1)
    spherical_wave = np.exp(-2j * np.pi * (lengths - distance_wl)) * distance_wl / lengths
    return spherical_wave, gaps / lengths[:, None]


def probe_paths(
    elements: Elements, direction: FloatArray, distance_wl: float | None
) -> ComplexArray:
    """By element, what a probe receives at weight 1, but for a factor common to all.

    It is the element's own pattern f[n](u[n]) times its `free_space` path. The probe has the
    array's main polarisation.
    """
    if distance_wl is None:
        paths = elements.steering(direction[None])[:, 0].astype(complex)
    else:
        waves, towards = free_space(elements.positions_wl, direction, distance_wl)
        own = _own_patterns(elements, towards)
        in_the_cut = unit(angles(towards)[0], angles(direction)[1])
        for nearby in (in_the_cut, np.broadcast_to(direction, towards.shape)):
            is_near = between_deg(towards, nearby) <= _MOST_PARALLAX_DEG
            if (lacking := np.isnan(own) & is_near).any():
                own = np.where(lacking, _own_patterns(elements, nearby), own)
        paths = own * waves
    if len(paths) == 1 or not np.isfinite(paths).all():
        return np.asarray(paths[0])
    return np.asarray(np.linalg.svd(paths, full_matrices=False)[0][:, 0].conj() @ paths)


def _own_patterns(elements: Elements, towards: FloatArray) -> ComplexArray:
    """By polarisation and element, each in its own direction, without the plane wave's phase."""
    pieces = np.array_split(np.arange(len(towards)), 1 + len(towards) // _ELEMENTS_AT_ONCE)
    own = np.hstack([elements.steering(towards[n])[:, np.arange(len(n)), n] for n in pieces])
    return np.asarray(own * np.exp(-2j * np.pi * (towards * elements.positions_wl).sum(axis=1)))
