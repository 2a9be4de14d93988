"""The command that turns a real array in front of a probe."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.cli.calibrate import summarize
from beamctl.cli.console import AsJson, complain, finish, say, say_json, say_table
from beamctl.cli.rig import (
    MOST_RESIDUAL_DB,
    MostResidual,
    Restart,
    alone_with,
    journal_for,
    left_safe,
    progress_of,
    rig_for,
)
from beamctl.errors import InputError

if TYPE_CHECKING:
    from beamctl.array.types import IntArray
    from beamctl.masks.judge import Figures
    from beamctl.masks.mask import Mask
    from beamctl.measurement.azimuths import Azimuths
    from beamctl.measurement.beam_cut import MeasuredCut
    from beamctl.measurement.rig import Rig
    from beamctl.profile.codebook import Codebook
    from beamctl.station.station import Station

_Plan = Callable[..., "Azimuths"]
_MOST_NAMED = 8


def measure(
    station: Path,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A CSV file for --beam, a folder for --elements.")
    ],
    beam: Annotated[
        str | None, typer.Option(metavar="NAME", help="Measure this beam against its mask.")
    ] = None,
    elements: Annotated[
        bool, typer.Option("--elements", help="Measure each element, and write a profile on them.")
    ] = False,
    from_deg: Annotated[
        float | None, typer.Option(help="The first azimuth. Default: the field of view's.")
    ] = None,
    to_deg: Annotated[float | None, typer.Option(help="The last azimuth.")] = None,
    step_deg: Annotated[
        float | None, typer.Option(help="Default: as fine as the array's size needs.")
    ] = None,
    restart: Restart = False,
    max_residual_db: MostResidual = MOST_RESIDUAL_DB,
    as_json: AsJson = False,
) -> None:
    """Turn the array in front of the probe, and measure a beam or every element's pattern."""
    from beamctl.measurement.azimuths import plan_sweep
    from beamctl.station.station import load_station

    if elements == (beam is not None):
        raise InputError("Give either --beam NAME or --elements.")
    rig = rig_for(load_station(station, calibrated=not elements))
    plan = partial(plan_sweep, rig, from_deg, to_deg, step_deg)
    if beam is None:
        finish(_elements(rig, plan, output, restart, max_residual_db, as_json))
    else:
        finish(_beam(rig, plan, beam, output, restart, as_json))


def _beam(rig: "Rig", plan: _Plan, name: str, output: Path, restart: bool, as_json: bool) -> bool:
    from beamctl.design.evaluation import mask_of
    from beamctl.measurement.beam_cut import PER_LOBE, BeamCut
    from beamctl.report.measured_cut import draw_measured_cut
    from beamctl.storage.atomic import check_output, write_atomically
    from beamctl.storage.schema import composed

    station, name, sweep = rig.station, composed(name), plan(PER_LOBE)
    mask = mask_of(station.profile, name)
    check_output(output, *_inputs(station))
    is_plot = output.suffix.lower() in (".png", ".svg", ".pdf")
    table, plot = (
        (output.with_suffix(".csv"), output) if is_plot else (output, output.with_suffix(".png"))
    )
    check_output(table if is_plot else plot, *_inputs(station))
    with alone_with(station):
        procedure = BeamCut(rig, sweep, mask)
        recorder = procedure.prepare(
            _codebook(station).beams[name], journal_for(table, restart=restart)
        )
        with progress_of(recorder, _span(sweep), prompts=rig.needs_a_person) as progress:
            cut = procedure.run(progress)
    figures = cut.measured.figures
    write_atomically(table, _cut_csv(cut, mask))
    title = f"{name}: the measured cut {'meets' if figures.met else 'MISSES'} the mask"
    levels = cut.measured.level_db, cut.predicted.level_db
    draw_measured_cut(plot, title, cut.array, mask, cut.azimuth_deg, *levels)
    recorder.journal.path.unlink()
    rows = {"measured": _figures(figures, mask), "predicted": _figures(cut.predicted.figures, mask)}
    if as_json:
        files = {"file": str(table), "plot": str(plot), "predicted": rows["predicted"]}
        files |= {"advice": cut.advice} if cut.advice else {}
        say_json({"beam": name, "readings": recorder.done} | rows["measured"] | files)
        return figures.met
    _tabulate(rows)
    if (distance_m := rig.probe.table.distance_m) is not None:
        say(f"Levels are in dB, at the probe's distance of {distance_m:g} m.")
    if not figures.met:
        say(rows["measured"]["message"])
    if cut.advice:
        say(cut.advice)
    if sweep.view != station.profile.view:
        say(f"Only this cut is judged: {sweep.view}.")
    say(f"{left_safe(station)} Wrote {table} and {plot}.")
    return figures.met


