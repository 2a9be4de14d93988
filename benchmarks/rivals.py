"""General optimisers on beamctl's own vectorised cost, restarted until their time is up."""

import contextlib
import time
from collections.abc import Callable
from itertools import count

import cma
import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

import beamctl
from beamctl.synthesis.encoding import Encoding
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.search import Search, Settings, Step
from benchmarks import workbench as wb

Cost = Callable[[np.ndarray], np.ndarray]


def scipy_de(cost: Cost, size: int, seed: int) -> None:
    differential_evolution(
        lambda x: cost(x.T),
        [(0, 1)] * size,
        popsize=max(1, min(15, 300 // size)),
        seed=seed,
        polish=False,
        vectorized=True,
        updating="deferred",
    )


def cma_es(cost: Cost, size: int, seed: int) -> None:
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "popsize": 32}
    search = cma.CMAEvolutionStrategy(np.full(size, 0.5), 0.25, options)
    while not search.stop():
        points = search.ask()
        search.tell(points, cost(np.array(points)).tolist())


def pymoo_ga(cost: Cost, size: int, seed: int) -> None:
    class Beams(PymooProblem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"] = cost(x)

    minimize(Beams(n_var=size, xl=0, xu=1), GA(100), ("n_gen", 1000), seed=seed)


def pyswarms_pso(cost: Cost, size: int, seed: int) -> None:
    # Imported here: it writes a log into the working directory as it loads.
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)
    bounds, options = (np.zeros(size), np.ones(size)), {"c1": 1.49, "c2": 1.49, "w": 0.72}
    GlobalBestPSO(48, size, options, bounds, bh_strategy="nearest").optimize(
        cost, 1000, verbose=False
    )


RIVALS = {"SciPy DE": scipy_de, "CMA-ES": cma_es, "pymoo GA": pymoo_ga, "pyswarms": pyswarms_pso}


def rival(name: str, case: str, seed: int, seconds: float) -> tuple[float, float]:
    """Its best margin less penalties on the fine grid, and when it first met the masks. That is
    judged on the coarse grid and its set-up is not timed, both of which flatter it."""
    problem = Problem(wb.task_of(beamctl.load_profile(wb.case_path(case))))
    encoding, best, met_at, records = Encoding(problem), np.inf, np.inf, []

    def cost(points: np.ndarray) -> np.ndarray:
        nonlocal best, met_at
        if (elapsed := time.perf_counter() - started) > seconds:
            raise TimeoutError
        costs = encoding.cost(np.clip(points, 0, 1))
        if costs.min() < best:
            best = float(costs.min())
            records.append(np.clip(points[costs.argmin()], 0, 1))
        met_at = min(met_at, elapsed if best <= 0 else np.inf)
        return costs

    with wb.scratch() as folder, contextlib.chdir(folder), contextlib.suppress(TimeoutError):
        __import__("pyswarms")
        encoding.cost(np.zeros((1, problem.size)))
        started = time.perf_counter()
        for restart in count():
            RIVALS[name](cost, problem.size, 1000 * seed + restart)
    return -problem.cost(encoding.weights(np.array(records)), problem.fine).min(), met_at


def own(case: str, seed: int) -> tuple[float, float, float]:
    """The same two figures, by the final judge and with the set-up timed, and the whole time."""
    profile, seen = beamctl.load_profile(wb.case_path(case)), []

    def improved(step: Step) -> None:
        if step.stage in ("rounding", "walk") and step.cost_db <= 0:
            seen.append((time.perf_counter() - started, search.best_codes()))

    def meets(attenuators: np.ndarray, phases: np.ndarray) -> bool:
        beams = zip(profile.beam_names, phases.tolist(), strict=True)
        return all(beamctl.evaluate(profile, n, attenuators.tolist(), p).met for n, p in beams)

    started = time.perf_counter()
    search = Search(wb.task_of(profile), Settings(seed=seed), improved=improved)
    margin = min(found.figures.margin_db for found in search.run())
    seconds = time.perf_counter() - started
    return margin, next((at for at, codes in seen if meets(*codes)), np.inf), seconds


def race(case: str, seeds: range, seconds: float | None = None) -> tuple[float, np.ndarray]:
    """beamctl's time, and by optimiser the median margin and the median time to the masks."""
    ours = np.median(wb.side_by_side(own, [(case, seed) for seed in seeds]), axis=0)
    runs = [(name, case, seed, seconds or ours[2]) for name in RIVALS for seed in seeds]
    theirs = np.reshape(wb.side_by_side(rival, runs), (len(RIVALS), len(seeds), 2))
    return ours[2], np.vstack([ours[:2], np.median(theirs, axis=1)])


def run() -> bool:
    first = race("cylinder9", range(7), 3.0)[1][:, 1]
    wb.table(
        ("cylinder9", "beamctl", *RIVALS),
        [("ms to the masks", *(1000 * first)), ("Ratio", *(first / first[0]))],
    )
    races = {case: race(case, range(3)) for case in wb.FIRST_CASES}
    rows = [(case, seconds, *found[:, 0]) for case, (seconds, found) in races.items()]
    wb.table(("Case", "Seconds", "beamctl", *RIVALS), rows)
    return min(first[1:]) >= 5 * first[0] and all(row[2] >= max(row[3:]) - 0.005 for row in rows)
