"""A simulated array with hidden errors, before and after it is measured. Draws docs/images/."""

import json
import shutil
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

TANGLED = {"random_cable_phases": True, "gain_spread_db": 1.0, "coupling_db": -15}
TANGLED |= {"swapped_cables": [3, 6], "profile": "nominal.toml"}
RING = {"kind": "cylinder", "columns": 16, "pitch_wl": 0.5, "radius_wl": 1.2732}
RING_BEAM = {"kind": "pencil", "azimuth_deg": 170, "sidelobes_from_deg": 35, "sidelobe_db": -18}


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


def tangled_trial(shape: str, seed: int) -> tuple[int, float, float, float, bool]:
    """The readings of `measure --elements`, and the margins: the true one on the nominal codes,
    then the reported and the true one on the measured profile. Last, whether that is met."""
    data = tomllib.loads((wb.ROOT / "profiles/starter/profile.toml").read_text())
    pencil = RING_BEAM | {"max_loss_db": 8} if shape == "Ring of 16" else data["beams"]["pencil"]
    data["beams"] = {"pencil": pencil}
    if shape == "Ring of 16":
        data["array"]["geometry"] = RING
    elements = f"1-{data['array']['geometry']['columns']}"
    station = {"format": 1, "id": "range", "profile": "nominal.toml", "state_dir": "state"}
    station |= {
        "simulated": True,
        "mqtt": {"port": free_port()},
        "boards": [{"name": "main", "attenuators": elements, "phase_shifters": elements}],
        "instrument": {"driver": "keysight-pna", "distance_m": 20},
        "simulation": TANGLED | {"seed": seed},
    }
    with wb.scratch() as folder:
        wb.written(folder / "nominal.toml", data)
        path, margins = wb.written(folder / "station.toml", station), []
        true = Twins(load_station(path)).array.model
        wb.timed_command("measure", path, "--elements", "-o", folder / "measured")
        for stage, name in (("before", "nominal.toml"), ("after", "measured/profile.toml")):
            profile = beamctl.load_profile(folder / name)
            (codebook := beamctl.synthesize(profile)).save(folder / "codes.json")
            beam = codebook.beams["pencil"]
            weights = true.parts.weights(beam.attenuator_codes, beam.phase_codes)
            figures = judged(true, profile.masks["pencil"], weights)
            margins += [beam.margin_db, figures.margin_db]
            if (shape, seed) == ("Line of 8", 0):
                wb.written(path, station | {"profile": name, "codebook": "codes.json"})
                wb.timed_command("measure", path, "--beam", "pencil", "-o", folder / "cut.csv")
                shutil.copy(folder / "cut.png", wb.ROOT / f"docs/images/measured-{stage}.png")
        readings = json.loads((folder / "measured/calibration.json").read_text())["readings"]
    return readings, *margins[1:], figures.met


def run_tangled() -> bool:
    rows = []
    for shape in ("Line of 8", "Ring of 16"):
        runs = wb.side_by_side(tangled_trial, [(shape, seed) for seed in SEEDS])
        readings, before, reported, after, met = zip(*runs, strict=True)
        gap = max(abs(one - other) for one, other in zip(reported, after, strict=True))
        counted = f"{sum(met)} of {len(runs)}"
        rows.append((shape, readings[0], max(before), min(after), gap, counted))
    wb.table(("", "Readings", "Best before", "Worst after", "Off the reported", "Arrays met"), rows)
    return all(row[4] <= 1 and row[5].startswith(f"{len(SEEDS)} ") for row in rows)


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
    are_met = all(row[4] >= 0.5 and row[5].startswith(f"{len(SEEDS)} ") for row in rows[1:])
    return run_tangled() and are_met
