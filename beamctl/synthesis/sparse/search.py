"""The search for a sparse layout: a method, then hops between basins, then a minimax polish."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from beamctl.array.types import FloatArray
from beamctl.synthesis.methods.space import Method, Space
from beamctl.synthesis.sparse.line import COARSE, FINE, SparseLine, first_minimum

ROUNDS_BEFORE_REFINEMENT = 20
_KEPT, _POLISHED = 12, 8
_MOST_HOPS = 800
# A blunter norm would lead every start into the same few basins.
_NORMS = (30, 200)
# Layouts whose elements all stand this close to each other's are one basin.
_SAME_WL = 0.12
# The most that the last norm's descent is expected to gain, in nepers.
_HOPE = 0.03
# A null is held this much under its limit, for the crests between samples.
_NULL_GUARD = 10 ** (-0.005 / 20)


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
            basins = _hop(line, best, rng, progress)
            tried = np.array([best, *(_polished(line, slack) for slack in basins)])
            best = tried[line.cost(tried, FINE).argmin()]
    return best


def _hop(
    line: SparseLine, start: FloatArray, rng: np.random.Generator, progress: Callable[[float], None]
) -> list[FloatArray]:
    """Descends again and again from the best layouts so far, each time with some gaps changed."""
    hops = int(
        np.clip(3e6 / (line.elements * line.aperture_wl), 4, min(_MOST_HOPS, 2 * line.size**2 + 20))
    )
    smooth = _Smooth(line)
    kept = [smooth.descend(np.diff(start, prepend=0, append=1))]
    outward = np.linspace(0.05, 1, line.size + 1)
    for hop in range(hops):
        gaps = kept[min(rng.geometric(0.25) - 1, len(kept) - 1)][1].copy()
        if hop < hops // 4:
            # Spacing that grows outward is the equal-weight form of a taper.
            gaps = outward ** rng.uniform(1, 4) * rng.exponential(size=len(gaps))
        else:
            for giver in rng.choice(len(gaps), rng.integers(1, 4), p=gaps / gaps.sum()):
                taker = np.clip(giver + rng.choice([-3, -2, -1, 1, 2, 3]), 0, line.size)
                moved = gaps[giver] * rng.uniform(0.4, 1)
                gaps[giver] -= moved
                gaps[taker] += moved
        found = smooth.descend(gaps, kept[-1][0] if len(kept) == _KEPT else np.inf)
        apart = [line.room_wl * np.abs(np.cumsum(found[1] - g)).max() > _SAME_WL for _, g in kept]
        if found[0] < min(
            (v for (v, _), far in zip(kept, apart, strict=True) if not far), default=np.inf
        ):
            kept = sorted([*compress(kept, apart), found], key=lambda pair: pair[0])[:_KEPT]
        progress(0.9 * hop / hops)
    return [np.cumsum(gaps)[:-1] for _, gaps in kept[: min(_POLISHED, 1 + hops // 20)]]


class _Smooth:
    """A p-norm of the sidelobes, over the gaps between neighbouring slacks."""

    def __init__(self, line: SparseLine) -> None:
        self._line, sines = line, line.sines(COARSE)
        self._turns = (2 * np.pi * sines).astype(np.float32)
        self._ceilings = line.ceilings(sines)

    def descend(self, gaps: FloatArray, to_beat: float = np.inf) -> tuple[float, FloatArray]:
        """The sharpest norm ranks layouts as their true peak does. Hopeless ones are spared it."""
        for norm in _NORMS:
            if norm == _NORMS[-1] and self._cost(gaps, norm)[0] > to_beat + _HOPE:
                return np.inf, gaps
            found = minimize(
                self._cost,
                gaps * (self._line.room_wl / gaps.sum()),
                args=(norm,),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(1e-9, np.inf),
                options={"maxiter": 40, "ftol": 1e-5},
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
        level *= np.maximum(1, 0.5 / np.sqrt(line.elements) / self._ceilings[first:])
        shares = (level / level.max()) ** norm
        pull = shares / shares.sum() / (field[first:] + 1e-12) * self._turns[first:]
        by_slack = (pull.astype(np.float32) @ np.sin(phases[first:]))[:-1].astype(float)
        by_slack *= -2 * line.room_wl / line.elements
        by_gap = np.append(np.cumsum(by_slack[::-1])[::-1], 0) - by_slack @ slack
        return float(np.log(level.max()) + np.log(shares.sum()) / norm), by_gap / gaps.sum()


def _polished(line: SparseLine, slack: FloatArray) -> FloatArray:
    """Minimises the true peak by SLSQP, on a grid to which each pass adds the crests."""
    sines, fine = line.sines(4), line.sines(FINE)
    for _ in range(4 if line.size < 100 else 2):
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
    # SciPy's type stubs have no overload for SLSQP with these options.
    solve: Any = minimize
    found = solve(
        lambda x: (float(x[-1]), last),
        np.append(slack * room, 1),
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, np.append(np.full(line.size, room), np.inf)),
        constraints={"type": "ineq", "fun": room_left, "jac": slopes},
        options={"maxiter": 60 if line.size < 100 else 8, "ftol": 1e-7},
    )
    return np.sort(np.clip(np.nan_to_num(found.x[:-1]) / room, 0, 1))
