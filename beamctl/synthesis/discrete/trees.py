"""Where the trees of `joint_rounding` grow from, and on which model of the cost."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.continuous.descent import Descent
from beamctl.synthesis.continuous.smoothing import LogBarrier
from beamctl.synthesis.discrete.joint_rounding import round_jointly
from beamctl.synthesis.discrete.noise import plain_rounding_loss_db
from beamctl.synthesis.discrete.shortlist import Shortlist
from beamctl.synthesis.problem import Problem

# Trees need Hessians, which take this many products at most.
_MOST_PRODUCTS = 4e6
# Where no other codes hold the hard limits, some of the thousands that trees give usually do.
_MOST_PRODUCTS_AS_LAST_RESORT = 4e7
# The margin given up to round, as a share of what rounding has cost so far. It is mostly under 1,
# since the aim is to beat the best codes.
_BACKOFF_RANGE = (0.2, 1.2)
# The same in dB, for trees that grow from codes. With less, the model sees only the worst lobes.
_CODES_BACKOFF_RANGE_DB = (0.5, 3)
# With fewer steps, codes under −35 dB lose half a dB. Near the barrier an undamped step overshoots.
_CENTRING_STEPS, _CENTRING_DAMPING = 6, 100.0
# Linear steps round differently at every common gain. A lower one would add loss.
_LEAST_COMMON_GAIN = 0.8


def suits_trees(problem: Problem, *, is_last_resort: bool = False) -> bool:
    most = _MOST_PRODUCTS_AS_LAST_RESORT if is_last_resort else _MOST_PRODUCTS
    return problem.entries * problem.groups <= most


@dataclass(frozen=True, eq=False)
class Trees:
    """Each method gives many candidates in ranks form, by tree. Settings that are `following` are
    only taken to their nearest codes."""

    descent: Descent
    shortlist: Shortlist
    rng: np.random.Generator

    def from_weights(
        self, polar: FloatArray, held: BoolArray, following: BoolArray | None, room_db: float
    ) -> IntArray:
        """From the middle of the region that good codes can reach."""
        problem, rng = self.descent.problem, self.rng
        held = np.broadcast_to(held, polar.shape)
        descent = self.descent.holding(polar, held)
        weights = descent.weights(polar)
        lost_db = self.shortlist.best_cost - problem.objective_db(weights)
        # Then half of what rounding each setting on its own would cost is the guess.
        if (is_unknown := (lost_db < 0) | (not self.shortlist.holds_limits)).any():
            lost_db[is_unknown] = plain_rounding_loss_db(problem, polar[0], held[0]) / 2
        shares = rng.uniform(*_BACKOFF_RANGE, len(polar))
        descent, barrier = _barrier(
            descent, weights, np.maximum(lost_db, _BACKOFF_RANGE[0]) * shares
        )
        barrier = replace(barrier, room_db=room_db)
        polar = descent.down(
            polar, barrier, _CENTRING_STEPS, np.full(len(polar), _CENTRING_DAMPING)
        )
        if problem.evenly_stepped and not held[:, 0].any():
            polar[1:, 0] *= rng.uniform(_LEAST_COMMON_GAIN, 1, (len(polar) - 1, 1))
        model = descent.model(polar, barrier).quadratic()
        return round_jointly(problem, polar, model, held, rng, following)

    def from_codes(self, ranks: IntArray, following: BoolArray | None) -> IntArray:
        """The model is exact there, so the trees find moves of many settings at once."""
        problem, rng = self.descent.problem, self.rng
        polar, held = problem.polar(ranks), np.broadcast_to(problem.without_choice, ranks.shape)
        # With the gains that the phase shifters have on these codes.
        descent = self.descent.holding(polar, np.ones_like(held))
        backoff_db = rng.uniform(*_CODES_BACKOFF_RANGE_DB, len(polar))
        descent, barrier = _barrier(descent, descent.weights(polar), backoff_db)
        model = descent.model(polar, barrier).quadratic()
        return round_jointly(problem, polar, model, held, rng, following)


def _barrier(
    descent: Descent, weights: ComplexArray, backoff_db: FloatArray
) -> tuple[Descent, LogBarrier]:
    problem = descent.problem
    if all(problem.for_gain):
        # On a barrier's central path, the objective lies above its optimum by the count of the
        # limits that bind, over its weight. There is about one for every four elements.
        weight = DB * problem.groups / 4 / backoff_db[0]
        rows = [replace(beam, loss_weight=weight * beam.loss_weight) for beam in descent.grid]
        descent = replace(descent, rows=rows)
    return descent, LogBarrier(problem.margins_db(weights) - backoff_db)
