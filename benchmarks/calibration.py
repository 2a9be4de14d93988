"""A simulated array with hidden errors, before and after calibration. Draws docs/images/."""

import json
import tomllib
from pathlib import Path

import beamctl
from beamctl.design.evaluation import judged
from beamctl.masks.judge import Judge
from beamctl.report.canvas import BLUE, GREY, ORANGE, canvas, draw_mask
from beamctl.report.curves import cuts
from beamctl.sim.broker import free_port
from beamctl.sim.hardware import Twins
from beamctl.station.station import load_station
from benchmarks import workbench as wb

SEEDS = range(4)
INSTRUMENTS = {
    "Uncalibrated": None,
    "Network analyser": {},
    "Power meter": {"driver": "power-meter", "second_azimuth_deg": 25},
}


def trial(instrument: dict[str, object] | None, seed: int) -> tuple[dict, dict]:
    """The calibration's report, and by beam its figures and cut on the hidden true array."""
    station = tomllib.loads((wb.ROOT / "examples/calibration/station.toml").read_text())
    station["simulation"]["seed"], station["mqtt"] = seed, {"port": free_port()}
    station["instrument"] |= instrument or {}
    data, report, beams = wb.case("cylinder9-parts"), {}, {}
    with wb.scratch() as folder:
        true = Twins(load_station(wb.written(folder / "station.toml", station))).array.model
        if instrument is not None:
            wb.timed_command("calibrate", folder / "station.toml", "-o", folder / "cal.json")
            report = json.loads((folder / "cal.json").read_text())
            data["array"]["calibration"] = "cal.json"
        profile = beamctl.load_profile(wb.written(folder / "profile.toml", data))
        for name, beam in beamctl.synthesize(profile).beams.items():
            mask = profile.masks[name]
            weights = true.parts.weights(beam.attenuator_codes, beam.phase_codes)
            cut, reference_db = cuts(true, mask)[0], Judge(true, mask).reference_db(weights)
            beams[name] = (
                judged(true, mask, weights),
                cut,
                cut.level_db(true, weights, reference_db),
            )
    return report, beams


def draw(results: dict[str, list[tuple[dict, dict]]], path: Path) -> None:
    with canvas(path, 11, 3.6) as figure:
        for axes, beam in zip(figure.subplots(1, 2), ("pencil", "flat_top"), strict=True):
            for (label, runs), colour in zip(results.items(), (GREY, BLUE, ORANGE), strict=True):
                report, (_, cut, level) = runs[0][0], runs[0][1][beam]
                readings = f", {report['readings']:,} readings" if report else ""
                axes.plot(cut.angle_deg, level, color=colour, linewidth=1.2, label=label + readings)
            draw_mask(axes, cut, -40)
            axes.set(title=f"{beam}, on the hidden true array")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def run() -> bool:
    results = {
        label: wb.side_by_side(trial, [(instrument, seed) for seed in SEEDS])
        for label, instrument in INSTRUMENTS.items()
    }
    rows = []
    for label, runs in results.items():
        figures = [[beam[0] for beam in beams.values()] for _, beams in runs]
        margins = [min(beam.margin_db for beam in beams) for beams in figures]
        met, report = sum(all(beam.met for beam in beams) for beams in figures), runs[0][0]
        told = [report.get(key, "") for key in ("readings", "residual_db")]
        rows.append((label, *told, margins[0], min(margins), f"{met} of {len(runs)}"))
    wb.table(("", "Readings", "Residual", "Margin, seed 0", "Worst seed", "Arrays met"), rows)
    draw(results, wb.ROOT / "docs/images/calibration.png")
    return all(row[4] >= 0.5 and row[5].startswith(f"{len(SEEDS)} ") for row in rows[1:])
