"""Whether the default field of view looks where the elements face."""

from collections.abc import Iterator

import numpy as np

from beamctl.array.directions import Sector, angles, unit
from beamctl.array.types import FloatArray
from beamctl.profile.array_schema import ArrayTable

# An element that faces this far from +x has about half of its main lobe beyond ±90°.
_ASIDE_DEG = 80
# One that faces this far up or down has its main lobe off the horizon.
_UPWARD_DEG = 50


def check_view(where: str, table: ArrayTable, view: Sector, facing: FloatArray) -> Iterator[str]:
    """`facing` has each element's direction, or NaN where it has none, as a dipole has none."""
    azimuth, elevation = angles(facing.round(9) + 0.0)
    mends, astray = [], np.zeros(len(facing), bool)
    if table.azimuth_range_deg is None and not view.contains(180, view.elevation_deg[0]):
        astray = facing[:, 0] < unit(_ASIDE_DEG, 0)[0]
        mends += ["azimuth_range_deg = [-180, 180]"] * bool(astray.any())
    is_steep = np.abs(elevation) > _UPWARD_DEG
    if table.elevation_range_deg is None and not view.spans_elevation and is_steep.any():
        mends.append("elevation_range_deg = [-90, 90]")
        astray |= is_steep
    for n in np.flatnonzero(astray)[:1]:
        yield (
            f"{where}: element {n + 1} faces azimuth {azimuth[n]:z.0f}°, elevation "
            f"{elevation[n]:z.0f}°, but beams are judged only in the default field of view "
            f"({view}). Give {' and '.join(mends)}, or the range that is meant."
        )