def _elements(
    rig: "Rig", plan: _Plan, folder: Path, restart: bool, limit_db: float, as_json: bool
) -> bool:
    from beamctl.measurement.element_cuts import PER_LOBE, ElementCuts
    from beamctl.measurement.measured_profile import PROFILE, file_names, write_profile
    from beamctl.storage.atomic import check_output

    station, sweep = rig.station, plan(PER_LOBE)
    procedure = ElementCuts(rig, sweep)
    _make(folder)
    for name in reversed(file_names(station.profile)):
        check_output(folder / name, *_inputs(station))
    with alone_with(station):
        recorder = procedure.prepare(journal_for(folder / "readings", restart=restart))
        with progress_of(recorder, _span(sweep), prompts=rig.needs_a_person) as progress:
            found = procedure.run(progress, limit_db)
    calibration = found.calibration
    # Good patterns are never replaced by bad ones.
    _make(folder := folder if calibration.passed else folder / "rejected")
    write_profile(folder, station.profile, sweep, found)
    recorder.journal.path.unlink()
    moved = {n + 1: place + 1 for n, place in enumerate(found.places.tolist()) if n != place}
    if as_json:
        extras = {"moved_elements": moved, "file": str(folder / PROFILE)}
        say_json(calibration.model_dump(exclude={"elements"}) | extras)
        return calibration.passed
    _tell_of_places(moved, found.places)
    summarize(station, calibration, folder / PROFILE, limit_db)
    if calibration.passed:
        say("Name it as the station's `profile`, and compute the codes again.")
    errors = station.file.simulation
    if calibration.passed and errors and not errors.profile and rig.probe.table.simulated:
        say(f'To simulate the same array, put profile = "{station.file.profile}" in [simulation].')
    return calibration.passed


def _codebook(station: "Station") -> "Codebook":
    """The one that the daemon serves."""
    from beamctl.design.synthesize import synthesize

    if (codebook := station.stored_codebook()) is None:
        complain("The station has no codes yet. Computing them.")
        codebook = synthesize(station.profile)
        _make(station.state_dir)
        codebook.save(station.cached_codebook_path)
    return codebook


def _inputs(station: "Station") -> list[Path]:
    from beamctl.storage.schema import beside

    codebook = [beside(station.path, station.file.codebook)] if station.file.codebook else []
    return [station.path, station.profile.path, *station.profile.named_files, *codebook]


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}.") from None


def _span(sweep: "Azimuths") -> str:
    first, last = sweep.azimuths_deg[[0, -1]]
    return f", from {first:g}° to {last:g}° in steps of {sweep.step_deg:g}°"


def _cut_csv(cut: "MeasuredCut", mask: "Mask") -> str:
    import numpy as np

    from beamctl.measurement.measured_profile import as_csv

    limits = mask.limits(cut.azimuth_deg, np.full_like(cut.azimuth_deg, mask.centre[1]))
    upper = np.minimum(limits.ceiling_db, limits.cap_db)
    columns = cut.azimuth_deg, cut.measured.level_db, cut.predicted.level_db, upper, limits.floor_db
    headings = "azimuth_deg,measured_db,predicted_db,upper_limit_db,lower_limit_db"
    return as_csv(headings, np.column_stack(columns).round(3))


def _figures(figures: "Figures", mask: "Mask") -> dict[str, Any]:
    from beamctl.design.evaluation import stored_figures

    stored = stored_figures(figures)
    keys = "met", "margin_db", "sidelobe_db", "ripple_db", "peak_azimuth_deg", "beamwidth_deg"
    return {key: stored[key] for key in (*keys, "message")} | {
        "ripple_db": None if mask.has_one_peak else stored["ripple_db"],
        "null_db": [depth if math.isfinite(depth) else None for depth in stored["null_db"]],
    }


def _tabulate(rows: dict[str, dict[str, Any]]) -> None:
    forms = {
        "margin": ("margin_db", "{:+.2f}"),
        "sidelobes": ("sidelobe_db", "{:.2f}"),
        "ripple": ("ripple_db", "{:.2f}"),
        "peak": ("peak_azimuth_deg", "{:z.1f}°"),
        "width": ("beamwidth_deg", "{:.1f}°"),
    }
    cells = [
        [name, "yes" if row["met"] else "NO"]
        + ["" if row[key] is None else form.format(row[key]) for key, form in forms.values()]
        for name, row in rows.items()
    ]
    say_table(["cut", "met", *forms], cells)


def _tell_of_places(moved: dict[int, int], places: "IntArray") -> None:
    swaps = [f"{n} and {place}" for n, place in moved.items() if n < place and moved[place] == n]
    others = [f"{n} at {place}" for n, place in moved.items() if moved[place] != n]
    for what, found in (("Swapped elements", swaps), ("Elements in another's place", others)):
        if found:
            more = f", and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
            say(f"{what}: {'; '.join(found[:_MOST_NAMED])}{more}. The patterns allow for that.")
    if len(moved) > max(len(places) / 2, 2):
        say(
            "If the wiring is right, the array turned the wrong way or from the wrong zero, and "
            "every beam would point wrongly. Check clockwise and zero_deg in [positioner]."
        )
