"""The path from each element to a measuring antenna."""

import numpy as np

from beamctl.array.elements import Elements
from beamctl.array.types import ComplexArray, FloatArray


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
    array's main polarisation. Without a distance, the elements are taken as they are.
    """
    seen = elements if distance_wl is None else elements.at(distance_wl)
    paths = seen.steering(direction[None])[:, 0].astype(complex)
    if len(paths) == 1 or not np.isfinite(paths).all():
        return np.asarray(paths[0])
    return np.asarray(np.linalg.svd(paths, full_matrices=False)[0][:, 0].conj() @ paths)
