"""Random masks, each drawn 0.5 dB outside the best codes of a much longer search.

A loose mask is first drawn around codes that least squares give. The long search then finds how far
its sidelobes and nulls can come down, and they are set there.
"""

import time
from collections import Counter
from itertools import count
from typing import Any

import numpy as np

import beamctl
from beamctl.array.directions import unit
from beamctl.design.jobs import in_this_process
from beamctl.design.synthesize import compute
from beamctl.profile.profile import Profile
from beamctl.synthesis.task import Settings
from benchmarks import workbench as wb

PROBLEMS, LEAST_MET = 100, 95
ROOM_DB, FINAL_ROOM_DB = 1.0, 0.5
LONG_SEARCH = Settings(seed=1000, effort=3)
GEOMETRIES = "line", "arc", "panel", "cylinder"
KINDS = "pencil", "flat_top", "shaped"
Table = dict[str, Any]
Codes = tuple[list[int], list[int]]


def random_array(geometry: str, rng: np.random.Generator) -> Table:
    """A profile without beams. Sizes are even in their logarithm."""
    elements = np.exp(rng.uniform(np.log(8 if geometry in ("line", "arc") else 16), np.log(257)))
    rows = 1 if geometry in ("line", "arc") else round(elements**0.5 * rng.uniform(0.7, 1))
    shape = {"kind": "planar", "columns": int(elements / rows), "rows": rows}
    shape["pitch_wl"] = rng.uniform(0.45, 0.56)
    if geometry in ("arc", "cylinder"):
        radius_wl = shape["columns"] * shape["pitch_wl"] / np.radians(rng.uniform(40, 140))
        shape |= {"kind": "cylinder", "radius_wl": radius_wl}
    element = {"kind": "cosine", "exponent": rng.uniform(0.5, 1.2)}
    attenuator_bits, phase_bits = rng.integers(3, 8, 2).tolist()
    return {
        "format": 1,
        "name": geometry,
        "array": {"frequency_hz": 3e9, "geometry": shape, "element": element},
        "attenuator": {
            "bits": attenuator_bits,
            "step_db": rng.choice([16, 32]) / 2**attenuator_bits,
        },
        "phase_shifter": {"bits": phase_bits, "direction": "delay"},
    }


def loaded(data: Table, beam: Table) -> Profile:
    return wb.loaded(data | {"beams": {"beam": beam}})


def fitted_codes(
    profile: Profile, aim: Table, top_deg: float, slope_db: float, rng: np.random.Generator
) -> Codes:
    """Least squares toward a top with a tilt and free phases, then plain rounding."""
    array, centre = profile.array, unit(aim["azimuth_deg"], aim["elevation_deg"])
    azimuth, elevation = array.view.grid(2001 if array.view.is_cut else 91)
    directions = np.vstack([centre, unit(azimuth, elevation)])
    along = np.append(0, azimuth - aim["azimuth_deg"])
    away, lobe_deg = np.degrees(np.arccos(np.clip(directions @ centre, -1, 1))), lobe_of(profile)
    top = away <= top_deg + 0.2 * lobe_deg
    weighting = np.where(top, 1, rng.uniform(1, 6) * (away > top_deg + 1.2 * lobe_deg))
    matrix = array.elements.steering(directions)[0] * weighting[:, None]
    gram = matrix.conj().T @ matrix
    gram += 0.003 * gram.diagonal().real.max() * np.eye(len(gram))
    solver = np.linalg.solve(gram, matrix[top].conj().T)
    middle = array.elements.positions_wl.mean(axis=0)
    chirp = rng.uniform(0, 1.5) * top_deg / lobe_deg * (away / (top_deg + lobe_deg)) ** 2
    phase = (2 * np.pi * directions @ middle + np.pi * chirp)[top]
    for _ in range(20):
        weights = solver @ (
            10 ** (-slope_db * along[top] / (top_deg + 1e-9) / 40) * np.exp(1j * phase)
        )
        phase = np.angle(matrix[top] @ weights)
    return wb.nearest_codes(array, weights)


def lobe_of(profile: Profile) -> float:
    """λ over the shorter side of the aperture, in degrees."""
    sides = np.ptp(profile.array.elements.positions_wl[:, 1:], axis=0)
    return float(np.degrees(1 / (sides[sides > 0].min() + 0.5)))


