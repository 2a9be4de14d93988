"""Time, memory and margin beside the first release, whose sources come from the git history."""

import json
from pathlib import Path

import numpy as np

from benchmarks import workbench as wb

FIRST_RELEASE = "bb474fc"
RUNS, MOST_TIME_RATIO = 3, 1.5
PANEL_TIME_RATIO, PANEL_MEMORY_RATIO = 1 / 3, 1 / 4


def measured(case: str, tree: Path, codes: Path) -> tuple[float, float, float]:
    words = "synth", wb.case_path(case), "-o", codes, "--workers", 1, "--no-cache"
    cost = wb.timed_command(*words, tree=tree)
    return *cost, min(beam["margin_db"] for beam in json.loads(codes.read_text())["beams"].values())


def run() -> bool:
    rows = []
    with wb.scratch() as folder:
        old = wb.released(FIRST_RELEASE, folder)
        for case in (*wb.FIRST_CASES, "panel1024"):
            turns = [measured(case, tree, folder / "c.json") for tree in (old, wb.ROOT) * RUNS]
            before, now = np.median(np.reshape(turns, (RUNS, 2, 3)), axis=0)
            rows.append((case, before[2], now[2], *(now / before)[:2]))
    wb.table(("Case", "Margin then", "Now", "Time ratio", "Memory ratio"), rows)
    _, before_db, now_db, time_ratio, memory_ratio = rows[-1]
    return (
        all(row[3] <= MOST_TIME_RATIO for row in rows)
        and now_db >= before_db
        and time_ratio <= PANEL_TIME_RATIO
        and memory_ratio <= PANEL_MEMORY_RATIO
    )
