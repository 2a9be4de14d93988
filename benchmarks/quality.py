"""Each case at default settings: its figure over seeds."""

from collections.abc import Iterator

import numpy as np

import beamctl
from benchmarks import workbench as wb

SEEDS = 4
# Where the margin is the figure of a design for yield, this is the yield that it must keep.
LEAST_YIELD = 0.99


def figure(name: str, seed: int) -> float:
    """The worst over the beams. Not a number if a mask is missed."""
    codebook = beamctl.synthesize(beamctl.load_profile(wb.case_path(name)), seed=seed)
    beams, kind = codebook.beams.values(), wb.TARGETS[name].figure
    if not codebook.met:
        return np.nan
    yields = [beam.yield_share for beam in beams if beam.yield_share is not None]
    if kind == "yield":
        return 100 * min(yields)
    if min(yields, default=1) < LEAST_YIELD:
        return np.nan
    return max(beam.loss_db for beam in beams) if kind == "loss" else wb.least_margin(codebook)


def rows(verdicts: list[bool]) -> Iterator[tuple[object, ...]]:
    for name, target in wb.TARGETS.items():
        found = np.array(wb.side_by_side(figure, [(name, seed) for seed in range(SEEDS)]))
        sign = -1 if target.figure == "loss" else 1
        worst, best = sign * (sign * found).min(), sign * (sign * found).max()
        verdicts.append(sign * worst >= sign * target.value)
        yield name, *target, worst, best


def run() -> bool:
    verdicts: list[bool] = []
    wb.table(("Case", "Figure", "Target", "Worst seed", "Best seed"), rows(verdicts))
    return all(verdicts)
