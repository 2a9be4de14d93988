"""What each stage of the search is worth: the dB that are lost without it."""

from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

import beamctl
from beamctl.design.jobs import in_this_process
from beamctl.design.synthesize import compute
from beamctl.synthesis.continuous import descent, first_basins
from beamctl.synthesis.discrete import quantiser
from beamctl.synthesis.discrete.trees import Trees
from beamctl.synthesis.task import Settings
from benchmarks import workbench as wb

SEEDS = range(4)
COARSE, BRIEF = "top48 on 4 bits", "a line of 16, briefly"


def _nothing(*_: object) -> None:
    return None


def _unchanged(trees: Trees, ranks: np.ndarray, _: object) -> np.ndarray:
    return ranks[:, None]


def _only_the_seeds(basins: Any, swarm: object, seeds: np.ndarray, *_: object) -> None:
    basins.refine(seeds)


def _nearest(search: descent.Descent, polar: np.ndarray, *_: object, **__: object) -> np.ndarray:
    return search.problem.nearest(polar)


# What takes each stage's place, and the cases that it is there for.
WITHOUT: dict[str, tuple[Any, ...]] = {
    "EPSO": (first_basins, "_swarm", _only_the_seeds, ["street128"]),
    "A line's linear program": (first_basins, "line_optimum", _nothing, ["julia-flat32"]),
    "The multiplier": (descent, "_MOST_MULTIPLIER", 1.0001, ["flat256"]),
    "Trees": (quantiser, "suits_trees", lambda *_, **__: False, ["arc31-flat"]),
    "Trees from the codes": (Trees, "from_codes", _unchanged, [BRIEF]),
    "Rounding in stages": (quantiser, "decimate", _nearest, ["top64"]),
    "Annealing": (quantiser, "anneal_phases", lambda _, polar: polar, [COARSE]),
    "The walk": (quantiser.Quantiser, "_walk", _nothing, ["haupt200"]),
}


def figure(stage: str | None, case: str, seed: int) -> float:
    """The least margin. Not a number if a hard limit is broken."""
    profile = _profile(case)
    settings = Settings(seed=seed, effort=0.04 if case == BRIEF else 1)
    with patch.object(*WITHOUT[stage][:3]) if stage else nullcontext():
        beams = compute(profile, settings, in_this_process).beams.values()
    if any(not beam.met and beam.margin_db >= 0 for beam in beams):
        return np.nan
    return min(beam.margin_db for beam in beams)


def _profile(case: str) -> beamctl.Profile:
    if case == COARSE:
        return wb.loaded(wb.case("top48") | {"phase_shifter": {"bits": 4, "direction": "delay"}})
    if case == BRIEF:
        return wb.loaded(wb.line(16, azimuth_deg=7))
    return beamctl.load_profile(wb.case_path(case))


def run() -> bool:
    pairs = [(stage, case) for stage, (*_, cases) in WITHOUT.items() for case in cases]
    runs = list(dict.fromkeys([*((None, case) for _, case in pairs), *pairs]))
    found = wb.side_by_side(figure, [(*each, seed) for each in runs for seed in SEEDS])
    mean = dict(zip(runs, np.reshape(found, (len(runs), -1)).mean(axis=1), strict=True))
    lost = {pair: mean[None, pair[1]] - mean[pair] for pair in pairs}
    rows = [(*pair, "a limit breaks" if np.isnan(db) else db) for pair, db in lost.items()]
    wb.table(("Without", "Case", "dB lost"), rows)
    return True
