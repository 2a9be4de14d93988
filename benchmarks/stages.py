"""What each stage of the search is worth: the dB that are lost without it."""

from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

import beamctl
from beamctl.synthesis.continuous import descent, first_basins
from beamctl.synthesis.discrete import quantiser
from beamctl.synthesis.discrete.trees import Trees
from beamctl.synthesis.search import Search
from benchmarks import workbench as wb

SEEDS = range(2)
COARSE = "top48 on 4 bits"


def _nothing(*_: object) -> None:
    return None


def _unchanged(trees: Trees, ranks: np.ndarray, _: object) -> np.ndarray:
    return ranks


def _only_the_seeds(basins: Any, swarm: object, seeds: np.ndarray, *_: object) -> None:
    basins.refine(seeds)


def _nearest(search: descent.Descent, polar: np.ndarray, *_: object, **__: object) -> np.ndarray:
    return search.problem.nearest(polar)


# What takes each stage's place, and the cases that it is there for.
WITHOUT: dict[str, tuple[Any, ...]] = {
    "EPSO": (first_basins, "_swarm", _only_the_seeds, ["arc31-flat", "street128"]),
    "A line's linear program": (first_basins, "line_optimum", _nothing, ["top64", "julia-flat32"]),
    "The most gain in closed form": (Search, "most_gain", _nothing, ["surface1024"]),
    "The multiplier": (descent, "_MOST_MULTIPLIER", 1.0001, ["sector10", "flat144"]),
    "Trees": (quantiser, "suits_trees", lambda _: False, ["cylinder9-parts", "arc31-flat"]),
    "Trees from a part of the codes": (Trees, "from_part", _unchanged, ["sector10", "scan16-band"]),
    "Trees from the codes": (Trees, "from_codes", _unchanged, ["cylinder9", "scan16-band"]),
    "Rounding in stages": (quantiser, "decimate", _nearest, ["top64", "panel256"]),
    "Annealing": (quantiser, "anneal_phases", lambda _, polar: polar, [COARSE]),
    "The walk": (quantiser.Quantiser, "_walk", _nothing, ["phase32", "haupt200"]),
}


def figure(stage: str | None, case: str, seed: int) -> float:
    """The least margin or the most gain. Not a number if a hard limit is broken."""
    profile = beamctl.load_profile(wb.case_path(case)) if case != COARSE else _coarse()
    with patch.object(*WITHOUT[stage][:3]) if stage else nullcontext():
        beams = beamctl.synthesize(profile, seed=seed).beams.values()
    if any(not beam.met and beam.margin_db >= 0 for beam in beams):
        return np.nan
    return min(-beam.loss_db if beam.margin_db is None else beam.margin_db for beam in beams)


def _coarse() -> beamctl.Profile:
    return wb.loaded(wb.case("top48") | {"phase_shifter": {"bits": 4, "direction": "delay"}})


def run() -> bool:
    pairs = [(stage, case) for stage, (*_, cases) in WITHOUT.items() for case in cases]
    runs = list(dict.fromkeys([*((None, case) for _, case in pairs), *pairs]))
    found = wb.side_by_side(figure, [(*each, seed) for each in runs for seed in SEEDS])
    mean = dict(zip(runs, np.reshape(found, (len(runs), -1)).mean(axis=1), strict=True))
    rows = [(stage, case, mean[None, case] - mean[stage, case]) for stage, case in pairs]
    wb.table(("Without", "Case", "dB lost"), rows)
    return True
