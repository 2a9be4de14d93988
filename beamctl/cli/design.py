"""Commands that design beams and layouts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli.console import (
    AsJson,
    CodebookPath,
    Output,
    ProfileName,
    complain,
    finish,
    progress_bar,
    say,
    say_json,
    say_table,
)
from beamctl.errors import InputError

if TYPE_CHECKING:
    from beamctl.profile.codebook import Codebook
    from beamctl.profile.profile import Profile
    from beamctl.synthesis.sparse.line import LayoutNull

_MOST_ROWS = 40
Refine = Annotated[
    bool | None, typer.Option("--refine/--no-refine", help="--no-refine runs the method bare.")
]
Beams = Annotated[list[str] | None, typer.Option("--beam", help="Only this beam. May be repeated.")]


def synth(
    profile: ProfileName,
    output: Output,
    seed: Annotated[int | None, typer.Option(min=0)] = None,
    method: Annotated[
        str | None, typer.Option(help="epso, pso, npso, levy, ga or taguchi.")
    ] = None,
    refine: Refine = None,
    unquantized: Annotated[
        bool,
        typer.Option("--unquantized", help="A study with continuous weights. It cannot be served."),
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes for independent beams. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    cache: Annotated[bool, typer.Option(help="Reuse independent beams from earlier runs.")] = True,
    as_json: AsJson = False,
) -> None:
    """Compute the codes of every beam in a profile."""
    from platformdirs import user_cache_path

    from beamctl.design.cluster import on_cluster
    from beamctl.design.jobs import local_runner, usable_cores
    from beamctl.design.plan import settings_for
    from beamctl.design.synthesize import compute
    from beamctl.profile.profile import load_profile
    from beamctl.storage.atomic import check_output

    loaded = load_profile(profile)
    check_output(output, loaded.path, *loaded.named_files)
    settings = settings_for(loaded, seed, method, refine, False if unquantized else None)
    runner = on_cluster(scheduler) if scheduler else local_runner(workers or usable_cores())
    with progress_bar("Searching") as progress:
        folder = user_cache_path("beamctl") / "beams" if cache else None
        codebook = compute(loaded, settings, runner, progress, folder)
    codebook.save(output)
    if as_json:
        say_json(codebook.as_dict())
    else:
        _summarize(loaded, codebook)
        say(f"Wrote {output}.")
    finish(codebook.met)


def _summarize(profile: "Profile", codebook: "Codebook") -> None:
    from beamctl.report.summary import NOTE, summary_table

    beams = list(codebook.beams.items())
    if len(beams) > _MOST_ROWS:
        say(f"{sum(beam.met for _, beam in beams)} of {len(beams)} beams are met. The worst:")
        beams = sorted(beams, key=lambda item: (item[1].met, item[1].margin_db or 0))[:10]
    say_table(*summary_table([(name, profile.masks[name], beam) for name, beam in beams]))
    say(NOTE)
    for name, beam in beams:
        if beam.message:
            say(f"{name}: {beam.message}")
        for warning in beam.warnings:
            complain(f"warning: {name}: {warning}")


def opened(profile: str, codebook: Path, output: Path | None) -> tuple["Profile", "Codebook"]:
    from beamctl.profile.codebook import load_codebook
    from beamctl.profile.profile import load_profile
    from beamctl.storage.atomic import check_output

    loaded = load_profile(profile)
    if output is not None:
        check_output(output, loaded.path, codebook, *loaded.named_files)
    return loaded, load_codebook(codebook, loaded)


def chosen(profile: "Profile", beams: list[str] | None) -> list[str]:
    from beamctl.design.evaluation import mask_of
    from beamctl.storage.schema import composed

    for name in beams or ():
        mask_of(profile, name)
    return list(dict.fromkeys(map(composed, beams or profile.beam_names)))


def drawn(names: list[str]) -> list[str]:
    from beamctl.report.canvas import sample_of

    shown = sample_of(names)
    if shown != names:
        complain(f"Drawing {len(shown)} of {len(names)} beams. Choose others with --beam.")
    return shown


def plot(
    profile: ProfileName,
    codebook: CodebookPath,
    output: Output,
    beams: Beams = None,
    overlay: Annotated[
        bool, typer.Option("--overlay", help="Lay the beams over each other, on one scale.")
    ] = False,
    convergence: Annotated[
        bool, typer.Option("--convergence", help="Also chart how the search improved the margin.")
    ] = False,
) -> None:
    """Draw patterns over their masks, with their codes, as PNG, SVG or PDF."""
    from beamctl.report import beam_plot
    from beamctl.report.canvas import check_plot_name, save

    loaded, codes = opened(profile, codebook, output)
    check_plot_name(output)
    names = drawn(chosen(loaded, beams))
    save(beam_plot.plot(loaded, codes, names, overlay=overlay, convergence=convergence), output)
    say(f"Wrote {output}.")


def layout(
    elements: Annotated[int, typer.Option()],
    aperture_wl: Annotated[float, typer.Option(help="From the first element to the last.")],
    min_spacing_wl: Annotated[float, typer.Option()],
    output: Output,
    nulls: Annotated[
        list[str] | None,
        typer.Option(
            "--null",
            metavar="FROM:TO:DB",
            help="Degrees from broadside, and a level. May be repeated.",
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="mga or levy.")] = "mga",
    seed: Annotated[int, typer.Option(min=0)] = 0,
    refine: Refine = True,
    as_json: AsJson = False,
) -> None:
    """Place the elements of a sparse line array for the lowest sidelobes."""
    from beamctl.design.layout import design_layout
    from beamctl.storage.atomic import check_output, write_json
    from beamctl.synthesis.sparse.line import SparseLine

    check_output(output)
    line = SparseLine(elements, aperture_wl, min_spacing_wl, tuple(map(_null, nulls or ())))
    with progress_bar("Searching") as progress:
        found = design_layout(line, method, seed, refine=bool(refine), progress=progress)
    write_json(output, found)
    if as_json:
        say_json(found)
    else:
        say(f"Peak sidelobe {found['sidelobe_db']:.2f} dB, from {found['first_minimum_deg']:.2f}°.")
        for null, depth in zip(line.nulls, found["null_db"], strict=True):
            verdict = "met" if depth <= null.level_db else "NOT MET"
            say(
                f"Null at {null.from_deg:g} to {null.to_deg:g}°: {depth:.2f} dB"
                f" ({null.level_db:g}), {verdict}."
            )
        say(f"Wrote {output}.")
    finish(found["met"])


def _null(text: str) -> "LayoutNull":
    from beamctl.synthesis.sparse.line import LayoutNull

    try:
        return LayoutNull(*map(float, text.replace("−", "-").split(":")))
    except (TypeError, ValueError):
        raise InputError(f"--null {text}: needs three numbers, as in 8:10:-35.") from None
