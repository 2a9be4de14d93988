"""From the best continuous weights to the best codes.

Each pass rounds the basins, in stages on a large array and by trees on a small one. Trees then grow
from the best codes, and a walk among the codes ends the pass. The more the codes lose to the
weights, the more there is to find, and the more passes follow.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.descent import COOL_DB, WARM_DB
from beamctl.synthesis.continuous.smoothing import LogBarrier, SoftMinimax
from beamctl.synthesis.discrete.decimation import decimate
from beamctl.synthesis.discrete.joint_rounding import round_jointly
from beamctl.synthesis.discrete.noise import coarser_part, plain_rounding_loss_db
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.discrete.walk import walk
from beamctl.synthesis.problem import Problem, best_distinct

# Trees need Hessians, which take this many products at most. Up to this many settings they need no
# rounding in stages beside them.
_MOST_PRODUCTS_FOR_TREES, _MOST_SETTINGS_FOR_TREES_ALONE = 4e6, 64
# Trees that grow at once. More of them find little that a further pass does not.
TREES = 8
# The most passes, shared out over those products.
_PASSES_WORK, _PASSES_RANGE = 1.6e7, (3, 16)
# They end once the codes are this near to the weights, or after an idle pass for each dB they lose.
_NEAR_DB, _USEFUL_GAIN_DB, _MOST_IDLE = 0.15, 0.02, 3
# Codes that break a limit or lose more count as losing this much. With one bit they really do.
_MOST_LOST_DB = 10.0
# While rounding breaks a hard limit, each pass keeps more cost clear of it: a third of a dB.
_ROOM_STEP_DB = 4.0
# From this ratio of the parts' steps the coarser is rounded first. Lower adds needless descents.
_TWO_STAGE_STEP_RATIO = 2.5
# So many settings of the coarser part are refitted for each that is then rounded.
_REFITTED = 4
# The margin given up to round, as a share of what rounding has cost so far. It is mostly under 1,
# since the aim is to beat the best codes.
_BACKOFF_RANGE = (0.2, 1.2)
# The same in dB, for trees that grow from codes. With less, the model sees only the worst lobes.
_CODES_BACKOFF_RANGE_DB = (0.5, 3)
# Rounding needs only a point well inside the region. Near the barrier an undamped step overshoots.
_CENTRING_STEPS, _CENTRING_DAMPING = 4, 100.0
# Linear steps round differently at every common gain. A lower one would add loss.
_LEAST_COMMON_GAIN = 0.8
# Holding more of the codes finds the same ones again, and holding fewer is a fresh rounding.
_HELD_SHARE_RANGE = (0.15, 0.6)
# Of a walk, times the square of the dB that the codes lose. With one bit it does all the work.
_WALK_STEPS = 8


def suits_trees(problem: Problem) -> bool:
    return problem.entries * problem.groups <= _MOST_PRODUCTS_FOR_TREES


class Quantiser:
    def __init__(
        self, basins: Basins, shortlist: Shortlist, effort: float, rng: np.random.Generator
    ) -> None:
        self._basins, self._shortlist, self._effort, self._rng = basins, shortlist, effort, rng
        self._problem = problem = basins.descent.problem
        best, self._is_hopeless = (
            problem.weights_near(basins.polar[:1]),
            basins.descent.has_given_up,
        )
        self._ideal_db = problem.objective_db(best)[0]
        # The first few trees and stages give most of the result, so they shrink slowly with effort.
        self._count, self._room_db = max(round(TREES * effort**0.25), 1), 0.0

    def run(self, advance: Callable[[float], None] = lambda _: None) -> None:
        problem, shortlist, idle = self._problem, self._shortlist, 0
        # Scoring a pass's codes takes about as long as Hessians would on 40 elements.
        work = problem.entries * (problem.groups + 40**2 / problem.groups)
        passes = round(self._effort * np.clip(_PASSES_WORK / work, *_PASSES_RANGE))
        for done in range(passes + _MOST_IDLE):
            before = shortlist.best_cost
            is_whole = self._round_basins(done)
            self._room_db = (
                self._room_db * 2 / 3 if is_whole else 1.5 * self._room_db + _ROOM_STEP_DB
            )
            if suits_trees(problem):
                if done:
                    self._round_part_again()
                self._round(problem.polar(self._parents()), problem.without_choice, from_codes=True)
            self._walk()
            advance((done + 1) / (done + 2))
            idle = 0 if shortlist.best_cost < before - _USEFUL_GAIN_DB else idle + 1
            is_spent = done + 1 >= passes if shortlist.holds_limits else self._is_hopeless
            if is_spent or self._lost_db < _NEAR_DB or idle > min(self._lost_db, _MOST_IDLE):
                break
        self._lower_loss()

    @property
    def _lost_db(self) -> float:
        return float(np.clip(self._shortlist.best_cost - self._ideal_db, 0, _MOST_LOST_DB))

    def _round_basins(self, done: int) -> bool:
        """True if any of the codes hold the hard limits."""
        problem, costs, descent = self._problem, self._basins.costs, self._basins.descent
        # A basin that is behind by less than rounding costs may well round better.
        near = self._basins.polar[costs <= costs[0] + self._lost_db / 2]
        if self._room_db:
            inside = SoftMinimax(COOL_DB, descent.multiplier, self._room_db)
            near = descent.down(near, inside, 2 * _CENTRING_STEPS)
        fresh = turned(problem, np.resize(near, (self._count, *near.shape[1:])), self._rng)
        is_whole = False
        if suits_trees(problem):
            is_whole = self._round(fresh, problem.without_choice)
            if done or self._effort * problem.size <= _MOST_SETTINGS_FOR_TREES_ALONE:
                return is_whole
        elif done and self._lost_db >= _MOST_LOST_DB and self._shortlist.holds_limits:
            return True
        # Each later pass is finer, as far as there is much to gain.
        finer = self._effort**0.1 * (1 + min(done * self._lost_db, _MOST_IDLE))
        ranks = decimate(descent, fresh[: max(self._count // 4, 1)], finer, self._room_db)
        return self._shortlist.offer(ranks, "rounding") or is_whole

    def _parents(self) -> IntArray:
        """The best codes, and each of the next half as often as those before them."""
        places = np.append(0, self._rng.geometric(0.5, self._count - 1) - 1)
        return self._shortlist.ranks.take(places, axis=0, mode="clip")

    def _round(self, polar: FloatArray, held: BoolArray, *, from_codes: bool = False) -> bool:
        problem, held = self._problem, np.broadcast_to(held, polar.shape)
        coarser, ratio = coarser_part(problem, problem.nearest(polar[0]))
        is_two_stage = ratio >= _TWO_STAGE_STEP_RATIO
        ranks = self._trees(polar, held, ~coarser if is_two_stage else None, from_codes=from_codes)
        is_whole = self._shortlist.offer(ranks, "rounding")
        if not is_two_stage:
            return is_whole
        # Coarse steps are too long for the model, so the finer part is fitted to them afresh.
        rough = self._basins.descent.mask_cost(SoftMinimax(WARM_DB))(problem.weights(ranks))
        polar = problem.polar(ranks[best_distinct(rough.value, _REFITTED * len(polar))])
        held = np.broadcast_to(coarser, polar.shape)
        descent = self._basins.descent.holding(polar, held)
        polar = descent.cool(polar, WARM_DB, COOL_DB, 2)
        best = best_distinct(descent.cost_db(polar, COOL_DB), self._count)
        return self._shortlist.offer(self._trees(polar[best], held[best]), "rounding") or is_whole

    def _trees(
        self,
        polar: FloatArray,
        held: BoolArray,
        following: BoolArray | None = None,
        *,
        from_codes: bool = False,
    ) -> IntArray:
        """They grow from the middle of the region that good codes can reach, or from codes."""
        problem, rng, weights = self._problem, self._rng, self._problem.weights_near(polar)
        # A barrier keeps some room of itself.
        room_db = 0 if from_codes else min(self._room_db / 4, _ROOM_STEP_DB)
        if from_codes:
            backoff_db = rng.uniform(*_CODES_BACKOFF_RANGE_DB, len(polar))
        else:
            lost_db = self._shortlist.best_cost - problem.objective_db(weights)
            if not self._shortlist.holds_limits:
                lost_db[:] = plain_rounding_loss_db(problem, polar[0], held[0]) / 2
            shares = rng.uniform(*_BACKOFF_RANGE, len(polar))
            backoff_db = np.maximum(lost_db, _BACKOFF_RANGE[0]) * shares
        barrier = LogBarrier(problem.margins_db(weights) - backoff_db, room_db)
        descent = self._basins.descent.holding(polar, held)
        if all(problem.for_gain):
            # On a barrier's central path the objective lies above its optimum by the count of the
            # limits that bind, over its weight.
            weight = DB * problem.groups / 4 / backoff_db[0]
            descent.rows = [replace(b, loss_weight=weight * b.loss_weight) for b in descent.grid]
        if not from_codes:
            polar = descent.down(
                polar, barrier, _CENTRING_STEPS, np.full(len(polar), _CENTRING_DAMPING)
            )
            if problem.evenly_stepped and not held[:, 0].any():
                polar[1:, 0] *= rng.uniform(_LEAST_COMMON_GAIN, 1, (len(polar) - 1, 1))
        model = descent.model(polar, barrier).quadratic()
        return round_jointly(problem, polar, model, held, rng, following)

    def _round_part_again(self) -> None:
        problem, rng = self._problem, self._rng
        polar = problem.polar(self._parents())
        places = rng.random((len(polar), 1, problem.groups)).argsort(axis=-1)
        held = (places < rng.uniform(*_HELD_SHARE_RANGE) * problem.groups) | problem.without_choice
        descent = self._basins.descent.holding(polar, held)
        self._round(descent.cool(polar, WARM_DB, WARM_DB / 2, 2), held)

    def _walk(self) -> None:
        problem, shortlist = self._problem, self._shortlist
        walkers = max(self._count // 2, 1) if suits_trees(problem) else 1
        steps = round(_WALK_STEPS * (1 + self._lost_db**2 / walkers) * self._effort)
        if steps > 2 and not problem.without_choice.all():
            problem.add_missed_crests(problem.weights(shortlist.ranks[:1]))
            # A walk may cross a hard limit for a while, so it pays half the penalty.
            cost_of = self._basins.descent.mask_cost(
                SoftMinimax(COOL_DB, 0.5, has_sharp_reference=True)
            )
            starts = shortlist.ranks[:walkers]
            shortlist.offer(walk(problem, cost_of, starts, steps, self._rng), "walk")

    def _lower_loss(self) -> None:
        """Tries the best codes with less attenuation on every element."""
        best = self._shortlist.ranks[:1]
        if room := self._problem.gains.shape[1] - 1 - best[0, 0].max():
            less_attenuated = np.repeat(best, room, axis=0)
            less_attenuated[:, 0] += 1 + np.arange(room)[:, None]
            self._shortlist.offer(less_attenuated, "walk")


def turned(problem: Problem, polar: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A beam's common phase is free, and each rounds differently."""
    turns = rng.uniform(0, 2 * np.pi, (len(polar), len(problem.without_choice), 1))
    turns[:, 0] = 0
    return np.asarray(polar + turns * ~problem.without_choice)
