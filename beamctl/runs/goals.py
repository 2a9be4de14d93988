"""What a tune is after: from fitted paths, the best codes and the codes to read next.

`gains` is by element and phase code. `paths` has the direct path last.
"""

import numpy as np
from scipy.optimize import minimize

from beamctl.array.types import ComplexArray, FloatArray, IntArray

# Common phases that are tried, and then refined.
_PHASES = 16
# Readings are scattered so far that a share of the best field is left. Near the best, a reading is
# almost linear in the paths, which a poor fit needs. Further off it has less noise, and says more.
_FIRST_KEPT, _LAST_KEPT = 0.55, 0.3
# The share falls from the one to the other between these numbers of readings an element.
_FEW, _MANY = 2.0, 4.0
# From `_FEW` on, a batch is read in groups, each about its own common phase. Every other one is
# opposite, which shows the direct path. The spread, in radians, shows whether a neighbouring phase
# would give more. Any sooner, the fit may take a wrong turn.
_GROUPS, _PHASE_SPREAD = 4, 0.6
# Around a null, the scatter costs this share of the beam's field at first, and at the end.
_FIRST_LOST, _LAST_LOST = 0.4, 0.002
# The single moves among which the best pair is looked for.
_MOST_MOVES = 600
# How near such moves come to a null is chance: one start in 50 ends 8 dB higher than most. So the
# last codes are the best from this many, which are scattered by a step or two in all.
_POLISHED_STARTS, _STARTS_LOST = 16, _LAST_LOST / 3
# The fit is off by about this share of a move away from the codes around which it has read.
_MOVE_DOUBT = 0.02


def chosen(table: ComplexArray, codes: IntArray) -> ComplexArray:
    return np.asarray(table[np.arange(len(table)), codes])


