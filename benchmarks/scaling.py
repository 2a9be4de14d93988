"""Time and memory against the number of elements."""

import beamctl
from benchmarks import workbench as wb

MOST_MEGABYTES = 600


def run() -> bool:
    profiles = {f"Line of {n}": wb.line(n, azimuth_deg=10) for n in (16, 160, 1024)}
    for side in (32, 64):
        profiles[f"Panel of {side} × {side}"] = panel = wb.case("panel1024")
        panel["array"]["geometry"] |= {"columns": side, "rows": side}
        panel["beams"]["steered"]["sidelobes_from_deg"] *= 32 / side
    rows = []
    with wb.scratch() as folder:
        for name, data in profiles.items():
            path = wb.written(folder / "profile.toml", data)
            seconds, megabytes = wb.timed_command("synth", path, "-o", folder / "codes.json")
            codebook = beamctl.load_codebook(folder / "codes.json", beamctl.load_profile(path))
            rows.append((name, wb.least_margin(codebook), seconds, round(megabytes)))
    wb.table(
        ("Array", "Margin", "Seconds", "MB", "Time ratio", "Memory ratio"),
        [(*row, row[2] / rows[0][2], row[3] / rows[0][3]) for row in rows],
    )
    return all(margin > 0 and megabytes < MOST_MEGABYTES for _, margin, _, megabytes in rows)
