"""A codebook's beams over their masks, with their codes."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError, unknown
from beamctl.masks.judge import BandJudge, Figures, worst_of
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.profile.codebook import Beam, Codebook
from beamctl.profile.profile import Profile
from beamctl.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    add_title,
    draw_mask,
    drawing,
    sample_of,
    signed,
)
from beamctl.report.curves import Cut, at_distance, cuts, depth_db
from beamctl.report.overlay import overlaid
from beamctl.storage.schema import composed

_STAGES = ("method", "descent", "rounding", "walk")
# A search starts with broken limits, whose price would flatten the last decibels of its chart.
_CONVERGENCE_SPAN_DB = 20
# A plot reaches 10 dB under the sidelobes that were achieved, unless they are lower than this.
_LOWEST_DRAWN_DB = -100
_OUTLINES = {"top": "black", "sidelobes": "white", "nulls": RED}


def plot(
    profile: Profile,
    codebook: Codebook,
    beams: str | Sequence[str] | None = None,
    *,
    overlay: bool = False,
    convergence: bool = False,
) -> Figure:
    """A Matplotlib `Figure` of the named beams, or of up to eight of the codebook's.

    `overlay` lays them over each other, and `convergence` adds the search's progress.
    """
    names = [beams] if isinstance(beams, str) else list(beams or sample_of(profile.beam_names))
    names = list(dict.fromkeys(map(composed, names)))
    for name in names:
        if name not in profile.masks or name not in codebook.beams:
            raise InputError(f"{profile.path}: {unknown('beam', name, codebook.beams)}")
    if overlay and convergence:
        raise InputError("An overlay has no convergence chart. Ask for one or the other.")
    if overlay:
        return overlaid(profile, codebook, names)
    with drawing(12.5, (3.6 if profile.array.view.is_cut else 6.2) * len(names)) as figure:
        rows = figure.subfigures(len(names), 1, squeeze=False)[:, 0]
        for row, name in zip(rows, names, strict=True):
            _draw_beam(row, profile, name, codebook.beams[name], convergence)
    return figure


def _draw_beam(row: SubFigure, profile: Profile, name: str, beam: Beam, convergence: bool) -> None:
    mask, weights = profile.masks[name], beam.band_weights(profile)
    array = profile.array.at(mask.distance_wl)
    band = BandJudge(array, mask)
    by_frequency, foot = band.by_frequency(weights), depth_db(mask, array)
    figures = worst_of(by_frequency)
    if figures.sidelobe_db > _LOWEST_DRAWN_DB:
        foot = min(foot, 10 * np.floor(figures.sidelobe_db / 10 - 1))
    references = [judge.reference_db(w) for judge, w in zip(band.judges, weights, strict=True)]
    weights = weights / 10 ** (np.array(references)[:, None] / 20)
    title = f"{profile.name}, {name}{at_distance(profile, mask)}: {_verdict(figures, beam)}"
    add_title(row, title, "black" if figures.met else RED)
    planes, codes = cuts(array, mask), _codes(profile, beam)
    # Two rows: the cuts, the codes, and any chart that takes both.
    columns: list[list[str]] = [[cut.plane for cut in planes], list(codes)]
    widths = [2.4, 1.1] if array.view.is_cut else [1.7, 1.4, 1]
    if not array.view.is_cut:
        columns.insert(0, ["map"])
    if convergence:
        columns, widths = [*columns, ["search"]], [*widths, 1]
    grid = [[column[n] for column in columns] for n in (0, -1)]
    axes = row.subplot_mosaic(grid, width_ratios=widths)  # type: ignore[arg-type]
    if not array.view.is_cut:
        worst = int(np.argmin([found.margin_db for found in by_frequency]))
        tuned = array.at_each_frequency[worst]
        _draw_map(axes["map"], tuned, mask, weights[worst], foot)
        _mark(axes["map"], tuned, weights[worst], band.judges[worst].worst_sidelobe(weights[worst]))
        if array.band:
            axes["map"].set_title(f"at {_frequency(profile, tuned)}, the band's worst", size=9)
    for cut in planes:
        draw_mask(axes[cut.plane], cut, foot)
        _draw_cut(axes[cut.plane], profile, array, cut, weights)
    for label, (values, highest) in codes.items():
        _draw_codes(axes[label], label, values, highest)
    axes[list(codes)[-1]].set_xlabel("element")
    if convergence:
        _draw_convergence(axes["search"], beam)


def _verdict(figures: Figures, beam: Beam) -> str:
    levels = [("margin", figures.margin_db, "+.2f"), ("sidelobes", figures.sidelobe_db, ".2f")]
    told = [f"{name} {signed(db, form)} dB" for name, db, form in levels if np.isfinite(db)]
    if figures.pointing_error_deg is None:
        told.append(f"ripple {figures.ripple_db:.2f} dB")
    else:
        told.append(f"pointing error {figures.pointing_error_deg:.2f}°")
    told.append(f"loss {figures.loss_db:.2f} dB")
    told += [] if beam.yield_share is None else [f"yield {beam.yield_share:.0%}"]
    text = ", ".join(told)
    return f"{'met' if figures.met else 'NOT MET'}. {text[0].upper()}{text[1:]}"


def _frequency(profile: Profile, tuned: ArrayModel) -> str:
    return f"{profile.file.array.frequency_hz * (1 + tuned.detuning) / 1e9:.5g} GHz"


def _draw_cut(
    axes: Axes, profile: Profile, array: ArrayModel, cut: Cut, weights: ComplexArray
) -> None:
    """At the centre frequency, and at the band's edges."""
    arrays = array.at_each_frequency
    curves = [(1, ORANGE, 0.8), (-1, GREEN, 0.8)] if profile.array.band else []
    for index, colour, width in [*curves, (0, BLUE, 1.5)]:
        level, label = (
            cut.level_db(arrays[index], weights[index], 0),
            _frequency(profile, arrays[index]),
        )
        axes.plot(cut.angle_deg, level, color=colour, linewidth=width, label=label)
    if curves:
        axes.legend(loc="upper right", fontsize=8)