def drawn_around(data: Table, kind: str, rng: np.random.Generator) -> tuple[Table, Codes]:
    is_area = data["array"]["geometry"]["rows"] > 1
    aim = {"azimuth_deg": rng.uniform(-25, 25), "elevation_deg": rng.uniform(-15, 15) * is_area}
    plain = loaded(data, {"kind": "pencil", "sidelobes_from_deg": 30, "sidelobe_db": -1})
    lobe_deg = lobe_of(plain)
    top_deg = 0 if kind == "pencil" else min(lobe_deg * rng.uniform(0.5, 3), 25)
    codes = fitted_codes(plain, aim, top_deg, rng.uniform(3, 10) * (kind == "shaped"), rng)

    def level_db(along: np.ndarray) -> np.ndarray:
        return beamctl.pattern_db(plain, *codes, aim["azimuth_deg"] + along, aim["elevation_deg"])

    beam = aim | {"kind": kind, "sidelobe_db": -1.0}
    beam["sidelobes_from_deg"] = top_deg + lobe_deg * rng.uniform(1.1, 1.6)
    if kind == "flat_top":
        beam |= {"width_deg": 2 * top_deg, "ripple_db": 60}
    if kind == "shaped":
        knots = np.linspace(-top_deg, top_deg, 9)
        levels = level_db(knots) - level_db(np.linspace(-top_deg, top_deg, 201)).max()
        beam["bounds"] = [
            {"angle_deg": at, "upper_db": min(db + ROOM_DB, 0), "lower_db": db - ROOM_DB}
            for at, db in zip(knots.tolist(), levels.tolist(), strict=True)
        ]
        beam["sidelobes_from_deg"] -= top_deg * (not is_area)
    if kind == "pencil" and not is_area and rng.random() < 0.5:
        left = rng.uniform(50, 70)
        beam["nulls"] = [{"azimuth_deg": [left, left + lobe_deg / 2], "level_db": -1.0}]
    found = beamctl.evaluate(loaded(data, beam), "beam", *codes)
    beam |= {"sidelobe_db": found.sidelobe_db + ROOM_DB, "max_loss_db": found.loss_db + ROOM_DB}
    if kind == "flat_top":
        beam["ripple_db"] = found.ripple_db + ROOM_DB
    for null, depth_db in zip(beam.get("nulls", []), found.null_db, strict=True):
        null["level_db"] = depth_db + ROOM_DB
    return beam, codes


def problem(seed: int) -> Table:
    """A profile. Draws are repeated until they make a beam that someone might ask for."""
    geometry, kind = GEOMETRIES[seed % 4], KINDS[seed // 4 % 3]
    for attempt in count():
        rng = np.random.default_rng([seed, attempt])
        data = random_array(geometry, rng)
        try:
            beam, codes = drawn_around(data, kind, rng)
            is_feasible = beamctl.evaluate(loaded(data, beam), "beam", *codes).met
        except beamctl.InputError:
            continue
        if is_feasible and beam["sidelobe_db"] < -10 and beam.get("ripple_db", 0) < 4:
            return data | {"beams": {"beam": beam}}
    raise AssertionError


def tightened(data: Table) -> Profile:
    """A mask that the long search misses stays as it is, since other codes are known to meet it."""
    beam = data["beams"]["beam"]
    best = compute(loaded(data, beam), LONG_SEARCH, in_this_process).beams["beam"]
    by_db = (best.margin_db - FINAL_ROOM_DB) * best.met
    beam["sidelobe_db"] -= by_db
    for null in beam.get("nulls", []):
        null["level_db"] -= by_db
    return loaded(data, beam)


def solve(seed: int) -> tuple[bool, float, float]:
    profile, started = tightened(problem(seed)), time.perf_counter()
    beam = beamctl.synthesize(profile).beams["beam"]
    return beam.met, beam.margin_db, time.perf_counter() - started


def run() -> bool:
    met, margins, seconds = np.array(wb.side_by_side(solve, [(s,) for s in range(PROBLEMS)])).T
    rows, sizes = [], Counter(seed % 4 for seed in range(PROBLEMS))
    for first, name in enumerate(GEOMETRIES):
        own = slice(first, None, 4)
        figures = np.median(margins[own]), margins[own].min(), np.median(seconds[own])
        rows.append(
            (name, f"{int(met[own].sum())} of {sizes[first]}", *figures, seconds[own].max())
        )
    wb.table(("Array", "Met", "Median margin", "Least", "Median seconds", "Most"), rows)
    return met.sum() >= LEAST_MET
