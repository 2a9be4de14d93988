"""The picture of an array: its elements' places and patterns, and its parts by code."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beamctl.array.directions import Sector, unit
from beamctl.array.model import decibels
from beamctl.report.array_summary import ArraySummary, phases_deg
from beamctl.report.canvas import BLUE, GREY, ORANGE, RED, add_title, canvas

# More numbers or curves than this hide each other.
_MOST_SHOWN = 32
_CUT_POINTS, _FOOT_DB = 361, -30
# In dB or degrees. A part that is flat would otherwise get an axis of hundredths.
_LEAST_SPAN = 2


def plot_array(path: Path, summary: ArraySummary) -> None:
    layout = [["above"] * 2 + ["front"] * 2 + ["patterns"] * 2]
    layout += [[f"{name} gain"] * 3 + [f"{name} phase"] * 3 for name in summary.parts]
    with canvas(path, 12, 4.4 + 2.6 * len(summary.parts)) as figure:
        ratios = [4, *[2.2] * len(summary.parts)]
        axes = figure.subplot_mosaic(layout, height_ratios=ratios)  # type: ignore[arg-type]
        add_title(figure, summary.profile.name)
        _draw_places(axes["above"], summary, "From above", (1, 0))
        _draw_places(axes["front"], summary, "From the front", (1, 2))
        # Seen from above with +x ahead, +y is on the left.
        axes["above"].invert_xaxis()
        if axes["above"].get_legend_handles_labels()[0]:
            axes["above"].legend(loc="lower center", ncols=3)
        _draw_patterns(axes["patterns"], summary)
        for name, gains in summary.parts.items():
            title, shown = name.replace("_", " ").capitalize(), gains[_spread(len(gains))]
            level_db = np.where(shown != 0, decibels(np.abs(shown)), np.nan)
            _draw_codes(axes[f"{name} gain"], level_db, title, "gain (dB)")
            _draw_codes(axes[f"{name} phase"], phases_deg(shown), title, "phase from code 0 (°)")


def _spread(count: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, _MOST_SHOWN).round().astype(int).tolist()))


def _draw_places(axes: Axes, summary: ArraySummary, title: str, shown: tuple[int, int]) -> None:
    array = summary.profile.array
    places = array.elements.positions_wl[:, shown]
    length = max(np.ptp(array.elements.positions_wl, axis=0).max(), 1) / 8
    arrows = (
        ("normal", summary.profile.normals, GREY, 1.0),
        ("peak", summary.peak_directions, ORANGE, 0.7),
    )
    for label, directions, colour, share in arrows:
        if directions is not None:
            ends = places + share * length * directions[:, shown]
            lines = np.stack([places, ends, np.nan * ends], axis=1).reshape(-1, 2)
            axes.plot(*lines.T, color=colour, linewidth=1.7 - share, label=label)
    axes.scatter(places[:, 0], places[:, 1], s=min(20, 2000 / array.count), color=BLUE, zorder=3)
    if array.failed:
        axes.scatter(*places[list(array.failed)].T, marker="x", color=RED, zorder=4, label="failed")
    numbered = range(array.count) if array.count <= _MOST_SHOWN else (0, array.count - 1)
    # Of elements that hide each other, the first is named.
    for place, n in {tuple(places[n].round(2)): n for n in reversed(numbered)}.items():
        # From above, the normals are in the way of a number over its element.
        is_over = n and array.count > _MOST_SHOWN and shown[1] == 2
        offset = 0, 5 if is_over else -11
        axes.annotate(str(n + 1), place, offset, textcoords="offset points", ha="center", size=7)
    across, up = (f"{'xyz'[axis]} (wavelengths)" for axis in shown)
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.margins(0.12)
    axes.locator_params(nbins=6)
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.25)


def _draw_patterns(axes: Axes, summary: ArraySummary) -> None:
    array = summary.profile.array
    view, is_level = array.view, array.view.spans_azimuth
    held = float(np.clip(0, *(view.elevation_deg if is_level else view.azimuth_deg)))
    cut = Sector(view.azimuth_deg, (held, held)) if is_level else view
    azimuth, elevation = cut.grid(_CUT_POINTS)
    fields = array.elements.steering(unit(azimuth, elevation))[..., _spread(array.count)]
    level_db = decibels(np.linalg.norm(fields, axis=0))
    axes.plot(azimuth if is_level else elevation, level_db, color=BLUE, alpha=0.5, linewidth=0.8)
    swept, other = ("azimuth", "elevation") if is_level else ("elevation", "azimuth")
    axes.set(
        title="Each element's pattern",
        ylabel="level (dB)",
        ylim=(_FOOT_DB, max(3, level_db.max() + 1)),
    )
    axes.set_xlabel(f"{swept} (°), at {other} {held:g}°")
    axes.margins(x=0)
    axes.grid(alpha=0.25)


def _draw_codes(axes: Axes, values: np.ndarray, title: str, label: str) -> None:
    axes.plot(
        values.T.round(6),
        ".-",
        color=BLUE,
        alpha=1 if len(values) == 1 else 0.5,
        linewidth=0.8,
        markersize=3,
    )
    axes.set(title=title, xlabel="code", ylabel=label)
    low, high = axes.get_ylim()
    room = max(_LEAST_SPAN - (high - low), 0) / 2
    axes.set_ylim(low - room, high + room)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
