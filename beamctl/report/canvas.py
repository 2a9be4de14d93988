"""What every plot has in common: its look, its mask, and how it is saved."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from beamctl.errors import InputError
from beamctl.report.curves import Cut
from beamctl.storage.atomic import write_atomically

BLUE, ORANGE, RED, GREY, GREEN = "#1f5fa8", "#e08214", "#c0392b", "#7f8c8d", "#27ae60"
MOST_BEAMS = 8
_FORMATS = ("png", "svg", "pdf")
# Around each chart and title. With Matplotlib's own, a title touches the labels next to it.
_PAD_INCHES = 0.09
# Of a title's bold type, with room for wider letters than the usual.
_LETTERS_PER_INCH = 10


def check_plot_name(path: Path) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf.")


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """A figure, sized in inches."""
    # A beam's name stays text, whatever dollar signs it holds.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        layout = ConstrainedLayoutEngine(h_pad=_PAD_INCHES, w_pad=_PAD_INCHES)
        yield Figure((width, height), dpi=110, layout=layout)


def add_title(figure: Figure | SubFigure, text: str, colour: str = "black") -> None:
    letters = int(_LETTERS_PER_INCH * figure.bbox.width / figure.dpi)
    figure.suptitle(textwrap.fill(text, letters), x=0.01, ha="left", weight="bold", color=colour)


def signed(value: float, form: str) -> str:
    """With a true minus sign, as on the axes."""
    return format(value, form).replace("-", "−")


@contextmanager
def canvas(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A `drawing` that is saved when the block ends."""
    check_plot_name(path)
    with drawing(width, height) as figure:
        yield figure
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    with matplotlib.rc_context({"font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=path.suffix[1:].lower())
    write_atomically(path, content.getvalue())


def draw_mask(axes: Axes, cut: Cut, foot_db: float) -> None:
    """Shades what the pattern must stay out of."""
    for limit, edge in ((cut.upper_db, 3.0), (cut.lower_db, foot_db)):
        axes.fill_between(cut.angle_deg, limit, edge, color=RED, alpha=0.1, linewidth=0)
        axes.plot(cut.angle_deg, limit, color=RED, linewidth=0.8)
    for lobe in cut.lobes:
        axes.plot(*lobe, "o", color="black", fillstyle="none", zorder=3)
    axes.set_xlabel(cut.label)
    axes.set(xlim=cut.angle_deg[[0, -1]], ylim=(foot_db, 3), ylabel="level (dB)")
    axes.grid(alpha=0.25)


def sample_of(names: list[str]) -> list[str]:
    """As many as fit on a page, spread evenly."""
    count = min(len(names), MOST_BEAMS)
    return [names[round(n * (len(names) - 1) / max(count - 1, 1))] for n in range(count)]
