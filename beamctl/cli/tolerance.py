"""The command that tries a codebook on many imperfect arrays."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from beamctl.cli.console import AsJson, CodebookPath, ProfileName, say, say_json, say_table
from beamctl.cli.design import Beams, chosen, drawn, opened
from beamctl.errors import InputError

_MOST_WEIGHTS = 50_000_000
_FROM_PROFILE = "A profile's [tolerance] replaces the default."


def tolerance(
    context: typer.Context,
    profile: ProfileName,
    codebook: CodebookPath,
    gain_db: Annotated[
        float, typer.Option(min=0, max=20, help=f"RMS gain error. {_FROM_PROFILE}")
    ] = 0.25,
    phase_deg: Annotated[
        float, typer.Option(min=0, max=360, help=f"RMS phase error. {_FROM_PROFILE}")
    ] = 2.0,
    trials: Annotated[int, typer.Option(min=1, max=1_000_000)] = 2000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A plot to write.")] = None,
    beams: Beams = None,
    as_json: AsJson = False,
) -> None:
    """Find the share of arrays that meet each mask under random gain and phase errors."""
    import numpy as np

    from beamctl.masks.tolerance import Tolerance, judge_all

    loaded, codes = opened(profile, codebook, output)
    if (table := loaded.file.tolerance) is not None:
        gain_db = gain_db if _is_given(context, "gain_db") else table.gain_db
        phase_deg = phase_deg if _is_given(context, "phase_deg") else table.phase_deg
    if math.isnan(gain_db + phase_deg):
        raise InputError("--gain-db and --phase-deg must be numbers.")
    if trials * loaded.elements > _MOST_WEIGHTS:
        raise InputError(f"--trials times the elements is over the limit of {_MOST_WEIGHTS:,}.")
    errors = Tolerance(gain_db, phase_deg).errors(
        loaded.elements, trials, np.random.default_rng(seed)
    )
    results = {
        name: judge_all(
            loaded.array, loaded.masks[name], codes.beams[name].band_weights(loaded), errors
        )
        for name in chosen(loaded, beams)
    }
    if output is not None:
        from beamctl.report.tolerance_plot import plot_tolerance

        shown = {name: results[name] for name in drawn(list(results))}
        plot_tolerance(loaded, codes, shown, errors, output)
    summary: dict[str, dict[str, Any]] = {
        name: {
            "met_share": float(found.met.mean()),
            "median_margin_db": _percentile(found.margin_db, 50),
            "p5_margin_db": _percentile(found.margin_db, 5),
            "broken_share": {limit: float(b.mean()) for limit, b in found.broken.items()},
        }
        for name, found in results.items()
    }
    together = float(np.all([found.met for found in results.values()], axis=0).mean())
    if as_json:
        asked = {"gain_db": gain_db, "phase_deg": phase_deg, "trials": trials, "seed": seed}
        return say_json(asked | {"met_share": together, "beams": summary})
    say(f"{trials:,} arrays with errors of {gain_db:g} dB and {phase_deg:g}° RMS:")
    say_table(
        ("beam", "met", "median margin", "worst 5%", "fails on"),
        [_row(name, figures) for name, figures in summary.items()],
    )
    return say(f"{together:.1%} meet all of these masks." + f" Wrote {output}." * bool(output))


def _is_given(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name != "DEFAULT"


def _percentile(margins_db: Any, percent: float) -> float | None:
    """None where the mask has no ceiling, and so no margin."""
    import numpy as np

    is_limited = np.isfinite(margins_db).all()
    return round(float(np.percentile(margins_db, percent)), 3) if is_limited else None


def _row(name: str, figures: dict[str, Any]) -> list[str]:
    broken = figures["broken_share"].items()
    margins = figures["median_margin_db"], figures["p5_margin_db"]
    return [
        name,
        f"{figures['met_share']:.1%}",
        *("" if margin is None else f"{margin:+.2f} dB" for margin in margins),
        ", ".join(f"{limit} {share:.1%}" for limit, share in broken if share),
    ]
