"""A fine grid on a 16-element line: beside the last release, and on one core and on two."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import workbench as wb

LEAST_TIMES_SOONER, MOST_BEHIND_DB = 4, 0.3


def computed(profile: Path, tree: Path, workers: int) -> tuple[float, dict[str, Any]]:
    codes = profile.with_suffix(".json")
    words = "synth", profile, "-o", codes, "--workers", workers, "--no-cache"
    return wb.timed_command(*words, tree=tree)[0], json.loads(codes.read_text())["beams"]


def run() -> bool:
    data = wb.line(16, grid={"azimuth_deg": [-40, 39.8], "azimuth_step_deg": 0.2})
    with wb.scratch() as folder:
        profile, old = wb.written(folder / "grid.toml", data), wb.released(wb.LAST_RELEASE, folder)
        runs = [computed(profile, *how) for how in ((old, 1), (wb.ROOT, 1), (wb.ROOT, 2))]
    (old_s, before), (one_s, beams), (two_s, again) = runs
    behind_db = np.mean([before[name]["margin_db"] - beams[name]["margin_db"] for name in beams])
    met = f"{sum(beam['met'] for beam in beams.values())} of {len(beams)}"
    wb.table(
        ("Met", "Seconds", "Times sooner", "Mean dB behind", "Two cores", "Same codes"),
        [(met, one_s, old_s / one_s, behind_db, one_s / two_s, beams == again)],
    )
    return beams == again and old_s / one_s >= LEAST_TIMES_SOONER and behind_db <= MOST_BEHIND_DB
