"""A steer request through the daemon, beside the full search and the last release's daemon."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import beamctl
from benchmarks import workbench as wb

ON_A_LINE = [(azimuth, 0) for azimuth in (-37.3, -30, -21, -14, -8.4, 0, 5, 12.5, 20, 29.9)]
ON_A_PANEL = [(-18, 6), (4, -15), (11, 9)]
MOST_BEHIND_DB = 1
TOLERANCE = {"tolerance": {"gain_db": 0.1, "phase_deg": 1.0}}
# Of the last release's time, without a tolerance and with one.
MOST_TIME_RATIOS = (1, 0.25)
BOARD_CHANNELS = 16
Table = dict[str, Any]


class Row(NamedTuple):
    beam: str
    median_ms: float
    times_sooner: float
    time_ratio: float
    met: str
    median_behind_db: float
    most_behind_db: float


def full_search(data: Table, azimuth: float, elevation: float) -> tuple[float, float]:
    (beam,) = data["beams"].values()
    aimed = beam | {"azimuth_deg": azimuth, "elevation_deg": elevation}
    profile, started = wb.loaded(data | {"beams": {"beam": aimed}}), time.perf_counter()
    return wb.least_margin(beamctl.synthesize(profile)), time.perf_counter() - started


@contextmanager
def served(data: Table, tree: Path) -> Iterator[beamctl.Client]:
    """By the daemon whose sources are in `tree`."""
    boards = []
    for first in range(1, wb.loaded(data).elements, BOARD_CHANNELS):
        channels = list(range(first, first + BOARD_CHANNELS))
        wiring = {"attenuators": channels, "phase_shifters": channels}
        boards.append({"name": f"b{first}", "simulated": True} | wiring)
    with wb.scratch() as folder:
        wb.written(folder / "p.toml", data)
        station = {"format": 1, "id": "bench", "profile": "p.toml", "boards": boards}
        with beamctl.Bench(wb.written(folder / "s.toml", station)) as bench:
            bench.daemon.stop()
            bench.daemon.start(wb.importing_from(tree))
            # The first steer starts the process that computes.
            bench.client.steer(1)
            yield bench.client


def steer(client: beamctl.Client, direction: tuple[float, float]) -> tuple[float, float, bool]:
    started = time.perf_counter()
    figures = client.steer(*direction)["figures"]
    return figures["margin_db"], time.perf_counter() - started, figures["met"]


def row(name: str, data: Table, directions: list[tuple[float, float]], release: Path) -> Row:
    """The three take turns, so that all meet the same load."""
    with served(data, wb.ROOT) as now, served(data, release) as then:
        found = [(*steer(now, d), *full_search(data, *d), steer(then, d)[1]) for d in directions]
    margins, seconds, met, full_margins, full_seconds, seconds_then = np.array(found).T
    behind = full_margins - margins
    return Row(
        name,
        1000 * np.median(seconds),
        np.median(full_seconds / seconds),
        np.median(seconds / seconds_then),
        f"{int(met.sum())} of {len(met)}",
        np.median(behind),
        behind.max(),
    )


def run() -> bool:
    pencil = wb.line(16)
    top = pencil | {"beams": {"wide": wb.case("scan16")["beams"]["wide"]}}
    beams = [
        ("Pencil, line of 16", pencil, ON_A_LINE),
        ("Flat top, line of 16", top, ON_A_LINE),
        ("Pencil, panel256", wb.case("panel256"), ON_A_PANEL),
        ("Flat top, flat144", wb.case("flat144"), ON_A_PANEL),
        ("Pencil, line of 16, for yield", pencil | TOLERANCE, ON_A_LINE),
        ("Flat top, line of 16, for yield", top | TOLERANCE, ON_A_LINE[::2]),
        ("Flat top, panel32-yield", wb.case("panel32-yield"), ON_A_PANEL),
    ]
    with wb.scratch() as folder:
        release = wb.released(wb.LAST_RELEASE, folder)
        rows = [row(*beam, release) for beam in beams]
    headings = "Median ms", "Times sooner", f"Of {wb.LAST_RELEASE}'s time", "Met"
    wb.table(("Beam", *headings, "Median dB behind", "Worst"), rows)
    return all(
        found.most_behind_db <= MOST_BEHIND_DB
        and found.time_ratio <= MOST_TIME_RATIOS["tolerance" in data]
        for found, (_, data, _) in zip(rows, beams, strict=True)
    )
