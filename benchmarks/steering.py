"""A steer request on a 16-element line, against the full search for the same direction."""

import time

import numpy as np

import beamctl
from benchmarks import workbench as wb

ANGLES = -37.3, -21, -8.4, 0, 12.5, 29.9


def profile_for(beam: dict[str, object]) -> dict[str, object]:
    return wb.line(16) | {"beams": {"beam": beam}}


def full_search(beam: dict[str, object]) -> tuple[float, float]:
    with wb.scratch() as folder:
        profile = beamctl.load_profile(wb.written(folder / "p.toml", profile_for(beam)))
        started = time.perf_counter()
        return wb.least_margin(beamctl.synthesize(profile)), time.perf_counter() - started


def row(name: str, beam: dict[str, object]) -> tuple[object, ...]:
    channels = list(range(1, 17))
    board = {"name": "b", "simulated": True, "attenuators": channels, "phase_shifters": channels}
    found = []
    with wb.scratch() as folder:
        wb.written(folder / "p.toml", profile_for(beam))
        data = {"format": 1, "id": "bench", "profile": "p.toml", "boards": [board]}
        with beamctl.Bench(wb.written(folder / "s.toml", data)) as bench:
            bench.client.steer(1)
            for angle in ANGLES:
                started = time.perf_counter()
                figures = bench.client.steer(angle)["figures"]
                found.append((figures["margin_db"], time.perf_counter() - started, figures["met"]))
    full = np.array(wb.side_by_side(full_search, [(beam | {"azimuth_deg": a},) for a in ANGLES]))
    margins, seconds, met = np.array(found).T
    behind, typical_s = full[:, 0] - margins, np.median(seconds)
    sooner, count = np.median(full[:, 1]) / typical_s, f"{int(met.sum())} of {len(met)}"
    return name, 1000 * typical_s, sooner, count, np.median(behind), behind.max()


def run() -> bool:
    kinds = {
        "Pencil": wb.line(16)["beams"]["pencil"],
        "Flat top": wb.case("scan16")["beams"]["wide"],
    }
    rows = [row(name, beam) for name, beam in kinds.items()]
    wb.table(("Beam", "Median ms", "Times sooner", "Met", "Median dB behind", "Worst"), rows)
    return all(found[-1] <= 1 for found in rows)