def _draw_map(
    axes: Axes, array: ArrayModel, mask: Mask, weights: ComplexArray, foot_db: float
) -> None:
    view, count = array.view, int(np.clip(180 / Sampler(array).step_deg(6), 181, 601))
    level = decibels(array.level(weights, unit(*view.grid(count)))).reshape(count, count)
    extent = (*view.azimuth_deg, *view.elevation_deg)
    image = axes.imshow(level, origin="lower", extent=extent, aspect="auto", vmin=foot_db, vmax=0)
    for name, curves in mask.outlines().items():
        for (azimuth, elevation), turn in product(curves, (-360, 0, 360)):
            axes.plot(azimuth + turn, elevation, color=_OUTLINES[name], linewidth=1)
    axes.set(xlabel="azimuth (°)", ylabel="elevation (°)")
    axes.set(xlim=view.azimuth_deg, ylim=view.elevation_deg)
    axes.figure.colorbar(
        image, ax=axes, location="bottom", shrink=0.7, pad=0.01, label="level (dB)"
    )


def _mark(
    axes: Axes, array: ArrayModel, weights: ComplexArray, worst: tuple[float, float] | None
) -> None:
    if worst is not None:
        level = float(decibels(array.level(weights, unit(*worst)[None]))[0])
        label = f"worst sidelobe: {level:.1f} dB at {worst[0]:.1f}°, {worst[1]:.1f}°"
        label = label.replace("-", "−")
        ring = {"markersize": 11, "markeredgewidth": 2, "fillstyle": "none"}
        axes.plot(*worst, "o", color=RED, label=label, clip_on=False, **ring)  # type: ignore[arg-type]
        axes.legend(loc="lower center", fontsize=8)


def _codes(profile: Profile, beam: Beam) -> dict[str, tuple[Sequence[float], int | None]]:
    """By label, each element's value, and the highest code that the part has."""
    if beam.amplitudes:
        return {"amplitude": (beam.amplitudes, None), "phase (°)": (beam.phases_deg, None)}
    parts = {
        "attenuator code": (beam.attenuator_codes, profile.array.parts.attenuator),
        "phase code": (beam.phase_codes, profile.array.parts.phase_shifter),
    }
    return {label: (codes, gains.shape[1] - 1) for label, (codes, gains) in parts.items() if codes}


def _draw_codes(axes: Axes, label: str, values: Sequence[float], highest: int | None) -> None:
    size = 4 if len(values) < 70 else 1.5
    axes.plot(np.arange(len(values)) + 1, values, "o", color=BLUE, markersize=size)
    axes.set_ylabel(label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if highest:
        axes.set_ylim(-0.06 * highest, 1.06 * highest)
        axes.set_yticks(sorted({0, (highest + 1) // 2, highest}))
    axes.grid(alpha=0.25)


def _draw_convergence(axes: Axes, beam: Beam) -> None:
    """The best so far. The descent's weights are no codes, so only a study without codes has it."""
    stages = [stage for stage in _STAGES if stage != "descent" or beam.amplitudes]
    found = [db for stage in stages for db in beam.convergence.get(stage, [])]
    if not found:
        axes.text(0.5, 0.5, "No search is recorded.", ha="center", color=GREY)
        axes.set_axis_off()
        return
    best = np.unique(np.maximum.accumulate(found))
    axes.plot(np.arange(len(best)) + 1, best, ".-", color=BLUE, label="best so far")
    axes.axhline(0, color=RED, linewidth=0.8, label="the mask")
    if beam.bound_db is not None:
        axes.axhline(beam.bound_db, color=GREY, linestyle="--", label="the bound")
    foot, top = (
        min(max(best[0], best[-1] - _CONVERGENCE_SPAN_DB), 0),
        max(best[-1], beam.bound_db or 0, 0),
    )
    axes.set(xlim=(0.5, len(best) + 0.5), ylim=(foot - 1, top + 1))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.set(xlabel="improvement", ylabel="margin, less any broken limit (dB)")
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
