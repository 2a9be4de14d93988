"""Each case's whole command beside the last release, whose sources come from the git history."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import workbench as wb

LEAST_TIMES_SOONER, MOST_TIME_RATIO = 2, 1.15
# The peak of a small process varies by this much from run to run.
MOST_MEMORY_RATIO = 1.05


def rows(old: Path, codes: Path, ratios: list[np.ndarray]) -> Iterator[tuple[object, ...]]:
    for case in (case for case in wb.TARGETS if case not in wb.NEWER_THAN_LAST_RELEASE):
        words = "synth", wb.case_path(case), "-o", codes, "--workers", 1, "--no-cache"
        before, now = np.array([wb.timed_command(*words, tree=tree) for tree in (old, wb.ROOT)])
        ratios.append(now / before)
        yield case, f"{now[0]:.1f}", round(now[1]), *ratios[-1]
    yield "Geometric mean", "", "", *np.exp(np.log(ratios).mean(axis=0))


def run() -> bool:
    ratios: list[np.ndarray] = []
    with wb.scratch() as folder:
        found = rows(wb.released(wb.LAST_RELEASE, folder), folder / "codes.json", ratios)
        wb.table(("Case", "Seconds", "MB", "Time ratio", "Memory ratio"), found)
    time, memory = np.array(ratios).T
    is_sooner = np.exp(np.log(time).mean()) <= 1 / LEAST_TIMES_SOONER
    return is_sooner and time.max() <= MOST_TIME_RATIO and memory.max() <= MOST_MEMORY_RATIO
