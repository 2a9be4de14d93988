"""A pencil as a cone program in CVXPY, rounded to the nearest codes, beside beamctl's search."""

import time

import cvxpy as cp
import numpy as np

import beamctl
from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from benchmarks import workbench as wb

# Each case's samples per lobe, and the range in which its bound has to lie.
CASES = {"line16": (16, 3.58, 3.9), "null32": (16, 3.6, 3.95), "panel256": (4, 8.9, 9.8)}


def optimum(array: ArrayModel, mask: Mask, per_lobe: float) -> tuple[float, np.ndarray]:
    """The highest margin over sampled directions within the loss limit, and its weights."""
    sampled = Sampler(array).for_mask(mask, per_lobe)
    ceiling_db = mask.limits(sampled.azimuth_deg, sampled.elevation_deg).ceiling_db
    limited = np.isfinite(ceiling_db)
    sides = array.elements.steering(unit(sampled.azimuth_deg, sampled.elevation_deg)[limited])[0]
    sides = sides / 10 ** (ceiling_db[limited, None] / 20)
    centre = array.elements.steering(unit(*mask.centre)[None])[0, 0]
    weights, worst = cp.Variable(array.count, complex=True), cp.Variable()
    limits = [centre @ weights == 1, cp.abs(sides @ weights) <= worst]
    limits.append(cp.abs(weights) <= 10 ** (mask.max_loss_db / 20) / np.abs(centre).sum())
    cp.Problem(cp.Minimize(worst), limits).solve(solver=cp.CLARABEL, max_threads=1)
    return -20 * np.log10(worst.value), weights.value


def run() -> bool:
    rows, holds = [], True
    for case, (per_lobe, least_db, most_db) in CASES.items():
        profile = beamctl.load_profile(wb.case_path(case))
        ((name, mask),) = profile.masks.items()
        started = time.perf_counter()
        best_db, weights = optimum(profile.array, mask, per_lobe)
        solved = time.perf_counter()
        beam = beamctl.synthesize(profile).beams[name]
        seconds = solved - started, time.perf_counter() - solved
        rounded = beamctl.evaluate(profile, name, *wb.nearest_codes(profile.array, weights))
        shown = f"{rounded.margin_db:.2f}" + ", not met" * (not rounded.met)
        rows.append((case, best_db, shown, seconds[0], beam.bound_db, beam.margin_db, seconds[1]))
        holds &= least_db <= beam.bound_db <= most_db and beam.margin_db >= rounded.margin_db
    theirs = "CVXPY's optimum", "Rounded", "Seconds"
    wb.table(("Case", *theirs, "beamctl's bound", "Its codes", "Seconds"), rows)
    return holds
