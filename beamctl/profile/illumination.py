"""From the profile's `feed` to a surface that is lit by it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamctl.array.elements import Elements
from beamctl.array.feed import FedElements, fed
from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.profile.array_schema import FeedTable
from beamctl.profile.band import Band

# No horn fits closer to an element than this.
_NEAREST_WL = 0.01
# Further away, a double no longer holds the phase of the path.
_FARTHEST_WL = 1e9


def illuminated(
    profile: Path,
    table: FeedTable,
    band: Band,
    elements: Sequence[Elements],
    normals: FloatArray | None,
) -> list[FedElements]:
    """The elements at each frequency of the band, lit by the horn."""
    where = f"{profile}: array.feed"
    per_metre = band.centre_hz / LIGHT_M_S
    horn_wl = np.array(table.position_wl or [x * per_metre for x in table.position_m or ()])
    if not np.abs(horn_wl).max() < _FARTHEST_WL:
        raise InputError(f"{where}: is over {_FARTHEST_WL:g} wavelengths away. Check the units.")
    to_horn = horn_wl - elements[0].positions_wl
    distances = np.linalg.norm(to_horn, axis=1)
    if np.linalg.norm(horn_wl) < _NEAREST_WL:
        raise InputError(
            f"{where}: stands at the origin, at which it is aimed. Move it in front of the "
            "surface, which faces +x."
        )
    if distances.min() < _NEAREST_WL:
        raise InputError(
            f"{where}: stands on element {distances.argmin() + 1}. Move it in front of the surface."
        )
    in_front = to_horn[:, 0] if normals is None else (to_horn * normals).sum(axis=1)
    if (in_front < _NEAREST_WL).all():
        raise InputError(
            f"{where}: is behind the surface or in its plane, so no element faces it. The "
            "position is [x, y, z], and the surface faces +x."
        )
    lit = [
        fed(each, horn_wl * ratio, table.exponent)
        for each, ratio in zip(elements, band.ratios, strict=True)
    ]
    if not all(np.isfinite(each.illumination).all() for each in lit):
        raise InputError(f"{where}: the patterns do not cover the directions toward it.")
    if not all(each.illumination.any() for each in lit):
        raise InputError(
            f"{where}: lights no element. It is aimed at the origin, so centre the surface there."
        )
    return lit
