"""1,000 beams of a 16-element line, on one core and on two."""

import json

from benchmarks import workbench as wb


def run() -> bool:
    data = wb.line(16, grid={"azimuth_deg": [-40, 39.92], "azimuth_step_deg": 0.08})
    with wb.scratch() as folder:
        profile, outputs = wb.written(folder / "grid.toml", data), [folder / "1", folder / "2"]
        seconds = [
            wb.timed_command("synth", profile, "-o", path, "--workers", path.name, "--no-cache")[0]
            for path in outputs
        ]
        first, second = (json.loads(path.read_text())["beams"] for path in outputs)
    met, ratio = sum(beam["met"] for beam in first.values()), seconds[0] / seconds[1]
    wb.table(
        ("Beams met", "One core, s", "Two cores, s", "Ratio", "Same codes"),
        [(f"{met} of {len(first)}", *seconds, ratio, first == second)],
    )
    return first == second and ratio >= 1.7
