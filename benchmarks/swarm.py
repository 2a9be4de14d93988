"""EPSO as the outer search, against independent restarts that get as many descents."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.space import Population, Space
from beamctl.synthesis.objectives import solve
from beamctl.synthesis.task import REFINED_EPSO, Settings
from benchmarks import workbench as wb

SEEDS = 4
# Two searches whose continuous optima differ by less have found the same basin.
SAME_DB = 0.05


@dataclass(frozen=True, kw_only=True)
class Recorded(Epso):
    """Notes the size of each batch that it has refined."""

    batches: list[int] = field(default_factory=list)

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        def refine(points: np.ndarray) -> Population:
            self.batches.append(len(points))
            return space.settled(points)

        return super().run(replace(space, refine=refine), rng)


@dataclass(frozen=True, kw_only=True)
class Restarts(Epso):
    """Refines batches of those sizes, each of fresh starts like EPSO's first."""

    batches: list[int]

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        first = space.settled(space.first(self.batches[0], rng))
        for size in self.batches[1:]:
            space.settled(space.random(size, rng))
        yield first


def cases() -> dict[str, dict[str, Any]]:
    wide = wb.case("scan16")["beams"]["wide"] | {"azimuth_deg": 12}
    line = wb.line(24) | {"beams": {"wide": wide}}
    coarse = {"attenuator": {"bits": 4, "step_db": 2.0}}
    coarse["phase_shifter"] = {"bits": 4, "direction": "delay"}
    phase_only = wb.case("phase32")
    phase_only["beams"] = dict(list(phase_only["beams"].items())[-1:])
    return {
        "Flat top: sector10": wb.case("sector10"),
        "Flat top: arc31-flat": wb.case("arc31-flat"),
        "Flat top: line of 24": line,
        "Flat top: flat144": wb.case("flat144"),
        "Flat top: flat256": wb.case("flat256"),
        "Coarse parts: that line, 4 bits": line | coarse,
        "Coarse parts: phase32's flat top": phase_only,
        "Shared taper: cylinder9": wb.case("cylinder9"),
        "Shared taper: scan16": wb.case("scan16"),
    }


def both(data: dict[str, Any], seed: int) -> list[float]:
    """The descents, and for each search its margin without codes and with them."""
    task, recorded = wb.task_of(wb.loaded(data)), Recorded(**REFINED_EPSO)
    figures = []
    for method in (recorded, Restarts(batches=recorded.batches, **REFINED_EPSO)):
        found = solve(task, Settings(method=method, seed=seed))
        continuous = [step.cost_db for step in found[0].convergence if step.stage == "descent"]
        figures += [-continuous[-1], min(one.figures.margin_db for one in found)]
    return [sum(recorded.batches), *figures]


def run() -> bool:
    rows = []
    for name, data in cases().items():
        found = wb.side_by_side(both, [(data, seed) for seed in range(SEEDS)])
        descents, swarm, swarm_codes, restarts, restarts_codes = np.array(found).T
        ahead = swarm - restarts
        score = f"{(ahead > SAME_DB).sum()} : {(ahead < -SAME_DB).sum()}"
        means = (figures.mean() for figures in (swarm, restarts, swarm_codes, restarts_codes))
        rows.append((name, round(descents.mean()), score, *means))
    headings = "EPSO, no codes", "Restarts, no codes", "EPSO, codes", "Restarts, codes"
    wb.table(("Case", "Descents", "Won : lost", *headings), rows)
    return True
