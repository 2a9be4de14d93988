"""The search for a sparse layout: a method, then hops between basins, then a minimax polish.

1. Run the method on the slack of one half of the line.
2. Hop: descend a p-norm of the sidelobes by L-BFGS-B, first from random tapered layouts and then
   from the best so far with a few gaps changed. Keep the best layout of each basin.
3. Polish the best few by SLSQP on the true peak, and take the best on the fine grid.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from beamctl.array.types import FloatArray
from beamctl.synthesis.methods.space import Method, Space
from beamctl.synthesis.sparse.line import COARSE_PER_LOBE, FINE_PER_LOBE, SparseLine, first_minimum

# Before refinement a method only supplies the first start, so more rounds are better spent on hops.
ROUNDS_BEFORE_REFINEMENT = 20

# Over elements times aperture, which is what a hop costs. More buys lower sidelobes with time.
_HOP_EFFORT = 3e6
# The largest lines still try a few basins, and small ones do not use up all the effort.
_LEAST_HOPS, _MOST_HOPS = 4, 800
# A line with few movable elements has few basins, and further hops would only find them again.
_HOPS_PER_SIZE_SQUARED, _BASE_HOPS = 2, 20
# One hop in this many starts afresh. A larger share finds more basins, but improves them less.
_HOPS_PER_FRESH_START = 4
# More kept basins give more varied parents, but spare fewer descents the sharpest norm.
_KEPT_BASINS = 12
# The chance of the best parent, else of the next, and so on. Higher loses variety.
_SELECTION_PRESSURE = 0.25
# Layouts whose elements all stand this close are one basin. Smaller fills the list with copies.
_SAME_WL = 0.12
# A fresh start's innermost gap over its outermost, before the power. At 0 it would be closed.
_INNER_GAP = 0.05
# Lower powers start nearly uniform, and higher ones leave all the room to the outermost gaps.
_TAPER_POWER_RANGE = (1, 4)
# More moves in a hop, or moves to further gaps, lose what made the parent good.
_MOST_MOVES, _MOVE_OFFSETS = 3, (-3, -2, -1, 1, 2, 3)
# Moving less of a gap would descend back into the same basin.
_MOVED_SHARE_RANGE = (0.4, 1)

# A blunter norm would lead every start into the same few basins.
_NORMS = (30, 200)
# The most that the last norm's descent is expected to gain. Smaller discards good layouts unseen.
_MOST_LAST_GAIN_NP = 0.03
# A hop only has to rank its basin, and the polish does the rest. Tighter slows every hop.
_HOP_ITERATIONS, _HOP_TOLERANCE = 40, 1e-5
# A good layout's sidelobe field, times √N. Larger deepens the nulls at the sidelobes' expense.
_GOOD_SIDELOBE = 0.5

# The polish can reorder basins that are close, but costs as much as many hops.
_MOST_POLISHED, _HOPS_PER_POLISH = 8, 20
# Each sample is a constraint for SLSQP, so it starts with few and adds the crests.
_POLISH_PER_LOBE = 4
# SLSQP's work grows as the cube of the movable elements, so from this many it is cut short.
_LARGE_SIZE = 100
# Crests move as the elements do, so fewer passes leave some of them unseen.
_POLISH_PASSES, _LARGE_POLISH_PASSES = 4, 2
# Fewer iterations stop before the sidelobes are level.
_POLISH_ITERATIONS, _LARGE_POLISH_ITERATIONS = 60, 8
# A share of the peak, far under the last digit that is reported.
_POLISH_TOLERANCE = 1e-7
# A null is held this much under its limit, for the crests between samples.
_NULL_GUARD = 10 ** (-0.005 / 20)
# The rest of the progress bar is left for the polish.
_HOPS_PROGRESS = 0.9


def search_layout(
    line: SparseLine,
    method: Method,
    seed: int,
    *,
    refine: bool,
    progress: Callable[[float], None] = lambda _: None,
) -> FloatArray:
    """The best slack found."""
    if line.size == 0 or line.room_wl < 1e-9:
        return np.zeros(line.size)
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        space = Space.box(line.cost, line.size, ordered=True)
        for done, population in enumerate(method.run(space, rng), 1):
            points, costs = population
            progress(0 if refine else done / method.rounds)
        best: FloatArray = points[costs.argmin()]
        if refine:
            basins = _hop_basins(line, best, rng, progress)
            tried = np.array([best, *(_polished(line, slack) for slack in basins)])
            best = tried[line.cost(tried, FINE_PER_LOBE).argmin()]
    return best


def _hop_basins(
    line: SparseLine, start: FloatArray, rng: np.random.Generator, progress: Callable[[float], None]
) -> list[FloatArray]:
    """Descends again and again from the best layouts so far, each time with some gaps changed."""
    most = min(_MOST_HOPS, _HOPS_PER_SIZE_SQUARED * line.size**2 + _BASE_HOPS)
    hops = int(np.clip(_HOP_EFFORT / (line.elements * line.aperture_wl), _LEAST_HOPS, most))
    smooth = _SidelobeNorm(line)
    kept = [smooth.descend(np.diff(start, prepend=0, append=1))]
    outward = np.linspace(_INNER_GAP, 1, line.size + 1)
    for hop in range(hops):
        gaps = kept[min(rng.geometric(_SELECTION_PRESSURE) - 1, len(kept) - 1)][1].copy()
        if hop < hops // _HOPS_PER_FRESH_START:
            # Spacing that grows outward is the equal-weight form of a taper.
            gaps = outward ** rng.uniform(*_TAPER_POWER_RANGE) * rng.exponential(size=len(gaps))
        else:
            moves = rng.integers(1, _MOST_MOVES + 1)
            for giver in rng.choice(len(gaps), moves, p=gaps / gaps.sum()):
                taker = np.clip(giver + rng.choice(_MOVE_OFFSETS), 0, line.size)
                moved = gaps[giver] * rng.uniform(*_MOVED_SHARE_RANGE)
                gaps[giver] -= moved
                gaps[taker] += moved
        found = smooth.descend(gaps, kept[-1][0] if len(kept) == _KEPT_BASINS else np.inf)
        apart = [line.room_wl * np.abs(np.cumsum(found[1] - g)).max() > _SAME_WL for _, g in kept]
        if found[0] < min(
            (v for (v, _), far in zip(kept, apart, strict=True) if not far), default=np.inf
        ):
            kept = sorted([*compress(kept, apart), found], key=lambda pair: pair[0])[:_KEPT_BASINS]
        progress(_HOPS_PROGRESS * hop / hops)
    count = min(_MOST_POLISHED, 1 + hops // _HOPS_PER_POLISH)
    return [np.cumsum(gaps)[:-1] for _, gaps in kept[:count]]


class _SidelobeNorm:
    """A p-norm of the sidelobes, over the gaps between neighbouring slacks."""

    def __init__(self, line: SparseLine) -> None:
        self._line, sines = line, line.sines(COARSE_PER_LOBE)
        self._turns = (2 * np.pi * sines).astype(np.float32)
        self._ceilings = line.ceilings(sines)

    def descend(self, gaps: FloatArray, to_beat: float = np.inf) -> tuple[float, FloatArray]:
        """The sharpest norm ranks layouts as their true peak does. Hopeless ones are spared it."""
        for norm in _NORMS:
            if norm == _NORMS[-1] and self._cost(gaps, norm)[0] > to_beat + _MOST_LAST_GAIN_NP:
                return np.inf, gaps
            found = minimize(
                self._cost,
                gaps * (self._line.room_wl / gaps.sum()),
                args=(norm,),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(1e-9, np.inf),
                options={"maxiter": _HOP_ITERATIONS, "ftol": _HOP_TOLERANCE},
            )
            gaps = found.x
        return float(found.fun), gaps / gaps.sum()

    def _cost(self, gaps: FloatArray, norm: float) -> tuple[float, FloatArray]:
        line = self._line
        slack = np.cumsum(gaps)[:-1] / gaps.sum()
        phases = np.outer(self._turns, line.half_wl(slack).astype(np.float32))
        field = (line.elements % 2 + 2 * np.cos(phases).sum(axis=1, dtype=float)) / line.elements
        first = int(first_minimum(np.abs(field)))
        level = np.abs(field[first:]) + 1e-12
        # A null weighs as if its limit stood where the sidelobes of a good layout do.
        level *= np.maximum(1, _GOOD_SIDELOBE / np.sqrt(line.elements) / self._ceilings[first:])
        shares = (level / level.max()) ** norm
        pull = shares / shares.sum() / (field[first:] + 1e-12) * self._turns[first:]
        by_slack = (pull.astype(np.float32) @ np.sin(phases[first:]))[:-1].astype(float)
        by_slack *= -2 * line.room_wl / line.elements
        by_gap = np.append(np.cumsum(by_slack[::-1])[::-1], 0) - by_slack @ slack
        return float(np.log(level.max()) + np.log(shares.sum()) / norm), by_gap / gaps.sum()


def _polished(line: SparseLine, slack: FloatArray) -> FloatArray:
    """Minimises the true peak by SLSQP, on a grid to which each pass adds the crests."""
    sines, fine = line.sines(_POLISH_PER_LOBE), line.sines(FINE_PER_LOBE)
    for _ in range(_POLISH_PASSES if line.size < _LARGE_SIZE else _LARGE_POLISH_PASSES):
        level = np.abs(line.field(slack, fine))
        first = int(first_minimum(level))
        crests = fine[(level >= np.roll(level, 1)) & (level >= np.roll(level, -1))]
        sines = np.union1d(sines, crests)
        slack = _minimax(
            line, slack, np.union1d(sines[sines >= fine[first]], 1), level[first:].max()
        )
    return slack


def _minimax(line: SparseLine, slack: FloatArray, sines: FloatArray, peak: float) -> FloatArray:
    """The variables are the slacks in wavelengths, then the peak as a multiple of `peak`."""
    room, ceilings = line.room_wl, line.ceilings(sines) * _NULL_GUARD
    free = ceilings > peak
    scale = np.where(free, peak, ceilings)
    steps = np.diff(np.eye(line.size, line.size + 1), axis=0)

    def room_left(x: FloatArray) -> FloatArray:
        level = np.abs(line.field(x[:-1] / room, sines)) / scale
        return np.concatenate([np.where(free, x[-1], 1) - level, steps @ x])

    def slopes(x: FloatArray) -> FloatArray:
        pull = np.sign(line.field(x[:-1] / room, sines)) * 4 * np.pi * sines / line.elements / scale
        moving = np.sin(2 * np.pi * np.outer(sines, line.half_wl(x[:-1] / room)[:-1]))
        return np.vstack([np.column_stack([pull[:, None] * moving, free]), steps])

    last = np.eye(line.size + 1)[-1]
    iterations = _POLISH_ITERATIONS if line.size < _LARGE_SIZE else _LARGE_POLISH_ITERATIONS
    # SciPy's type stubs have no overload for SLSQP with these options.
    solve: Any = minimize
    found = solve(
        lambda x: (float(x[-1]), last),
        np.append(slack * room, 1),
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, np.append(np.full(line.size, room), np.inf)),
        constraints={"type": "ineq", "fun": room_left, "jac": slopes},
        options={"maxiter": iterations, "ftol": _POLISH_TOLERANCE},
    )
    return np.sort(np.clip(np.nan_to_num(found.x[:-1]) / room, 0, 1))
