"""Each case at default settings: its figure over seeds, and the whole command's time and memory."""

import numpy as np

import beamctl
from benchmarks import workbench as wb

SEEDS, MOST_SPREAD_DB = 10, 0.3
# Designing for yield may take so many times as long as designing for margin.
MOST_YIELD_TIME_RATIO = 10


def figure(name: str, seed: int) -> float:
    """The worst over the beams. Not a number if a mask is missed."""
    codebook = beamctl.synthesize(beamctl.load_profile(wb.case_path(name)), seed=seed)
    beams, kind = codebook.beams.values(), wb.TARGETS[name].figure
    if not codebook.met:
        return np.nan
    if kind == "yield":
        return 100 * min(beam.yield_share for beam in beams)
    return max(beam.loss_db for beam in beams) if kind == "loss" else wb.least_margin(codebook)


def cost(data: dict[str, object]) -> tuple[float, float]:
    with wb.scratch() as folder:
        profile, codes = wb.written(folder / "profile.toml", data), folder / "codes.json"
        return wb.timed_command("synth", profile, "-o", codes, "--no-cache")


def run() -> bool:
    rows, times, holds = [], [], True
    for name, target in wb.TARGETS.items():
        data = wb.case(name)
        seconds, megabytes = cost(data)
        found = np.array(wb.side_by_side(figure, [(name, seed) for seed in range(SEEDS)]))
        sign = -1 if target.figure == "loss" else 1
        worst, best = sign * (sign * found).min(), sign * (sign * found).max()
        holds &= sign * worst >= sign * target.value
        rows.append((name, *target, worst, best, seconds, round(megabytes)))
        if target.figure == "yield":
            nominal_s = cost(data | {"synthesis": data["synthesis"] | {"objective": "margin"}})[0]
            times.append((name, seconds, nominal_s, seconds / nominal_s))
        else:
            holds &= np.ptp(found) <= MOST_SPREAD_DB
    wb.table(("Case", "Figure", "Target", "Worst seed", "Best seed", "Seconds", "MB"), rows)
    wb.table(("Case", "Seconds for yield", "For margin", "Ratio"), times)
    return bool(holds) and all(row[-1] <= MOST_YIELD_TIME_RATIO for row in times)
