"""Each case at default settings: its figure over seeds, and the whole command's time and memory."""

from collections.abc import Iterator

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


def rows(verdicts: list[bool]) -> Iterator[tuple[object, ...]]:
    for name, target in wb.TARGETS.items():
        data, ratio = wb.case(name), ""
        seconds, megabytes = cost(data)
        found = np.array(wb.side_by_side(figure, [(name, seed) for seed in range(SEEDS)]))
        sign = -1 if target.figure == "loss" else 1
        worst, best = sign * (sign * found).min(), sign * (sign * found).max()
        verdicts.append(sign * worst >= sign * target.value)
        if target.figure == "yield":
            nominal_s = cost(data | {"synthesis": data["synthesis"] | {"objective": "margin"}})[0]
            verdicts.append(seconds <= MOST_YIELD_TIME_RATIO * nominal_s)
            ratio = f" ({seconds / nominal_s:.1f} times that for margin)"
        else:
            verdicts.append(np.ptp(found) <= MOST_SPREAD_DB)
        yield name, *target, worst, best, f"{seconds:.1f}{ratio}", round(megabytes)


def run() -> bool:
    verdicts: list[bool] = []
    headings = "Case", "Figure", "Target", "Worst seed", "Best seed", "Seconds", "MB"
    wb.table(headings, rows(verdicts))
    return all(verdicts)
