"""From a request for a sparse line to the file that a profile can name as its geometry."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from beamctl.errors import InputError, unknown
from beamctl.storage.schema import FORMAT
from beamctl.synthesis.methods import LAYOUT_METHODS
from beamctl.synthesis.sparse.line import SparseLine
from beamctl.synthesis.sparse.search import ROUNDS_BEFORE_REFINEMENT, search_layout


def design_layout(
    line: SparseLine,
    method: str = "mga",
    seed: int = 0,
    *,
    refine: bool = True,
    progress: Callable[[float], None] = lambda _: None,
) -> dict[str, Any]:
    if reason := line.impossible():
        raise InputError(f"This layout is impossible: {reason}.")
    if (method := method.lower()) not in LAYOUT_METHODS:
        raise InputError(unknown("method", method, LAYOUT_METHODS))
    chosen = (
        LAYOUT_METHODS[method](rounds=ROUNDS_BEFORE_REFINEMENT)
        if refine
        else LAYOUT_METHODS[method]()
    )
    slack = search_layout(line, chosen, seed, refine=refine, progress=progress)
    figures = line.figures(slack)
    return {
        "format": FORMAT,
        **asdict(line),
        "method": method,
        "seed": seed,
        "refined": refine,
        "met": figures.met,
        "sidelobe_db": round(figures.sidelobe_db, 3),
        "null_db": [round(depth, 3) for depth in figures.null_db],
        "first_minimum_deg": round(figures.first_minimum_deg, 3),
        "positions_wl": line.positions_wl(slack).tolist(),
    }