def _drawn(scores: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """By draw and element, codes with a chance of exp(score)."""
    chances = np.exp(scores - scores.max(axis=1, keepdims=True)).cumsum(axis=1)
    return np.array(
        [
            (chances < rng.random((len(scores), 1)) * chances[:, -1:]).sum(axis=1)
            for _ in range(count)
        ]
    )


def _scattered(scores: FloatArray, share: float, count: int, rng: np.random.Generator) -> IntArray:
    """Codes whose summed score is expected to be that share of the way from chance to the best."""
    scores = scores - scores.mean(axis=1, keepdims=True)
    best = scores.max(axis=1, keepdims=True)
    scale, (low, high) = best.mean() + 1e-30, (-4.0, 12.0)
    for _ in range(14):
        sharpness = np.exp(middle := (low + high) / 2) / scale
        chances = np.exp(sharpness * (scores - best))
        expected = ((chances * scores).sum(axis=1) / chances.sum(axis=1)).sum()
        low, high = (middle, high) if expected < share * best.sum() else (low, middle)
    return _drawn(sharpness * scores, count, rng)


class Most:
    sign = 1

    def __init__(self, gains: ComplexArray) -> None:
        self._gains = gains

    def allows(self, codes: IntArray) -> bool:
        return True

    def first(self, count: int, rng: np.random.Generator) -> IntArray:
        return rng.integers(self._gains.shape[1], size=(count, len(self._gains)))

    def best(self, paths: ComplexArray, rng: np.random.Generator) -> IntArray:
        """Each element adds the most along one common phase."""
        terms, found = paths[:-1, None] * self._gains, []
        for phase in np.linspace(0, 2 * np.pi, _PHASES, endpoint=False):
            for _ in range(3):
                codes = (terms * np.exp(-1j * phase)).real.argmax(axis=1)
                phase = np.angle(field := paths[-1] + chosen(terms, codes).sum())
            found.append((abs(field), codes))
        return np.asarray(max(found, key=lambda each: each[0])[1])

    def next(
        self, paths: ComplexArray, count: int, taken: int, total: int, rng: np.random.Generator
    ) -> IntArray:
        share = np.interp(taken / len(self._gains), (_FEW, _MANY), (_FIRST_KEPT, _LAST_KEPT))
        terms = paths[:-1, None] * self._gains
        field = paths[-1] + chosen(terms, self.best(paths, rng)).sum()
        turns = np.pi * np.arange(_GROUPS) + rng.normal(0, _PHASE_SPREAD, _GROUPS)
        turns *= taken > _FEW * len(self._gains)
        return np.vstack(
            [
                _scattered(
                    (terms * np.exp(1j * turn) * field.conjugate()).real,
                    float(share),
                    len(group),
                    rng,
                )
                for turn, group in zip(turns, np.array_split(range(count), _GROUPS), strict=True)
                if len(group)
            ]
        )


class Least:
    """`wanted` is the model's path toward the beam's centre, whose field must stay over `least`."""

    sign = -1

    def __init__(
        self, gains: ComplexArray, start: IntArray, wanted: ComplexArray, drop_db: float
    ) -> None:
        self._gains, self._start, self._wanted = gains, start, wanted[:, None] * gains
        self._least = abs(chosen(self._wanted, start).sum()) * 10 ** (-drop_db / 20)
        self._likeness = self._likeness_to(start)

    def allows(self, codes: IntArray) -> bool:
        return bool(abs(chosen(self._wanted, codes).sum()) >= self._least)

    def first(self, count: int, rng: np.random.Generator) -> IntArray:
        return _scattered(self._likeness, 1 - _FIRST_LOST, count, rng)

    def best(self, paths: ComplexArray, rng: np.random.Generator) -> IntArray:
        """Of the nulls around the nearest one, that which the readings should find deepest."""
        terms, nearest = paths[:-1, None] * self._gains, self._nearest_null(paths)

        def expected_power(codes: IntArray) -> float:
            moves = chosen(terms, codes) - chosen(terms, nearest)
            field = paths[-1] + chosen(terms, codes).sum()
            return float(abs(field) ** 2 + (_MOVE_DOUBT * np.linalg.norm(moves)) ** 2)

        starts = _scattered(self._likeness_to(nearest), 1 - _STARTS_LOST, _POLISHED_STARTS, rng)
        found = (self._polished(terms, paths[-1], start) for start in np.unique(starts, axis=0))
        return min([nearest, *filter(self.allows, found)], key=expected_power)

    def next(
        self, paths: ComplexArray, count: int, taken: int, total: int, rng: np.random.Generator
    ) -> IntArray:
        """Ever nearer to the null, where the noise is least."""
        lost = _FIRST_LOST * (_LAST_LOST / _FIRST_LOST) ** (taken / total)
        return _scattered(self._likeness_to(self._nearest_null(paths)), 1 - lost, count, rng)

    def _nearest_null(self, paths: ComplexArray) -> IntArray:
        """The codes nearest to the start that cancel the field, as far as the gain allows.

        A complex multiplier on the field makes each element's choice its own. The multiplier is
        the minimum of the dual, which is convex.
        """
        terms = paths[:-1, None] * self._gains
        scale = np.abs(terms).mean() / self._likeness.max(axis=1).mean() + 1e-30

        def scores(pair: FloatArray) -> FloatArray:
            return np.asarray(self._likeness - (complex(*pair) / scale * terms).real)

        def dual(pair: FloatArray) -> float:
            bounded = pair / max(np.linalg.norm(pair) / 30, 1)
            return float(
                scores(bounded).max(axis=1).sum() - (complex(*bounded) / scale * paths[-1]).real
            )

        simplex = {"initial_simplex": [[0, 0], [0.3, 0], [0, 0.3]], "maxfev": 60}
        pair = minimize(dual, np.zeros(2), method="Nelder-Mead", options=simplex).x  # type: ignore[call-overload]
        codes, (low, high), share = self._start, (0.0, 1.0), 1.0
        for _ in range(8):
            tried = scores(share * pair).argmax(axis=1)
            if self.allows(tried):
                codes, low = tried, share
            else:
                high = share
            if low == 1:
                break
            share = (low + high) / 2
        return self._polished(terms, paths[-1], codes)

    def _likeness_to(self, codes: IntArray) -> FloatArray:
        turns = np.exp(-1j * np.angle(chosen(self._gains, codes)))
        return np.asarray((self._gains * turns[:, None]).real)

    def _polished(self, terms: ComplexArray, direct: complex, codes: IntArray) -> IntArray:
        """Moves one element or two to a neighbouring state, for as long as that helps."""
        codes, rows = codes.copy(), np.arange(len(codes))
        for _ in range(20):
            field, gain = direct + chosen(terms, codes).sum(), chosen(self._wanted, codes).sum()
            nearest = np.argsort(-self._likeness_to(codes), axis=1)[:, :5]
            elements, states = np.repeat(rows, nearest.shape[1]), nearest.ravel()
            gains = self._wanted[elements, states] - self._wanted[elements, codes[elements]]
            cheapest = np.argsort(-np.abs(gain + gains) * (states != codes[elements]))[:_MOST_MOVES]
            # The last move changes nothing, which makes a pair a single.
            elements, states = (
                np.append(elements[cheapest], 0),
                np.append(states[cheapest], codes[0]),
            )
            gains = self._wanted[elements, states] - self._wanted[elements, codes[elements]]
            moves = terms[elements, states] - terms[elements, codes[elements]]
            left = np.abs(field + moves[:, None] + moves)
            is_same = (elements[:, None] == elements) & (moves != 0) & (moves != 0)[:, None]
            left[is_same | (np.abs(gain + gains[:, None] + gains) < self._least)] = np.inf
            pair = np.unravel_index(left.argmin(), left.shape)
            if not left[pair] < 0.99 * abs(field):
                break
            for move in (move for move in pair if moves[move]):
                codes[elements[move]] = states[move]
        return codes


Goal = Most | Least
