"""A steer request through the daemon, against the full search for the same direction."""

import time
from typing import Any

import numpy as np

import beamctl
from benchmarks import workbench as wb

ON_A_LINE = [(azimuth, 0) for azimuth in (-37.3, -30, -21, -14, -8.4, 0, 5, 12.5, 20, 29.9)]
ON_A_PANEL = [(-18, 6), (4, -15), (11, 9)]
MOST_BEHIND_DB = 1
BOARD_CHANNELS = 16
Table = dict[str, Any]


def full_search(data: Table, azimuth: float, elevation: float) -> tuple[float, float]:
    (beam,) = data["beams"].values()
    aimed = beam | {"azimuth_deg": azimuth, "elevation_deg": elevation}
    profile, started = wb.loaded(data | {"beams": {"beam": aimed}}), time.perf_counter()
    return wb.least_margin(beamctl.synthesize(profile)), time.perf_counter() - started


def steered(data: Table, directions: list[tuple[float, float]]) -> np.ndarray:
    """The margin, seconds and verdict of each steer, and the first two of its full search. They
    take turns, so that both meet the same load."""
    profile, boards, found = wb.loaded(data), [], []
    for first in range(1, profile.elements, BOARD_CHANNELS):
        channels = list(range(first, first + BOARD_CHANNELS))
        wiring = {"attenuators": channels, "phase_shifters": channels}
        boards.append({"name": f"b{first}", "simulated": True} | wiring)
    with wb.scratch() as folder:
        wb.written(folder / "p.toml", data)
        station = {"format": 1, "id": "bench", "profile": "p.toml", "boards": boards}
        with beamctl.Bench(wb.written(folder / "s.toml", station)) as bench:
            bench.client.steer(1)
            for direction in directions:
                started = time.perf_counter()
                figures = bench.client.steer(*direction)["figures"]
                own = figures["margin_db"], time.perf_counter() - started, figures["met"]
                found.append((*own, *full_search(data, *direction)))
    return np.array(found).T


def row(name: str, data: Table, directions: list[tuple[float, float]]) -> tuple[Any, ...]:
    margins, seconds, met, full_margins, full_seconds = steered(data, directions)
    behind, sooner = full_margins - margins, np.median(full_seconds / seconds)
    count = f"{int(met.sum())} of {len(met)}"
    return name, 1000 * np.median(seconds), sooner, count, np.median(behind), behind.max()


def run() -> bool:
    wide = {"beams": {"wide": wb.case("scan16")["beams"]["wide"]}}
    rows = [
        row("Pencil, line of 16", wb.line(16), ON_A_LINE),
        row("Flat top, line of 16", wb.line(16) | wide, ON_A_LINE),
        row("Pencil, panel256", wb.case("panel256"), ON_A_PANEL),
        row("Flat top, flat144", wb.case("flat144"), ON_A_PANEL),
    ]
    wb.table(("Beam", "Median ms", "Times sooner", "Met", "Median dB behind", "Worst"), rows)
    return all(found[-1] <= MOST_BEHIND_DB for found in rows)
