"""From the best continuous weights to the best codes, in passes.

1. Round the basins: by trees on a small array, in stages on a large one, and both ways between.
   Unless the array is small, a top's coarse phases are annealed, after the first pass.
2. Grow trees from the best codes.
3. Walk among the codes.

The more the codes lose to the weights, the more there is to find, and the more passes follow.
"""

from collections.abc import Callable

import numpy as np

from beamctl.array.types import FloatArray, IntArray
from beamctl.synthesis.continuous.basins import Basins
from beamctl.synthesis.continuous.descent import COOL_DB, HOT_DB, WARM_DB, Descent
from beamctl.synthesis.continuous.smoothing import SoftMinimax
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.discrete.annealing import anneal_phases
from beamctl.synthesis.discrete.decimation import decimate
from beamctl.synthesis.discrete.noise import coarser_part
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.discrete.trees import Trees, suits_trees
from beamctl.synthesis.discrete.walk import walk
from beamctl.synthesis.problem import Problem, best_distinct

# Candidates that are rounded at once. More of them find little that a further pass does not.
BATCH = 8
# Up to this many settings, trees need neither stages nor annealing beside them.
_MOST_SETTINGS_FOR_TREES_ALONE = 64
# The most passes, shared out over the products in a Hessian and in scoring a pass's codes.
_PASSES_WORK, _SCORING_PER_ROW, _PASSES_RANGE = 1.6e7, 1600, (3, 12)
# Codes that lose much scatter widely. Even a short search by trees has passes by the loss squared.
_LOST_DB_FOR_A_PASS = 2.0
# Passes end once the codes are this near to the weights, or after idle ones for each dB they lose.
_NEAR_DB, _USEFUL_GAIN_DB, _IDLE_PER_DB, _MOST_IDLE = 0.15, 0.04, 2, 3
# Codes that break a limit or lose more count as losing this much. With one bit they really do.
_MOST_LOST_DB = 10.0
# While rounding breaks a hard limit, each pass keeps more cost clear of it: a third of a dB.
_ROOM_STEP_DB = 4.0
# From this ratio of the parts' steps the coarser is rounded first. Lower adds needless descents.
_TWO_STAGE_STEP_RATIO = 2.5
# So many settings of the coarser part are refitted for each that is then rounded.
_REFITTED = 4
# In steps of phase. Codes that are shaken less are annealed back to themselves.
_SHAKING = 0.8
# Of a walk, times the square of the dB that the codes lose. With one bit it does all the work.
_WALK_STEPS = 8
# Its temperature. Colder, it sees only the worst lobe.
_WALK_DB = 0.5
# A walk that ends this far behind the best codes takes steps too long for them, and is the last.
_WALK_BEHIND_DB = 1.0


