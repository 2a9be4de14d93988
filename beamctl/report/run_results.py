"""A sweep's or a tune's readings as CSV, with a plot beside it."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beamctl.report.canvas import BLUE, GREEN, GREY, add_title, canvas, signed
from beamctl.report.spreadsheet import as_text
from beamctl.storage.atomic import write_atomically

Points = Sequence[Mapping[str, Any]]
_COLUMNS = "beam", "azimuth_deg", "elevation_deg", "level_db", "phase_deg", "predicted_db"
_MOST_LABELS = 30
# A line through fewer readings would claim to know the levels between them.
_LEAST_FOR_A_CURVE = 5
# A prediction's nulls would otherwise stretch the axis far under anything that was read.
_ROOM_DB = 5


def write_sweep(path: Path, points: Points) -> None:
    columns = [key for key in _COLUMNS if key in points[0]]
    rows = ([as_text(point["beam"]), *(point[key] for key in columns[1:])] for point in points)
    _write_csv(path, columns, rows)
    levels = np.array([point["level_db"] for point in points])
    angles = {key: np.unique([point[key] for point in points]) for key in _COLUMNS[1:3]}
    moving = [key for key, values in angles.items() if len(values) > 1]
    is_grid = np.prod([len(values) for values in angles.values()]) == len(points)
    with canvas(path.with_suffix(".png"), 8, 4.2) as figure:
        axes = figure.subplots()
        best = points[int(levels.argmax())]
        add_title(
            figure, f"The strongest is {best['beam']}, with {signed(levels.max(), 'z.1f')} dB"
        )
        if not (is_grid and moving) or len(points) < _LEAST_FOR_A_CURVE:
            _draw_beams(axes, points)
        elif len(moving) == 1:
            _draw_cut(axes, sorted(points, key=lambda point: point[moving[0]]), moving[0])
        else:
            order = np.lexsort([[point[key] for point in points] for key in angles])
            grid = levels[order].reshape(len(angles["elevation_deg"]), -1)
            figure.colorbar(axes.pcolormesh(*angles.values(), grid), label="level (dB)")
            axes.set(xlabel="azimuth (°)", ylabel="elevation (°)")


def write_tune(path: Path, reply: Mapping[str, Any]) -> None:
    levels = reply["levels_db"]
    _write_csv(path, ["reading", "level_db"], enumerate(levels, 1))
    with canvas(path.with_suffix(".png"), 8, 4.2) as figure:
        axes = figure.subplots()
        before, after = (signed(reply[key], "z.1f") for key in ("before_db", "after_db"))
        add_title(figure, f"From {before} dB to {after} dB, in {len(levels):,} readings")
        axes.plot(range(1, len(levels) + 1), levels, ".", color=BLUE, ms=3, label="readings")
        for key, colour in (("before", GREY), ("after", GREEN)):
            axes.axhline(reply[f"{key}_db"], color=colour, linestyle="--", label=key)
        axes.set(xlabel="reading", ylabel="level (dB)")
        axes.grid(alpha=0.25)
        figure.legend(loc="outside lower center", ncols=3)


def _draw_cut(axes: Axes, points: Points, key: str) -> None:
    angles, levels = ([point[each] for point in points] for each in (key, "level_db"))
    if "predicted_db" in points[0]:
        predicted = [point["predicted_db"] for point in points]
        axes.plot(angles, predicted, "--", color=GREY, label="predicted for one source")
    axes.plot(angles, levels, ".-", color=BLUE, ms=4, label="measured")
    axes.set(xlabel=f"the beam's {key.removesuffix('_deg')} (°)", ylabel="level (dB)")
    axes.set_ylim(min(levels) - _ROOM_DB, max(levels) + _ROOM_DB)
    axes.grid(alpha=0.25)
    axes.figure.legend(loc="outside lower center", ncols=2)


def _draw_beams(axes: Axes, points: Points) -> None:
    axes.plot([point["level_db"] for point in points], "o", color=BLUE)
    places = range(0, len(points), 1 + len(points) // _MOST_LABELS)
    axes.set_xticks(places, [points[place]["beam"] for place in places], rotation=45, ha="right")
    axes.set(xlim=(-0.5, len(points) - 0.5), ylabel="level (dB)")
    axes.grid(alpha=0.25)


def _write_csv(path: Path, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([headings, *rows])
    write_atomically(path, text.getvalue())
