"""Each case at default settings: its margin over seeds, and the whole command's time and memory."""

import numpy as np

import beamctl
from benchmarks import workbench as wb


def margin(name: str, seed: int) -> float:
    codebook = beamctl.synthesize(beamctl.load_profile(wb.case_path(name)), seed=seed)
    return wb.least_margin(codebook) if codebook.met else -np.inf


def run() -> bool:
    rows = []
    with wb.scratch() as folder:
        for name, target in wb.TARGETS.items():
            cost = wb.timed_command("synth", wb.case_path(name), "-o", folder / "codes.json")
            seeds = range(20 if name == "cylinder9" else 4)
            found = wb.side_by_side(margin, [(name, seed) for seed in seeds])
            rows.append((name, target, found[0], min(found), len(found), cost[0], round(cost[1])))
    wb.table(("Case", "Target", "Seed 0", "Worst seed", "Seeds", "Seconds", "MB"), rows)
    return all(worst >= target for _, target, _, worst, *_ in rows)