class Quantiser:
    def __init__(
        self, basins: Basins, shortlist: Shortlist, effort: float, rng: np.random.Generator
    ) -> None:
        self._basins, self._shortlist, self._effort, self._rng = basins, shortlist, effort, rng
        self._descent, self._problem = basins.descent, (problem := basins.descent.problem)
        self._trees = Trees(basins.descent, shortlist, rng) if suits_trees(problem) else None
        self._ideal_db = problem.objective_db(problem.weights_near(basins.polar[:1]))[0]
        self._coarser, ratio = coarser_part(problem, problem.nearest(basins.polar[0]))
        self._finer = ~self._coarser if ratio >= _TWO_STAGE_STEP_RATIO else None
        self._is_small = problem.size <= _MOST_SETTINGS_FOR_TREES_ALONE
        has_coarse_phases = self._finer is not None and bool(self._coarser[1, 0])
        self._anneals = problem.has_top and has_coarse_phases and not self._is_small
        # On a small array a whole batch takes hardly longer than a part of it, and a top needs it.
        self._count = batch_for(max(effort, 1) if self._is_small and problem.has_top else effort)
        self._room_db, self._is_walk_useful = 0.0, True
        self._newest: IntArray = shortlist.ranks[:0]
        """The best codes of the latest trees, each from a tree of its own."""

    def run(self, advance: Callable[[float], None] = lambda _: None) -> None:
        problem, shortlist, idle = self._problem, self._shortlist, 0
        work = problem.entries * (problem.groups + _SCORING_PER_ROW / problem.groups)
        # Annealing is quick and its results scatter, so it gets more passes and more patience.
        tries = 3 if self._anneals and self._trees else 1
        usual = tries * float(np.clip(_PASSES_WORK / work, *_PASSES_RANGE))
        passes = round(self._effort * usual)
        # On a few elements a pass is quick, and one set of codes stands above the rest.
        least_patience = min(_PASSES_WORK / work / BATCH, 2 * _MOST_IDLE)
        for done in range(max(passes, round(usual / 2)) + _MOST_IDLE):
            before = shortlist.best_cost
            is_whole = self._round_basins(done)
            self._room_db = self._room_db / 1.5 if is_whole else self._room_db * 1.5 + _ROOM_STEP_DB
            if self._trees and (not self._anneals or not idle or shortlist.best_cost < before):
                self._offer(self._trees.from_codes(self._parents(), self._finer))
            if self._is_walk_useful and not (self._trees and self._anneals and is_whole):
                self._walk()
            is_stuck = not is_whole and self._lost_db >= _MOST_LOST_DB
            if is_stuck and not self._trees and suits_trees(problem, is_last_resort=True):
                self._trees = Trees(self._descent, shortlist, self._rng)
            advance((done + 1) / (done + 2))
            idle = 0 if shortlist.best_cost < before - _USEFUL_GAIN_DB else idle + 1
            patience = max(min(_IDLE_PER_DB * self._lost_db, _MOST_IDLE), least_patience)
            patience *= max(tries - 1, self._effort)
            is_spent = done + 1 >= passes if shortlist.holds_limits else self._descent.has_given_up
            least = min((self._lost_db / _LOST_DB_FOR_A_PASS) ** 2, usual / 2) if self._trees else 0
            if done + 1 >= least and (is_spent or self._lost_db < _NEAR_DB or idle > patience):
                break
        # Where there are no sidelobes to keep down, plain rounding is hard to beat.
        best = np.repeat(self._basins.polar[:1], BATCH * self._count, axis=0)
        shortlist.offer(problem.nearest(turned(problem, best, self._rng)), "rounding")
        self._lower_loss()

    @property
    def _lost_db(self) -> float:
        return float(np.clip(self._shortlist.best_cost - self._ideal_db, 0, _MOST_LOST_DB))

    def _round_basins(self, done: int) -> bool:
        """True if any of the codes hold the hard limits."""
        problem, shortlist, fresh = self._problem, self._shortlist, self._fresh()
        if self._anneals and shortlist.holds_limits:
            return self._anneal(fresh)
        if done and self._trees is None and shortlist.holds_limits and problem.has_one_phase_bit:
            return True
        is_whole = False
        if self._trees is not None:
            # A barrier keeps some room of itself.
            room_db = min(self._room_db / 4, _ROOM_STEP_DB)
            held = problem.without_choice
            is_whole = self._offer(self._trees.from_weights(fresh, held, self._finer, room_db))
            if self._is_small or self._effort < 1:
                return is_whole
        # Each later pass takes smaller stages, as far as there is much to gain.
        effort = self._effort**0.1 * (1 + min(done * self._lost_db, _MOST_IDLE))
        ranks = decimate(self._descent, fresh[: max(self._count // 4, 1)], effort, self._room_db)
        return shortlist.offer(ranks, "rounding") or is_whole

    def _fresh(self) -> FloatArray:
        """A basin that is behind by less than rounding costs may well round better."""
        costs, descent = self._basins.costs, self._descent
        near = self._basins.polar[costs <= costs[0] + self._lost_db / 2]
        if self._room_db:
            near = descent.down(
                near, SoftMinimax(COOL_DB, descent.multiplier, self._room_db), BATCH
            )
        return turned(self._problem, np.resize(near, (self._count, *near.shape[1:])), self._rng)

    def _parents(self) -> IntArray:
        """Half are the newest, which the shortlist's near copies of its best would crowd out. The
        rest are the best codes, and each of the next half as often as those before them."""
        places = np.append(0, self._rng.geometric(0.5, self._count - 1) - 1)
        own = self._shortlist.ranks.take(places, axis=0, mode="clip")
        return np.concatenate([own[: self._count - len(self._newest)], self._newest])

    def _offer(self, by_tree: IntArray) -> bool:
        """What trees have found. Coarse steps are too long for their model, so the finer part is
        then fitted to them afresh."""
        is_whole = self._offer_as_found(by_tree)
        if self._finer is None:
            return is_whole
        cost_of = self._descent.mask_cost(SoftMinimax(WARM_DB))
        # The cost before that fit says little of the cost after it, so every tree takes part.
        best = [
            own[best_distinct(cost_of(self._problem.weights(own)).value, _REFITTED)]
            for own in by_tree
        ]
        return self._round_finer_part(np.concatenate(best)) or is_whole

    def _offer_as_found(self, by_tree: IntArray) -> bool:
        ranks = np.concatenate(by_tree)
        rough = self._problem.rough_costs(ranks)
        costs = rough.reshape(len(by_tree), -1)
        trees = best_distinct(costs.min(axis=1), self._count // 2)
        self._newest = by_tree[trees, costs[trees].argmin(axis=1)]
        return self._shortlist.offer(ranks, "rounding", rough)

    def _anneal(self, fresh: FloatArray) -> bool:
        """From new starts, from the basins, and from good codes whose phases are shaken."""
        problem, rng = self._problem, self._rng
        count = len(fresh) // 2 + 1 if self._trees else 2
        drawn = problem.within_reach(guided_starts(problem, count + 1, rng)[1:])
        drawn, shaken = (
            Descent(problem).cool(drawn, HOT_DB, WARM_DB, 2),
            problem.polar(self._parents()),
        )
        step = 2 * np.pi / problem.turns.shape[1]
        shaken[:, 1:] += rng.normal(0, step * _SHAKING, shaken[:, 1:].shape)
        annealed = anneal_phases(problem, np.vstack([drawn, fresh[:count], shaken[:count]]))
        return self._round_finer_part(problem.nearest(annealed))

    def _round_finer_part(self, ranks: IntArray) -> bool:
        polar = self._problem.polar(ranks)
        descent = self._descent.holding(polar, np.broadcast_to(self._coarser, polar.shape))
        polar = descent.cool(polar, WARM_DB, COOL_DB, 2)
        count = max(len(polar) // _REFITTED, 1)
        best = polar[best_distinct(descent.cost_db(polar, COOL_DB), count)]
        if self._trees is not None:
            return self._offer_as_found(
                self._trees.from_weights(best, self._coarser, None, self._room_db / 4)
            )
        ranks = decimate(self._descent, best[:2], 1, self._room_db, held=self._coarser)
        return self._shortlist.offer(ranks, "rounding")

    def _walk(self) -> None:
        problem, shortlist = self._problem, self._shortlist
        starts = shortlist.ranks[: max(self._count // 2, 1) if self._trees else 1]
        if problem.has_one_phase_bit:
            # A walk ends near its start, and then any rounding is as good a start as the best.
            starts = np.vstack([starts[:1], problem.nearest(self._fresh()[: self._count // 3])])
        steps = round(
            _WALK_STEPS * (1 + self._lost_db**2 / len(starts) ** 0.5) * min(self._effort, 1)
        )
        if steps > 2 and not problem.without_choice.all():
            problem.add_missed_crests(problem.weights(shortlist.ranks[:1]))
            # A walk may cross a hard limit for a while, so it pays half the penalty.
            cost_of = self._descent.mask_cost(SoftMinimax(_WALK_DB, 0.5, has_sharp_reference=True))
            walked = walk(problem, cost_of, starts, steps, self._rng)
            behind_db = (
                problem.cost(problem.weights(walked), problem.working).min() - shortlist.best_cost
            )
            self._is_walk_useful = behind_db < _WALK_BEHIND_DB
            shortlist.offer(walked, "walk")

    def _lower_loss(self) -> None:
        """Tries the best codes with less attenuation on every element."""
        best = self._shortlist.ranks[:1]
        if room := self._problem.gains.shape[1] - 1 - best[0, 0].max():
            less_attenuated = np.repeat(best, room, axis=0)
            less_attenuated[:, 0] += 1 + np.arange(room)[:, None]
            self._shortlist.offer(less_attenuated, "walk")


def batch_for(effort: float) -> int:
    """The first few candidates give most of the result, so their count follows effort slowly."""
    return max(round(BATCH * float(effort**0.3)), 1)


def turned(problem: Problem, polar: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A beam's common phase is free, and each rounds differently."""
    turns = rng.uniform(0, 2 * np.pi, (len(polar), len(problem.without_choice), 1))
    turns[:, 0] = 0
    return np.asarray(polar + turns * ~problem.without_choice)
