"""A measured cut, drawn over its prediction and its mask."""

from pathlib import Path

from beamctl.array.model import ArrayModel
from beamctl.array.types import FloatArray
from beamctl.masks.mask import Mask
from beamctl.report.canvas import BLUE, GREY, RED, add_title, canvas, draw_mask
from beamctl.report.curves import cuts, depth_db

# More readings than this would merge into a band if each had a dot.
_MOST_DOTS = 200


def draw_measured_cut(
    path: Path,
    title: str,
    array: ArrayModel,
    mask: Mask,
    azimuth_deg: FloatArray,
    measured_db: FloatArray,
    predicted_db: FloatArray,
) -> None:
    """The array's field of view is the cut."""
    turned = azimuth_deg - 360 * (azimuth_deg > 180.5) + 360 * (azimuth_deg < -180.5)
    order, dot = turned.argsort(), "." * (len(turned) <= _MOST_DOTS)
    with canvas(path, 8, 4.2) as figure:
        axes = figure.subplots()
        axes.plot(turned[order], predicted_db[order], "--", color=GREY, label="predicted")
        axes.plot(turned[order], measured_db[order], f"{dot}-", color=BLUE, ms=4, label="measured")
        draw_mask(axes, cuts(array, mask)[0], depth_db(mask, array))
        foot, top = axes.get_ylim()
        # A beam that points wrongly rises far over its reference level.
        highest = max(top, measured_db.max() + 1)
        axes.axhspan(top, highest, color=RED, alpha=0.1, linewidth=0)
        axes.set_ylim(foot, highest)
        add_title(figure, title)
        figure.legend(loc="outside lower center", ncols=2)
