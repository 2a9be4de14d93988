"""From continuous weights to codes: a breadth-first tree search on the local quadratic model.

Settings are rounded one at a time. Each rounding error moves the targets of the settings still
open so that they cancel it where the mask cares, and the best partial roundings are all kept.
This is the K-best form of Babai's nearest-plane method.
"""

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.problem import Problem

# log10 of a weight on the distance moved. Low trusts the model too far, and high is plain rounding.
_PROXIMITY_LOG10_RANGE = (1, 3.7)
# Without a floor under that weight, the phase of a weak element could wander for nothing.
_LEAST_PHASE_PROXIMITY = 0.01
# Spares a setting near the end of its range, where it has no codes left to cancel errors with.
_RANGE_END_WEIGHT = 4
# In code steps. Keeps that weight finite on the end itself: smaller pins the setting there.
_RANGE_END_OFFSET = 0.5
# Shares of the median and of each diagonal entry. Less leaves the model singular, more blurs it.
_RIDGE, _DIAGONAL_LOADING = 1e-5, 2e-6
# Codes tried on each branch: many to fill the tree, then few, as far ones would seldom survive.
_BRANCHES_WHILE_FILLING, _BRANCHES_WHEN_FULL = 4, 2
# Lets the anchor vary from trial to trial. Lower picks weak elements, which hold the phase loosely.
_ANCHOR_JITTER_RANGE = (0.7, 1)
# σ of ln of a factor on each pivot, so that trials differ in order. More spoils the order.
_PIVOT_JITTER = 0.3


def round_jointly(
    problem: Problem,
    polar: FloatArray,
    hessian: FloatArray,
    held: BoolArray,
    breadth: int,
    rng: np.random.Generator,
    following: BoolArray | None = None,
) -> IntArray:
    """Up to `breadth` candidates in ranks form, the best by the model first.

    Settings that are `following` take their nearest code, so the candidates differ in the others.
    """
    polar, held = _anchored(problem, polar, held, rng)
    nearest = problem.nearest(polar)
    free = np.flatnonzero(~held)
    if not len(free):
        return nearest[None]
    targets = polar.copy()
    shift = np.angle(problem.gains[np.arange(problem.groups), nearest[0]])
    targets[1:] = (polar[1:] - shift + np.pi) % (2 * np.pi) - np.pi
    sizes = problem.step_sizes(nearest)
    steps = sizes.ravel()[free]
    model = hessian[np.ix_(free, free)] * steps * steps[:, None]
    # The ends of the attenuator's range are barriers too, and the model only holds close by.
    proximity = np.full(problem.shape, 10 ** rng.uniform(*_PROXIMITY_LOG10_RANGE)) * sizes**2
    proximity[0] /= polar[0].max() ** 2
    proximity[1:] *= (polar[0] / polar[0].max()) ** 2 + _LEAST_PHASE_PROXIMITY
    for end in (problem.amplitudes[:, 0], problem.amplitudes[:, -1]):
        codes_left = np.abs(polar[0] - end) / sizes[0]
        proximity[0] += _RANGE_END_WEIGHT / (codes_left + _RANGE_END_OFFSET) ** 2
    model[np.diag_indices(len(free))] += proximity.ravel()[free]
    ridge = _RIDGE * np.median(model.diagonal()) + 1e-12
    model[np.diag_indices(len(free))] += ridge + _DIAGONAL_LOADING * model.diagonal()
    order, factor = _sorted_cholesky(model, ridge, rng)
    free, steps = free[order], steps[order]

    ring = np.hstack([problem.phases + turn for turn in (-2 * np.pi, 0, 2 * np.pi)])
    errors = np.zeros((1, len(free)), np.float32)
    costs = np.zeros(1, np.float32)
    history = []
    for i in reversed(range(len(free))):
        row, group = divmod(int(free[i]), problem.groups)
        levels = (ring[group] if row else problem.amplitudes[group]) - targets[row, group]
        levels = (levels / steps[i]).astype(np.float32)
        wanted = errors[:, i + 1 :] @ (factor[i, i + 1 :] / -factor[i, i])
        branches = _BRANCHES_WHILE_FILLING if len(costs) < breadth else _BRANCHES_WHEN_FULL
        width = min(branches, len(levels) // 3 if row else len(levels))
        first = np.clip(np.searchsorted(levels, wanted) - width // 2, 0, len(levels) - width)
        if following is not None and following[row, group]:
            width, first = 1, np.searchsorted((levels[1:] + levels[:-1]) / 2, wanted)
        choices = first + np.arange(width)[:, None]
        grown = (costs + (factor[i, i] * (levels[choices] - wanted)) ** 2).ravel()
        kept = (
            np.argpartition(grown, breadth)[:breadth]
            if len(grown) > breadth
            else np.arange(len(grown))
        )
        parents, chosen, costs = kept % len(costs), choices.ravel()[kept], grown[kept]
        errors = np.take(errors, parents, axis=0)
        errors[:, i] = levels[chosen]
        history.append((free[i], parents, chosen % problem.phases.shape[1] if row else chosen))

    ranks = np.tile(nearest.ravel(), (len(costs), 1))
    path = np.argsort(costs, kind="stable")
    for setting, parents, chosen in reversed(history):
        ranks[:, setting] = chosen[path]
        path = parents[path]
    return ranks.reshape(-1, *problem.shape)


def _anchored(
    problem: Problem, polar: FloatArray, held: BoolArray, rng: np.random.Generator
) -> tuple[FloatArray, BoolArray]:
    """A beam's common phase is free, so one strong element is turned exactly onto a random code."""
    polar, held = polar.copy(), held.copy()
    for row in 1 + np.flatnonzero(~held[1:].any(axis=1)):
        anchor = int((polar[0] * rng.uniform(*_ANCHOR_JITTER_RANGE, problem.groups)).argmax())
        gain = problem.gains[anchor, np.abs(problem.amplitudes[anchor] - polar[0, anchor]).argmin()]
        polar[row] += rng.choice(problem.phases[anchor]) + np.angle(gain) - polar[row, anchor]
        held[row, anchor] = True
    return polar, held


def _sorted_cholesky(
    model: FloatArray, least: float, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """An order and upper factor that put the least harmful settings first, to be rounded last."""
    size = len(model)
    left = model.diagonal().copy()
    jitter = np.exp(_PIVOT_JITTER * rng.standard_normal(size))
    factor = np.zeros((size, size))
    order = np.empty(size, int)
    for i in range(size):
        order[i] = pick = int((left * jitter).argmin())
        pivot = np.sqrt(max(left[pick], least))
        row = (model[pick] - factor[:i, pick] @ factor[:i]) / pivot
        bound = np.sqrt(np.maximum(left, 0))
        factor[i] = np.clip(row, -bound, bound)
        factor[i, pick] = pivot
        left -= factor[i] ** 2
        left[pick] = np.inf
    return order, factor[:, order].astype(np.float32)
