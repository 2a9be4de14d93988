"""A codebook's beams over their masks, with their codes and the search's convergence."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray
from beamctl.masks.judge import Judge
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.profile.codebook import Beam, Codebook
from beamctl.profile.profile import Profile
from beamctl.report.canvas import BLUE, GREY, ORANGE, RED, canvas, draw_mask
from beamctl.report.curves import cuts, depth_db

_STAGES = {"method": GREY, "descent": ORANGE, "rounding": BLUE, "walk": "#27ae60"}


def plot_beams(profile: Profile, codebook: Codebook, names: list[str], path: Path) -> None:
    height = 3.1 if profile.array.view.is_cut else 6.2
    with canvas(path, 12.5, height * len(names)) as figure:
        rows = figure.subfigures(len(names), 1, squeeze=False)[:, 0]
        for row, name in zip(rows, names, strict=True):
            _draw_beam(row, profile, name, codebook.beams[name])


def _draw_beam(row: SubFigure, profile: Profile, name: str, beam: Beam) -> None:
    array, mask, weights = profile.array, profile.masks[name], beam.weights(profile)
    judge = Judge(array, mask)
    figures, reference, foot = (
        judge.figures(weights),
        judge.reference_db(weights),
        depth_db(mask, array),
    )
    title = (
        f"{profile.name}, {name}: {'met' if figures.met else 'NOT MET'}. "
        f"Margin {figures.margin_db:+.2f} dB, sidelobes {figures.sidelobe_db:.2f} dB, "
        f"ripple {figures.ripple_db:.2f} dB, loss {figures.loss_db:.2f} dB"
    )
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
        _draw_map(axes["map"], array, mask, weights / 10 ** (reference / 20), foot)
    for cut in planes:
        draw_mask(axes[cut.plane], cut, foot)
        axes[cut.plane].plot(cut.angle_deg, cut.level_db(array, weights, reference), color=BLUE)
    _draw_codes(axes["attenuator"], axes["phase"], beam)
    _draw_convergence(axes["search"], beam)


def _draw_map(
    axes: Axes, array: ArrayModel, mask: Mask, weights: ComplexArray, foot_db: float
) -> None:
    count = int(np.clip(180 / Sampler(array).step_deg(6), 181, 601))
    azimuth, elevation = array.view.grid(count)
    level = decibels(array.level(weights, unit(azimuth, elevation))).reshape(count, count)
    extent = (*array.view.azimuth_deg, *array.view.elevation_deg)
    image = axes.imshow(level, origin="lower", extent=extent, aspect="auto", vmin=foot_db, vmax=0)
    limits = mask.limits(azimuth, elevation)
    for region, colour in (
        (limits.ceiling_db < np.inf, "white"),
        (limits.ceiling_db < limits.sidelobe_db, RED),
        (limits.top, "black"),
    ):
        if 1 < region.sum() < region.size:
            axes.contour(
                region.reshape(count, count), [0.5], extent=extent, colors=colour, linewidths=1
            )
    axes.set(xlabel="azimuth (°)", ylabel="elevation (°)")
    axes.figure.colorbar(image, ax=axes, location="bottom", shrink=0.7, label="level (dB)")


def _draw_codes(upper: Axes, lower: Axes, beam: Beam) -> None:
    series = (
        {"attenuator code": beam.attenuator_codes, "phase code": beam.phase_codes}
        if beam.attenuator_codes
        else {"amplitude": beam.amplitudes, "phase (°)": beam.phases_deg}
    )
    for axes, (label, values) in zip((upper, lower), series.items(), strict=True):
        values = np.array(values)
        axes.plot(
            np.arange(len(values)) + 1,
            values,
            "o",
            color=BLUE,
            markersize=4 if len(values) < 70 else 1.5,
        )
        axes.set_ylabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=bool(beam.attenuator_codes)))
        axes.grid(alpha=0.25)
    lower.set_xlabel("element")


def _draw_convergence(axes: Axes, beam: Beam) -> None:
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
    if done:
        axes.legend(loc="lower right", fontsize=8)
