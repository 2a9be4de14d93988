"""A pattern in a few lines of plain text."""

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.types import ComplexArray
from beamctl.masks.judge import Judge
from beamctl.masks.mask import Mask
from beamctl.report.curves import cuts

_COLUMNS, _STEP_DB, _FOOT_DB = 67, 5, -35


def sketch(array: ArrayModel, mask: Mask, weights: ComplexArray) -> str:
    """The first cut, with # for the pattern and - for the sidelobe limit."""
    array = array.at(mask.distance_wl)
    cut = cuts(array, mask)[0]
    level = cut.level_db(array, weights, Judge(array, mask).reference_db(weights))
    starts = np.linspace(0, len(level), _COLUMNS, endpoint=False).astype(int)
    heights, limits = (np.maximum.reduceat(x, starts) for x in (level, cut.upper_db))
    lines = []
    for row in range(0, _FOOT_DB - 1, -_STEP_DB):
        at_limit = (np.abs(limits - row) < _STEP_DB / 2) & (limits < 0)
        # A row stands for the levels above it, but for the top one.
        marks = np.where(heights > min(row, -1), "#", np.where(at_limit, "-", " "))
        lines.append(f"  {row:>3} dB |{''.join(marks)}".rstrip())
    left, right = (f"{angle:g}°" for angle in cut.angle_deg[[0, -1]])
    return "\n".join([*lines, f"{'':10}{left:<6}{cut.plane:^{_COLUMNS - 12}}{right:>6}"])
