"""Time and memory against the number of elements. The steering matrix grows as its square."""

import beamctl
from benchmarks import workbench as wb


def run() -> bool:
    profiles = {f"Line of {n}": wb.line(n, azimuth_deg=10) for n in (16, 160, 1024)}
    profiles["Panel of 32 × 32"] = panel = wb.case("panel256")
    panel["array"]["geometry"] |= {"columns": 32, "rows": 32}
    panel["beams"]["steered"]["sidelobes_from_deg"] = 6.5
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
    return all(margin > 0 and megabytes < 4096 for _, margin, _, megabytes in rows)
