"""General optimisers on beamctl's own vectorised cost, restarted until their time is up."""

import contextlib
import time
from collections.abc import Callable
from itertools import count
from typing import Any

import cma
import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

import beamctl
from beamctl.synthesis.encoding import Encoding
from beamctl.synthesis.problem import Problem
from benchmarks import workbench as wb

SEEDS, TIMES_AS_LONG = range(3), 3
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


def rival(name: str, case: str, seed: int, seconds: float) -> float:
    """Its best margin less penalties on the fine grid. Its set-up is not timed."""
    problem = Problem(wb.task_of(beamctl.load_profile(wb.case_path(case))))
    encoding, best, records = Encoding(problem), np.inf, []

    def cost(points: np.ndarray) -> np.ndarray:
        nonlocal best
        if time.perf_counter() - started > seconds:
            raise TimeoutError
        costs = encoding.cost(np.clip(points, 0, 1))
        if costs.min() < best:
            best = float(costs.min())
            records.append(np.clip(points[costs.argmin()], 0, 1))
        return costs

    with wb.scratch() as folder, contextlib.chdir(folder), contextlib.suppress(TimeoutError):
        __import__("pyswarms")
        encoding.cost(np.zeros((1, problem.size)))
        started = time.perf_counter()
        for restart in count():
            RIVALS[name](cost, problem.size, 1000 * seed + restart)
    return -problem.cost(encoding.weights(np.array(records)), problem.fine).min()


def own(case: str, seed: int) -> tuple[float, float]:
    """The margin by the final judge, and the whole time with the set-up."""
    profile, started = beamctl.load_profile(wb.case_path(case)), time.perf_counter()
    return wb.least_margin(beamctl.synthesize(profile, seed=seed)), time.perf_counter() - started


def race(case: str) -> tuple[object, ...]:
    """beamctl's time, and the median margin of each optimiser."""
    margin, seconds = np.median(wb.side_by_side(own, [(case, seed) for seed in SEEDS]), axis=0)
    runs = [(name, case, seed, TIMES_AS_LONG * seconds) for name in RIVALS for seed in SEEDS]
    theirs = np.reshape(wb.side_by_side(rival, runs), (len(RIVALS), len(SEEDS)))
    return case, seconds, margin, *np.median(theirs, axis=1)


def run() -> bool:
    rows: list[Any] = [race(case) for case in wb.SMALL_CASES]
    wb.table(("Case", "Seconds", "beamctl", *RIVALS), rows)
    return all(row[2] >= max(row[3:]) - 0.005 for row in rows)
