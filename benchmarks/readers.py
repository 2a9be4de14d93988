"""Each reader on a file of about a solver's usual size, and on one ten times as large."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from beamctl.formats.patterns import read_patterns
from beamctl.formats.touchstone import read_network
from benchmarks import workbench as wb
from tests.formats.writers import WRITERS


def cost(read: Callable[[Path], object], path: Path) -> np.ndarray:
    """Megabytes of the file, seconds, and peak megabytes."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        read(path)
        times.append(time.perf_counter() - started)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([path.stat().st_size / 2**20, min(times), peak / 2**20])


def lines(name: str, scale: int) -> list[str]:
    if name == "s2p":
        return ["# Hz S DB R 50", *(f"{n + 1} -9 1 -2 3 -2 3 -9 1" for n in range(2000 * scale))]
    phis = np.arange(180 * scale) * 2 / scale
    return WRITERS[name](lambda *_: (1 + 2j, 0.5j), range(0, 181, 2), phis.round(2).tolist())


def run() -> bool:
    rows = []
    with wb.scratch() as folder:
        for name in (*WRITERS, "s2p"):
            costs, path = [], folder / f"file.{name}"
            for scale in (1, 10):
                path.write_text("\n".join(lines(name, scale)))
                costs.append(cost(read_network if name == "s2p" else read_patterns, path))
            rows.append((name, *costs[1], *(costs[1] / costs[0])[1:]))
    wb.table(("Format", "Large file, MB", "Seconds", "Peak MB", "Time ratio", "Memory ratio"), rows)
    return all(max(row[-2:]) < 15 for row in rows)
