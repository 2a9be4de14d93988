"""Where the descent starts: at known weights, at a line's optimum, and wherever EPSO looks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.constraints import DB, MOST_MARGIN_DB
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.descent import COOL_DB, HOT_DB, WARM_DB
from beamctl.synthesis.continuous.starts import guided_starts, in_polar_form
from beamctl.synthesis.continuous.uniform_line import line_optimum
from beamctl.synthesis.encoding import Encoding
from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.space import Population
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.task import REFINED_EPSO, Settings

# Each particle costs a descent.
_MOST_PARTICLES = 64
# Starts from another method or from a line's optimum. They are alike, so more would cost variety.
_SEEDS = 4
# Rounds that gain less than this have only descended further into a basin that was known.
_BETTER_BASIN_DB = 0.15
# The swarm stops after so many of them in a row. Under this effort known weights take its place.
_PATIENCE, _LEAST_SWARM_EFFORT = 3, 0.2
# This near to a line's optimum, the swarm can only add shapes that suit the parts better.
_NEAR_OPTIMUM_DB = 2.5
# Under this many entries in the matrices a round is so quick that the swarm waits twice as long,
# and for a top is twice as large.
_SMALL_ENTRIES = 12_000
# Attenuators that reach under this share of full scale leave a lone pencil with one basin.
_DEEP_ATTENUATION = 0.1


def find_basins(
    basins: Basins,
    settings: Settings,
    rng: np.random.Generator,
    advance: Callable[[float], None],
    note: Callable[[float], None],
) -> None:
    """`note` gets the best cost of a method that runs without refinement."""
    problem = basins.descent.problem
    task, mask, is_alone = problem.task, problem.task.masks[0], problem.beams == 1
    swarm, seeds = settings.method, guided_starts(problem, 1, rng)
    if not isinstance(swarm, Epso) or settings.bernstein or settings.flat_top_weight:
        guided = guided_starts(problem, 2 * _SEEDS, rng)
        theirs = run_method(problem, settings, guided, rng, lambda _: None, note)
        swarm, seeds = Epso(**REFINED_EPSO), np.vstack([seeds, theirs])
    known = seeds[:0] if task.hint is None else in_polar_form(problem, task.hint[None])
    is_deep = (problem.amplitudes[:, 0] <= _DEEP_ATTENUATION * problem.amplitudes[:, -1]).all()
    # With one phase bit, rounding costs far more than any basin gains.
    has_one_basin = is_deep or mask.is_for_gain or problem.has_one_phase_bit or len(known)
    if is_alone and mask.has_one_peak and has_one_basin:
        if not len(basins.polar):
            basins.refine(*((known, 2 * COOL_DB) if len(known) else (seeds, HOT_DB)))
        return
    is_small = problem.entries < _SMALL_ENTRIES
    # Beams that share a taper pin it for each other, which leaves few basins.
    breadth = 1 + (is_small and is_alone)
    patience, enough_db = _PATIENCE * breadth, np.inf
    if (
        is_alone
        and is_deep
        and (best := line_optimum(problem.arrays[0], mask, problem.most_margin_db))
    ):
        room_db = (mask.max_loss_db or MOST_MARGIN_DB) - DB * problem.coarse[0].full_log_power
        factors = best.weights(_SEEDS, 10 ** (room_db / 20), rng)
        known = np.vstack([known, in_polar_form(problem, factors)])
        enough_db = best.margin_db - _NEAR_OPTIMUM_DB
    if len(known) and settings.effort < _LEAST_SWARM_EFFORT:
        drawn = guided_starts(problem, 2 * _SEEDS, rng)[: None if is_small else 0]
        # Every second start is heated, and the first known weights should keep their shape.
        basins.refine(np.vstack([drawn[:1], known, drawn[1:]]), HOT_DB if is_small else WARM_DB)
        return
    if len(known):
        basins.refine(known, WARM_DB / 2)
        patience = 1 if -basins.costs[0] > enough_db else patience
    particles = round(swarm.particles * min(settings.effort, 1) ** 0.5)
    particles *= breadth if problem.has_top else 1
    swarm = replace(swarm, particles=int(np.clip(particles, 2, _MOST_PARTICLES)))
    _swarm(basins, swarm, seeds, settings.effort * patience, rng, advance)


def _swarm(
    basins: Basins,
    swarm: Epso,
    seeds: FloatArray,
    patience: float,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> None:
    """Runs on refined particles, until its rounds find no better basin."""
    problem = basins.descent.problem
    encoding, idle = Encoding(problem), 0
    lowest: list[float] = []

    def refine(points: FloatArray) -> Population:
        polar, costs = basins.refine(encoding.polar(points))
        lowest[:] = lowest or [basins.costs[0]]
        return encoding.points(polar), costs

    def draw(count: int, rng: np.random.Generator) -> FloatArray:
        return encoding.points(guided_starts(problem, count + 1, rng)[1:])

    space = replace(encoding.space(seeds), refine=refine, draw=draw)
    for done, _ in enumerate(swarm.run(space, rng), 1):
        idle = 0 if basins.costs[0] < min(lowest) - _BETTER_BASIN_DB else idle + 1
        lowest.append(basins.costs[0])
        advance(done / (done + 1))
        if idle >= patience:
            return


def run_method(
    problem: Problem,
    settings: Settings,
    seeds: FloatArray | None,
    rng: np.random.Generator,
    advance: Callable[[float], None],
    note: Callable[[float], None],
) -> FloatArray:
    """Runs the method as its paper has it. Returns its best points in polar form."""
    encoding = Encoding(problem, settings.quantized, settings.bernstein, settings.flat_top_weight)
    best: FloatArray = np.empty(0)
    lowest = np.inf
    for done, (points, costs) in enumerate(settings.method.run(encoding.space(seeds), rng), 1):
        if costs.min() < lowest:
            best, lowest = points[[costs.argmin()]], costs.min()
            note(float(problem.cost(encoding.weights(best), problem.coarse)[0]))
        advance(done / settings.method.rounds)
    return encoding.polar(np.vstack([best, points[np.argsort(costs, kind="stable")[1:_SEEDS]]]))
