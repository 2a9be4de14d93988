"""The experiments of the five papers, bare and refined."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import beamctl
from beamctl.design.layout import design_layout
from beamctl.synthesis.methods import Npso, Pso
from beamctl.synthesis.methods.space import Space
from beamctl.synthesis.sparse.line import LayoutNull, SparseLine, first_minimum
from benchmarks import workbench as wb

REFINED_RUNS = 2
PAPER = {"fitness": "paper"}
FREE = {"quantized": False}
BERNSTEIN = FREE | {"taper": "bernstein"}
ZHUO = {"c1": 1.49, "c2": 1.49, "particles": 20, "rounds": 100}
# Label, case, method, its parameters, other settings, runs, and the printed figures.
BEAMS: list[tuple[str, str, str, dict[str, Any], dict[str, Any], int, str]] = [
    ("Li", "cylinder9", "epso", {}, PAPER, 20, "-25.83, -20.48"),
    ("Li", "cylinder9", "pso", {}, PAPER, 20, "-24.22, -19.45"),
    ("Li", "cylinder9", "ga", {}, PAPER, 20, "-23.30, -19.81"),
    ("Li", "cylinder9", "taguchi", {}, PAPER, 20, "-21.70, -21.34"),
    ("Li, unquantized", "cylinder9", "epso", {}, PAPER | FREE, 20, "a plot"),
    ("Li, minimax cost", "cylinder9", "epso", {}, {}, 20, "not tried"),
    ("Zhuo 1", "sector10", "npso", ZHUO, {}, 10, "a plot"),
    ("Zhuo 1", "sector10", "pso", ZHUO | {"walls": "reflecting"}, {}, 10, "a plot"),
    ("Liu", "sector10", "pso", {"particles": 100, "rounds": 200}, {}, 10, "a plot"),
    ("Liu", "sector10", "ga", {"population": 100, "rounds": 200}, {}, 10, "a plot"),
    ("Liu, Bernstein", "arc31", "pso", {"particles": 20, "rounds": 500}, BERNSTEIN, 10, "-35"),
    ("Liu, Bernstein", "arc31", "ga", {"population": 100, "rounds": 100}, BERNSTEIN, 10, "-35"),
    ("Liu", "arc31-flat", "pso", {"particles": 20, "rounds": 500}, {}, 10, "a plot"),
]
NULLS = LayoutNull(8, 10, -33.2), LayoutNull(16, 18, -37.3)
# The line, the method, runs, the printed best, and the target after refinement.
LAYOUTS = [
    (SparseLine(17, 9.744, 0.5), "mga", 10, -19.80, -19.89),
    (SparseLine(17, 9.744, 0.5), "levy", 10, -19.90, -19.89),
    (SparseLine(37, 21.996, 0.5), "mga", 5, -20.56, -21.05),
    (SparseLine(37, 21.996, 0.5), "levy", 10, -21.03, -21.05),
    (SparseLine(67, 45, 0.5, NULLS), "levy", 10, -23.57, -24.5),
]


def beams(case: str, settings: dict[str, Any], seed: int) -> list[beamctl.Beam]:
    data = wb.case(case)
    data["synthesis"] = data.get("synthesis", {}) | settings
    if "taper" in settings:
        # The case's loss limit is this project's own, and no Bernstein taper is deep within it.
        del data["beams"]["pencil"]["max_loss_db"]
    return list(beamctl.synthesize(wb.loaded(data), seed=seed).beams.values())


def summary(case: str, settings: dict[str, Any], runs: int) -> str:
    """Mean sidelobes of each beam, the mean ripple, and the runs that meet every mask."""
    found = wb.side_by_side(beams, [(case, settings, seed) for seed in range(runs)])
    levels = np.mean([[beam.sidelobe_db for beam in one] for one in found], axis=0)
    ripple = np.mean([one[-1].ripple_db for one in found])
    met = sum(all(beam.met for beam in one) for one in found)
    told = ", ".join(f"{level:.2f}" for level in levels)
    return f"{told}{f', ripple {ripple:.2f}' * bool(ripple)} ({met} of {runs} met)"


def beam_rows() -> Iterator[tuple[str, ...]]:
    for label, case, method, parameters, other, runs, printed in BEAMS:
        settings = {"method": method} | other
        bare = summary(case, settings | {method: parameters, "refine": False}, runs)
        yield f"{label}: {case}", method, printed, bare, summary(case, settings, REFINED_RUNS)


def taper(elements: int, walls: str | None, seed: int) -> tuple[float, float]:
    """Zhuo's examples 2 and 3: amplitudes alone, with the main lobe's width left free."""
    angles = np.arange(0, 90.01, 0.1)
    pairs = np.cos(np.pi * np.outer(np.arange(elements // 2) + 0.5, np.sin(np.radians(angles))))

    def figures(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field = np.abs(points @ pairs) + 1e-12
        level = 20 * np.log10(field / field[:, :1])
        beyond = np.arange(len(angles)) >= first_minimum(level)[:, None]
        return np.where(beyond, level, -300).max(axis=1), level[:, (angles >= 45) & (angles <= 50)]

    def cost(points: np.ndarray) -> np.ndarray:
        peak, null = figures(points)
        if elements == 16:
            return np.maximum(peak + 30, 0)
        return (
            0.7 * abs(peak + 20) + 0.3 * abs(null.max(axis=1) + 40) + np.var(10 ** (null / 20), 1)
        )

    size = {"particles": 30, "rounds": 50} if elements == 16 else {"particles": 40, "rounds": 100}
    method = Npso(**size) if walls is None else Pso(**ZHUO | size, walls=walls)
    space = Space(cost, np.zeros(elements // 2, bool), np.ones(elements // 2, bool))
    *_, (points, costs) = method.run(space, np.random.default_rng(seed))
    peak, null = figures(points[[costs.argmin()]])
    return peak[0], null.max()


def taper_rows() -> Iterator[tuple[object, ...]]:
    for walls in (None, "absorbing", "reflecting", "invisible"):
        short, long = (
            np.array(wb.side_by_side(taper, [(n, walls, seed) for seed in range(50)]))
            for n in (16, 32)
        )
        reached = f"{np.mean(short[:, 0] <= -29.5):.0%}"
        yield f"pso, {walls}" if walls else "npso", reached, short[:, 0].mean(), *long.mean(axis=0)


def layout(line: SparseLine, method: str, seed: int, refine: bool) -> tuple[float, bool]:
    found = design_layout(line, method, seed, refine=refine)
    return found["sidelobe_db"], found["met"]


def layout_row(line: SparseLine, method: str, runs: int, printed: float) -> tuple[Any, ...]:
    bare, refined = (
        np.array(wb.side_by_side(layout, [(line, method, seed, refine) for seed in range(count)]))
        for refine, count in ((False, runs), (True, REFINED_RUNS))
    )
    held = f"{int(bare[:, 1].sum())} of {runs}" if line.nulls else ""
    worst = refined[:, 0].max() if refined[:, 1].all() else np.inf
    return line.elements, method, printed, bare[:, 0].min(), bare[:, 0].mean(), held, worst


def run() -> bool:
    wb.table(("Experiment", "Method", "Printed", "Bare", "Refined"), beam_rows())
    headings = "16: runs at -30", "16: sidelobes", "32: sidelobes", "32: nulls"
    wb.table(("Method", *headings), taper_rows())
    rows = [layout_row(*entry[:4]) for entry in LAYOUTS]
    headings = "Printed best", "Bare best", "Bare mean", "Bare nulls held", "Refined worst"
    wb.table(("Elements", "Method", *headings), rows)
    return all(row[-1] <= entry[-1] for row, entry in zip(rows, LAYOUTS, strict=True))
