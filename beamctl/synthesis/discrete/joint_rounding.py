"""From continuous weights to codes: a breadth-first tree search on the local quadratic model.

Settings are rounded one at a time. Each rounding error moves the targets of the settings still
open so that they cancel it where the mask cares, and the best partial roundings are all kept.
This is the K-best form of Babai's nearest-plane method. A batch of trees grows in step.
"""

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.problem import Problem

# The K of K-best. A quarter of it loses 0.1 dB, and more trees gain more than broader ones.
_BREADTH = 256
# log10 of a weight on the distance moved. Low trusts the model too far, and high is plain rounding.
_PROXIMITY_LOG10_RANGE = (1.5, 3.7)
# Spares a setting near the end of its range, where it has no codes left to cancel errors with.
_RANGE_END_WEIGHT = 4
# σ of ln of a factor on each pivot and each anchor, so that trees differ. More spoils the order.
_JITTER = 0.3
# Wider than three turns of phase, so that the levels of all settings can share one sorted table.
_SPAN = 32.0


def round_jointly(
    problem: Problem,
    polar: FloatArray,
    model: tuple[FloatArray, FloatArray],
    held: BoolArray,
    rng: np.random.Generator,
    following: BoolArray | None = None,
) -> IntArray:
    """For each of `polar`, candidates in ranks form around it. All hold equally many settings.
    `model` is the cost's gradient and Hessian there.

    Settings that are `following` take their nearest code, so the candidates differ in the others.
    """
    polar, held = _anchored(problem, polar, held, rng)
    count, nearest = len(polar), problem.nearest(polar)
    each, free = (
        np.arange(count)[:, None],
        np.nonzero(~held.reshape(count, -1))[1].reshape(count, -1),
    )
    if not free.size:
        return nearest[:, None]
    targets: FloatArray = polar.copy()
    shift = np.angle(problem.factors(nearest)[0])
    targets[:, 1:] = (polar[:, 1:] - shift + np.pi) % (2 * np.pi) - np.pi
    sizes = problem.step_sizes(nearest)
    steps = sizes.reshape(count, -1)[each, free]
    models = model[1][each[..., None], free[..., None], free[:, None]]
    models *= steps[..., None] * steps[:, None]
    diagonal = np.einsum("cii->ci", models)
    diagonal += _proximity(problem, polar, sizes, rng).reshape(count, -1)[each, free]
    slopes = model[0][each, free] * steps
    diagonal += 1e-5 * diagonal
    to_least = -np.linalg.solve(models, slopes[..., None])[..., 0] * steps
    targets.reshape(count, -1)[each, free] += to_least
    is_last = np.zeros(free.shape, bool) if following is None else following.ravel()[free]
    order, factor = _sorted_cholesky(models, is_last, rng)
    free = free[each, order]
    factor /= steps[each, order][:, None]

    table, starts = _levels(problem)
    targets = targets.reshape(count, -1)[each, free]
    targets += _SPAN * free
    firsts, ends, lasts = starts[free], starts[free + 1], is_last.sum(axis=1).min()
    pivots = np.einsum("cii->ci", factor).copy()
    factor *= -1 / pivots[..., None]
    errors, costs = np.zeros((count, 1, free.shape[1]), np.float32), np.zeros((count, 1))
    history = []
    for i in reversed(range(free.shape[1])):
        wanted = (errors[..., i + 1 :] @ factor[:, i, i + 1 :, None])[..., 0] + targets[:, i, None]
        first, end, alive = firsts[:, i, None], ends[:, i, None], costs.shape[1]
        # Many codes on each branch fill the tree. After that, far ones would seldom survive.
        width = min(4 if alive < _BREADTH and i >= lasts else 2, int((end - first).min()))
        below = np.maximum(np.minimum(table.searchsorted(wanted) - width // 2, end - width), first)
        choices = below[:, None] + np.arange(width)[:, None]
        grown = (
            costs[:, None] + (pivots[:, i, None, None] * (table[choices] - wanted[:, None])) ** 2
        )
        if i < lasts:
            kept = grown.argmin(axis=1) * alive + np.arange(alive)
        else:
            kept = grown.reshape(count, -1).argpartition(min(_BREADTH, width * alive - 1))
            kept = kept[:, :_BREADTH]
        flat, parents = kept + each * (width * alive), kept % alive + each * alive
        chosen, costs = choices.take(flat), grown.take(flat)
        errors = errors.reshape(count * alive, -1).take(parents, axis=0)
        errors[..., i] = table[chosen] - targets[:, i, None]
        history.append((free[:, i], parents, chosen - first))

    ranks = np.repeat(nearest.reshape(count, -1, 1), costs.shape[1], axis=2)
    path = np.arange(costs.shape[1]) + each * costs.shape[1]
    for setting, parents, chosen in reversed(history):
        ranks[each[:, 0], setting], path = chosen.take(path), parents.take(path)
    ranks[:, problem.groups :] %= problem.phases.shape[1]
    return ranks.mT.reshape(count, -1, *problem.shape)


def _levels(problem: Problem) -> tuple[FloatArray, IntArray]:
    """Every setting's levels, moved up by `_SPAN` for each before it, and where each starts."""
    ring = np.hstack([problem.phases + turn for turn in (-2 * np.pi, 0, 2 * np.pi)])
    offsets = _SPAN * np.arange(problem.size).reshape(*problem.shape, 1)
    table = np.append(problem.amplitudes + offsets[0], ring + offsets[1:])
    return table, table.searchsorted(_SPAN * (np.arange(problem.size + 1) - 0.5))


def _proximity(
    problem: Problem, polar: FloatArray, sizes: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """The model holds only close by, and the ends of the attenuator's range are barriers too."""
    strongest = polar[:, :1].max(axis=-1, keepdims=True, initial=1e-6)
    proximity = 10 ** rng.uniform(*_PROXIMITY_LOG10_RANGE, strongest.shape) * sizes**2
    proximity[:, :1] /= strongest**2
    # Without the floor, the phase of a weak element could wander for nothing.
    proximity[:, 1:] *= (polar[:, :1] / strongest) ** 2 + 0.01
    for end in problem.amplitudes.T[[0, -1]]:
        proximity[:, 0] += _RANGE_END_WEIGHT / (np.abs(polar[:, 0] - end) / sizes[:, 0] + 0.5) ** 2
    return np.asarray(proximity)


def _anchored(
    problem: Problem, polar: FloatArray, held: BoolArray, rng: np.random.Generator
) -> tuple[FloatArray, BoolArray]:
    """A beam's common phase is free, so one strong element is turned exactly onto a random code."""
    polar, held = polar.copy(), held.copy()
    for row in 1 + np.flatnonzero(~held[:, 1:].any(axis=(0, 2))):
        each = np.arange(len(polar))
        anchors = (polar[:, 0] * rng.lognormal(0, _JITTER / 2, polar[:, 0].shape)).argmax(axis=1)
        ranks = problem.nearest(polar)
        polar[:, row] += (problem.polar(ranks) - polar)[each, row, anchors, None]
        held[each, row, anchors] = True
    return polar, held


def _sorted_cholesky(
    models: FloatArray, is_last: BoolArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """An order and upper factor that put the least harmful settings first, to be rounded last."""
    count, size = is_last.shape
    each, left = np.arange(count), np.maximum(np.einsum("cii->ci", models), 0)
    # The models were summed in single precision, and may be slightly indefinite.
    least = 1e-5 * np.median(left, axis=1, keepdims=True) + 2e-6 * left + 1e-12
    jitter = rng.lognormal(0, _JITTER, left.shape) * np.where(is_last, 1e-12, 1)
    factor, order = np.zeros(models.shape), np.empty(left.shape, int)
    for i in range(size):
        order[:, i] = pick = ((left + least) * jitter).argmin(axis=1)
        pivot, bound = np.sqrt(left[each, pick] + least[each, pick]), np.sqrt(left)
        row = models[each, pick] - (factor[each, None, :i, pick] @ factor[:, :i])[:, 0]
        factor[:, i] = row = np.minimum(np.maximum(row / pivot[:, None], -bound), bound)
        factor[each, i, pick], jitter[each, pick] = pivot, np.inf
        left = np.maximum(left - row**2, 0)
    return order, np.take_along_axis(factor, order[:, None], axis=2).astype(np.float32)
