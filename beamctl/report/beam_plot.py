"""A codebook's beams over their masks, with their codes and the search's convergence."""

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
from beamctl.report.canvas import BLUE, GREEN, GREY, ORANGE, RED, draw_mask, drawing, sample_of
from beamctl.report.curves import Cut, at_distance, cuts, depth_db
from beamctl.report.overlay import overlaid
from beamctl.storage.schema import composed

_STAGES = {"method": GREY, "descent": ORANGE, "rounding": BLUE, "walk": GREEN}
# A plot reaches 10 dB under the sidelobes that were achieved, unless they are lower than this.
_LOWEST_DRAWN_DB = -100
_OUTLINES = {"top": "black", "sidelobes": "white", "nulls": RED}


def plot(
    profile: Profile,
    codebook: Codebook,
    beams: str | Sequence[str] | None = None,
    *,
    overlay: bool = False,
) -> Figure:
    """The named beams, or up to eight of the codebook's, as `beamctl plot` draws them."""
    names = [beams] if isinstance(beams, str) else list(beams or sample_of(profile.beam_names))
    names = list(dict.fromkeys(map(composed, names)))
    for name in names:
        if name not in profile.masks or name not in codebook.beams:
            raise InputError(f"{profile.path}: {unknown('beam', name, codebook.beams)}")
    if overlay:
        return overlaid(profile, codebook, names)
    with drawing(12.5, (3.1 if profile.array.view.is_cut else 6.2) * len(names)) as figure:
        rows = figure.subfigures(len(names), 1, squeeze=False)[:, 0]
        for row, name in zip(rows, names, strict=True):
            _draw_beam(row, profile, name, codebook.beams[name])
    return figure


def _draw_beam(row: SubFigure, profile: Profile, name: str, beam: Beam) -> None:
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
    row.suptitle(title, x=0.01, ha="left", weight="bold", color="black" if figures.met else RED)
    planes = cuts(array, mask)
    if array.view.is_cut:
        grid = [[planes[0].plane, part, "search"] for part in ("attenuator", "phase")]
        axes = row.subplot_mosaic(grid, width_ratios=[2.4, 1.1, 1])  # type: ignore[arg-type]
    else:
        axes = row.subplot_mosaic(
            [
                ["map", "azimuth", "attenuator"],
                ["map", "azimuth", "phase"],
                ["map", "elevation", "search"],
                ["map", "elevation", "search"],
            ],
            width_ratios=[1.7, 1.4, 1],
        )
        worst = int(np.argmin([found.margin_db for found in by_frequency]))
        tuned = array.at_each_frequency[worst]
        _draw_map(axes["map"], tuned, mask, weights[worst], foot)
        _mark(axes["map"], tuned, weights[worst], band.judges[worst].worst_sidelobe(weights[worst]))
        if array.band:
            axes["map"].set_title(f"at {_frequency(profile, tuned)}, the band's worst", size=9)
    for cut in planes:
        draw_mask(axes[cut.plane], cut, foot)
        _draw_cut(axes[cut.plane], profile, array, cut, weights)
    _draw_codes(axes["attenuator"], axes["phase"], beam)
    _draw_convergence(axes["search"], beam)


def _verdict(figures: Figures, beam: Beam) -> str:
    told = [f"margin {figures.margin_db:+.2f} dB"] if np.isfinite(figures.margin_db) else []
    told += [f"sidelobes {figures.sidelobe_db:.2f} dB"] if np.isfinite(figures.sidelobe_db) else []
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
    axes.figure.colorbar(image, ax=axes, location="bottom", shrink=0.7, label="level (dB)")


def _mark(
    axes: Axes, array: ArrayModel, weights: ComplexArray, worst: tuple[float, float] | None
) -> None:
    if worst is not None:
        level = float(decibels(array.level(weights, unit(*worst)[None]))[0])
        label = f"worst sidelobe: {level:.1f} dB at {worst[0]:.1f}°, {worst[1]:.1f}°"
        ring = {"markersize": 11, "markeredgewidth": 2, "fillstyle": "none"}
        axes.plot(*worst, "o", color=RED, label=label, clip_on=False, **ring)  # type: ignore[arg-type]
        axes.legend(loc="lower center", fontsize=8)


def _draw_codes(upper: Axes, lower: Axes, beam: Beam) -> None:
    series = (
        {"amplitude": beam.amplitudes, "phase (°)": beam.phases_deg}
        if beam.amplitudes
        else {"attenuator code": beam.attenuator_codes, "phase code": beam.phase_codes}
    )
    for axes, (label, values) in zip((upper, lower), series.items(), strict=True):
        if not len(values := np.array(values)):
            axes.set_axis_off()
            continue
        size = 4 if len(values) < 70 else 1.5
        axes.plot(np.arange(len(values)) + 1, values, "o", color=BLUE, markersize=size)
        axes.set_ylabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=not beam.amplitudes))
        axes.grid(alpha=0.25)
    (lower if lower.axison else upper).set_xlabel("element")


def _draw_convergence(axes: Axes, beam: Beam) -> None:
    if not beam.convergence:
        axes.set_axis_off()
        return
    done = 0
    for stage, colour in _STAGES.items():
        if values := beam.convergence.get(stage):
            label = "descent (no codes)" if stage == "descent" else stage
            axes.plot(done + 1 + np.arange(len(values)), values, ".-", color=colour, label=label)
            done += len(values)
    axes.axhline(0, color=RED, linewidth=0.8)
    axes.set_yscale("symlog", linthresh=5)
    axes.set_yticks(
        [
            tick
            for tick in (-300, -100, -30, -10, -5, -2, 0, 2, 5, 10, 30)
            if axes.get_ylim()[0] <= tick <= axes.get_ylim()[1]
        ]
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="improvement, by stage", ylabel="margin less penalties (dB)")
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", fontsize=8)
