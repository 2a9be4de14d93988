"""Each reader on a file of about a solver's usual size, and on one ten times as large."""

import json
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from beamctl.formats.patterns import read_patterns
from beamctl.formats.patterns.index import read_index
from beamctl.formats.states import read_states
from beamctl.formats.touchstone import read_network
from benchmarks import workbench as wb
from tests.formats.writers import WRITERS

OTHERS: dict[str, Callable[[Path], object]] = {
    "s2p": read_network,
    "s4p": read_network,
    "states": lambda path: read_states(path, 2, 1),
    "trace": lambda path: read_states(path, 1, 1),
    "pairs": lambda path: read_states(path, 16, 1),
    "json": read_index,
    "xml": read_index,
    "chamber": read_patterns,
    "elements": read_patterns,
}


def cost(read: Callable[[Path], object], path: Path) -> np.ndarray:
    """Megabytes of the file, seconds of processor time, and peak megabytes."""
    times = []
    for _ in range(3):
        started = time.process_time()
        read(path)
        times.append(time.process_time() - started)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([path.stat().st_size / 2**20, min(times), peak / 2**20])


def lines(name: str, scale: int) -> list[str]:
    rows = range(2000 * scale)
    if name in ("s2p", "s4p"):
        values = " -9 1 -2 3 -2 3 -inf 0\n" * (1 if name == "s2p" else 4)
        return ["# Hz S DB R 50", *(f"{n + 1}{values}" for n in rows)]
    if name == "states":
        return [
            "code,gain_db,phase_deg",
            *(f"{n % 2},-1.5,{n % 2 * 180}" for n in range(20000 * scale)),
        ]
    if name == "chamber":
        stops = [(n % 360 + n % 7 / 100, n // 360 - 45 + n % 3 / 100) for n in range(3240 * scale)]
        readings = (
            f"{a:.2f},{e:.2f},{'' if n % 999 == 5 else 1},0" for n, (a, e) in enumerate(stops)
        )
        return ["azimuth_deg,elevation_deg,real,imag", *readings]
    if name == "elements":
        head = ",".join(["azimuth_deg", *(f"re{n},im{n}" for n in range(32 * scale))])
        return [head, *(f"{azimuth}{',0.5,0.25' * 32 * scale}" for azimuth in range(360))]
    if name == "trace":
        head = "!CSV A.01.01", "BEGIN CH1_DATA", "Freq(Hz),S21(DB),S21(DEG)"
        return [*head, *(f"{n + 1},-1.5,{n % 360}" for n in range(20000 * scale)), "END"]
    if name == "pairs":
        pairs = np.ndindex(80 * scale, 16, 16)
        head = "frequency_hz,gain_code,phase_code,gain_db,phase_deg"
        return [head, *(f"{n + 1},{a},{p},{-a},{-22.5 * p}" for n, a, p in pairs)]
    if name == "json":
        ports = {str(n): {"file_name": f"{n}.ffd", "location": ["0", "0", str(n)]} for n in rows}
        return [json.dumps({"element_pattern": ports})]
    if name == "xml":
        port = "<Source><Filename>{0}</Filename><ReferenceLocation>0,0,{0}</ReferenceLocation>"
        port += "</Source>"
        return ["<Array><ElementPatterns>", *map(port.format, rows), "</ElementPatterns></Array>"]
    phis = np.arange(180 * scale) * 2 / scale
    return WRITERS[name](lambda *_: (1 + 2j, 0.5j), range(0, 181, 2), phis.round(2).tolist())


def run() -> bool:
    rows = []
    with wb.scratch() as folder:
        for name in (*WRITERS, *OTHERS):
            costs, path = [], folder / f"file.{name}"
            for scale in (1, 10):
                path.write_text("\n".join(lines(name, scale)))
                costs.append(cost(OTHERS.get(name, read_patterns), path))
            rows.append((name, *costs[1], *(costs[1] / costs[0])[1:]))
    wb.table(("Format", "Large file, MB", "Seconds", "Peak MB", "Time ratio", "Memory ratio"), rows)
    return all(max(row[-2:]) < 15 for row in rows)
