"""The path from each element to a measuring antenna."""

import numpy as np

from beamctl.array.elements import Elements
from beamctl.array.types import ComplexArray, FloatArray


def probe_paths(
    elements: Elements, direction: FloatArray, distance_wl: float | None
) -> ComplexArray:
    """By element, what a probe receives at weight 1, but for a factor common to all.

    At a distance R from the origin it is f[n](u[n]) · exp(−jk(d[n] − R)) · R / d[n], where d[n]
    and u[n] lead from element n to the probe. The probe has the array's main polarisation.
    """
    if distance_wl is None:
        paths = elements.steering(direction[None])[:, 0].astype(complex)
    else:
        gaps = distance_wl * direction - elements.positions_wl
        lengths = np.linalg.norm(gaps, axis=1)
        towards = gaps / lengths[:, None]
        own = np.stack([elements.steering(u[None])[:, 0, n] for n, u in enumerate(towards)], 1)
        # The steering vector holds a plane wave's phase, which the spherical one replaces.
        turns = lengths - distance_wl + (towards * elements.positions_wl).sum(axis=1)
        paths = own * np.exp(-2j * np.pi * turns) * distance_wl / lengths
    if len(paths) == 1 or not np.isfinite(paths).all():
        return np.asarray(paths[0])
    return np.asarray(np.linalg.svd(paths, full_matrices=False)[0][:, 0].conj() @ paths)
