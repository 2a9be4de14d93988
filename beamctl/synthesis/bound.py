"""A proven ceiling on the margin that any weights at all can give a beam.

A top on a uniform line has its linear program. For a pencil on any array, give the sampled sidelobe
directions any shares λ ≥ 0 that add up to 1. The worst sidelobe is no lower than their weighted
mean, and the least of that mean over all weights has a closed form:

    min wᴴGw, where |c·w| = 1, is 1 / (c G⁻¹ cᴴ), with G = Σ λ aᴴa

So every λ gives a valid bound, and a good λ gives a close one. A descent supplies a good one, and
Lawson's iteration improves it. The limits on loss and overshoot are left out, as are the parts.
"""

from dataclasses import replace

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Mask
from beamctl.synthesis.constraints import DB, Constraints
from beamctl.synthesis.continuous.descent import COLD_DB, WARM_DB, Descent
from beamctl.synthesis.continuous.smoothing import soft_max
from beamctl.synthesis.continuous.starts import in_polar_form
from beamctl.synthesis.continuous.uniform_line import line_optimum
from beamctl.synthesis.problem import Problem
from beamctl.synthesis.task import Task

# Weights that lose more than this radiate nothing of use, and would make G singular.
MOST_LOSS_DB = 60
# Past this, a top's linear program runs out of precision.
_MOST_TOP_MARGIN_DB = 50
# The share of the mean sidelobe power that is first set aside for that limit. It costs 0.01 dB.
_LOSS_SHARE = 0.002
# Each iteration solves one system. Large arrays get fewer, as many as this effort allows.
_EFFORT, _MOST_ITERATIONS = 2e8, 20
# A share of G's diagonal. With less, rounding errors could pass for a proof.
_LEAST_RIDGE = 1e-13
# Where sidelobes can vanish altogether, the ceiling is the lowest level that is ever reported.
_SILENCE_DB = -300
# Above this many elements the system is solved in place, which is worth SciPy's loading time.
_MOST_COPIED = 1500


def margin_bound_db(array: ArrayModel, mask: Mask, weights: ComplexArray) -> float | None:
    """`weights` are a place to start. None where no bound is known."""
    if mask.is_for_gain:
        return None
    if not mask.has_one_peak:
        best = line_optimum(array.at(mask.distance_wl), mask, _MOST_TOP_MARGIN_DB, MOST_LOSS_DB)
        return best.margin_db if best and best.margin_db < _MOST_TOP_MARGIN_DB - 0.1 else None
    unlimited = replace(mask, max_loss_db=None, pointing_deg=None)
    task = Task(replace(array, uncertainty=0, band=()), (unlimited,))
    problem = Problem(task.with_ideal_parts(adding_missing=True))
    full = problem.coarse[0]
    beam = full.subset(np.append(0, np.arange(full.hard_end, len(full.constant))))
    polar = in_polar_form(problem, weights[None])
    polar = Descent(problem, [beam]).cool(polar, WARM_DB / 2, COLD_DB, 2)
    levels = np.log(beam.power(beam.fields(problem.weights_near(polar)[:, 0])))[0].astype(float)
    worst, shares = soft_max(levels[1:] - levels[0], COLD_DB / DB)
    least = _lawson(beam, shares, _LOSS_SHARE * float(np.exp(worst)), _most_norm(problem, beam))
    return float(-DB * np.log(least)) if least > 0 else mask.sidelobe_db - _SILENCE_DB


def _lawson(beam: Constraints, shares: FloatArray, loss_share: float, most_norm: float) -> float:
    """The highest floor under the worst sidelobe. The loss is one more limit with a share."""
    centre, least = beam.matrix.dense(np.zeros(1, int))[:, 0].astype(complex), 0.0
    for done in range(1, _MOST_ITERATIONS + 1):
        gram = beam.matrix.gram(np.append(0, shares))
        loss_share = max(loss_share, _LEAST_RIDGE * most_norm * gram.diagonal().real.max())
        gram[np.diag_indices(len(gram))] += loss_share / most_norm
        solved = _solve(gram, centre.conj().T)
        del gram
        gains, mixes = np.linalg.eigh(centre @ solved)
        before, least = least, max(least, 1 / gains[-1] - loss_share)
        is_done = done * len(solved) ** 3 >= _EFFORT or least < before * (1 + _LOSS_SHARE / 2)
        if is_done and least > _LOSS_SHARE**0.5 / gains[-1]:
            break
        best = solved @ mixes[:, -1] / gains[-1]
        shares = shares * np.sqrt(beam.power(beam.fields(best[None]))[0, 1:])
        loss_share *= np.sqrt(np.vdot(best, best).real / most_norm / gains[-1]) / shares.sum()
        shares /= shares.sum()
    return float(least)


def _most_norm(problem: Problem, beam: Constraints) -> float:
    """The largest Σ|w|² that leaves 1 at the centre within the loss."""
    strongest = float((problem.amplitudes[:, -1] ** 2).sum())
    return strongest * float(np.exp(MOST_LOSS_DB / DB - beam.full_log_power))


def _solve(gram: ComplexArray, right: ComplexArray) -> ComplexArray:
    if len(gram) <= _MOST_COPIED:
        return np.linalg.solve(gram, right)
    from scipy.linalg import lu_factor, lu_solve

    factors = lu_factor(gram.T, overwrite_a=True, check_finite=False)
    return np.asarray(lu_solve(factors, right, trans=1, check_finite=False))
