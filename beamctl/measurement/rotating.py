"""Gains from a power meter, by the rotating-element method.

Each state of an element is read against one other element, the reference, at three of its phases.
The reference's states are no more ideal than the rest, so all gains are fitted to all readings
at once. Powers are the same for a field and its conjugate: the fit keeps the nominal direction.

Without attenuators no element can rest, so the reference is all the other elements together.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_array, csr_array, hstack

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.measurement.readings import Active, Read, Solution, anchored, find_dead, with_leakage
from beamctl.runs.watch import BenchError, Fault

_LOOKS = 3
# Sets of phases, of which the one that gives the most at the probe becomes the reference.
_TRIES = 12


def count(nominal: Parts, live: int) -> int:
    if nominal.levels == 1:
        return _TRIES + _LOOKS * live * nominal.turns
    states = nominal.levels + nominal.turns + _LOOKS - 2
    return _LOOKS * (1 + live * (1 + states))


def solve(read: Read, nominal: Parts, paths: ComplexArray, live: IntArray) -> Solution:
    fit = _Fit(read, nominal)
    if nominal.levels == 1:
        return _solve_phases(fit, nominal, paths, live)
    rest_power = np.mean(fit.take([()] * _LOOKS) ** 2)
    strengths, beats = np.zeros(len(paths)), np.zeros(len(paths), complex)
    for n in live.tolist():
        looks = _looks(nominal, n)
        power = fit.take([((n, 0, p),) for p in looks]) ** 2
        mean, beats[n] = _harmonic(power, nominal.phase_shifter[n, looks])
        strengths[n] = np.sqrt(max(mean - rest_power, abs(beats[n]) ** 2 / (4 * mean + 1e-300)))
    dead = find_dead(strengths, paths, live)
    if (~dead).sum() < 2:
        raise BenchError(Fault.ALONE)
    first, second = np.argsort(-strengths * ~dead)[:2].tolist()
    gains = strengths.astype(complex)
    for n in np.flatnonzero(~dead).tolist():
        turn = _sweep(fit, nominal, n, second if n == first else first)
        gains[n] *= np.exp(1j * np.angle(turn)) if n != first else 1
    at_rest = np.sqrt(rest_power) * np.exp(-1j * np.angle(beats @ gains.conj()))
    scale = gains / np.where(dead, 1, nominal.attenuator[:, 0])
    attenuator, shifter, at_rest = fit.solve(nominal.attenuator * scale[:, None], at_rest)
    return with_leakage(attenuator, shifter, dead, at_rest)


def _solve_phases(fit: "_Fit", nominal: Parts, paths: ComplexArray, live: IntArray) -> Solution:
    turns, ideal, gains = nominal.turns, nominal.phase_shifter, np.zeros(len(paths), complex)

    def setting(codes: dict[int, int]) -> Active:
        return tuple((n, 0, code) for n, code in codes.items())

    rows = np.random.default_rng(0).integers(turns, size=(_TRIES, len(live)))
    rows[0] = (ideal * paths[:, None]).real.argmax(axis=1)[live]
    tries = [dict(zip(live.tolist(), row, strict=True)) for row in rows.tolist()]
    sizes = fit.take([setting(codes) for codes in tries])
    best, field = tries[sizes.argmax()], sizes.max()
    for look in range(_LOOKS):
        others = {n: (code + round(look * turns / _LOOKS)) % turns for n, code in best.items()}
        for n, code in best.items():
            power = fit.take([setting(others | {n: p}) for p in range(turns)]) ** 2
            if look == 0:
                # The power swings between the others' field plus and minus this element's.
                mean, beat = _harmonic(power, ideal[n])
                own = (mean - np.sqrt(max(mean**2 - 4 * abs(beat) ** 2, 0))) / 2
                gains[n] = (beat + own * ideal[n, code].conj()) / (field + 1e-300)
    dead = find_dead(np.abs(gains), paths, live)
    at_rest = field + sum(gains[n] * (ideal[n, 0] - ideal[n, code]) for n, code in best.items())
    attenuator, shifter, at_rest = fit.solve(gains[:, None], at_rest)
    states = np.array([anchored(*pair) for pair in zip(attenuator * shifter, ideal, strict=True)])
    return with_leakage(np.ones_like(attenuator), states, dead, at_rest)


def _looks(nominal: Parts, n: int) -> list[int]:
    """Phase codes a third of a turn apart, as nearly as the part can."""
    turns = nominal.phase_shifter[n]
    wanted = turns[0] * np.exp(2j * np.pi * (np.arange(_LOOKS) / _LOOKS))
    return [int(np.abs(turns - turn).argmin()) for turn in wanted]


def _sweep(fit: "_Fit", nominal: Parts, n: int, reference: int) -> complex:
    """Reads all of an element's states. Returns its gain times the reference's conjugate."""
    levels, turns = nominal.levels, nominal.turns
    looks = _looks(nominal, reference)
    by_phase = [((n, 0, p), (reference, 0, look)) for look in looks for p in range(turns)]
    power = fit.take(by_phase) ** 2
    # At one phase alone, a constant added to every state would fit just as well.
    own = _looks(nominal, n)
    states = [(a, own[a % _LOOKS]) for a in range(1, levels - 1)] + [(levels - 1, p) for p in own]
    fit.take([((n, a, p), (reference, 0, look)) for look in looks for a, p in states])
    between = np.outer(nominal.phase_shifter[reference, looks].conj(), nominal.phase_shifter[n])
    return _harmonic(power, between.ravel())[1]


def _harmonic(power: FloatArray, turns: ComplexArray) -> tuple[float, complex]:
    """The m and z for which power ≈ m + 2 Re(z · turns)."""
    terms = np.column_stack([np.ones(len(turns)), 2 * turns.real, -2 * turns.imag])
    mean, real, imaginary = np.linalg.lstsq(terms, power, rcond=None)[0]
    return float(mean), complex(real, imaginary)


class _Fit:
    """A field is the one at rest, plus A[a] · P[p] − A[highest] · P[0] of each active element."""

    def __init__(self, read: Read, nominal: Parts) -> None:
        self._read, self._nominal = read, nominal
        self._settings: list[Active] = []
        self._sizes: list[FloatArray] = []

    def take(self, settings: Sequence[Active]) -> FloatArray:
        self._settings += settings
        self._sizes.append(np.abs(self._read(settings)))
        return self._sizes[-1]

    def solve(
        self, attenuator: ComplexArray, at_rest: complex
    ) -> tuple[ComplexArray, ComplexArray, complex]:
        """From a first guess, the two tables and the field at rest."""
        shifter, sizes = self._nominal.phase_shifter, np.concatenate(self._sizes)
        unit = np.abs(attenuator).max()
        terms = [(row, *one) for row, active in enumerate(self._settings) for one in active]
        row, n, a, p = np.array(terms).T
        levels, turns = attenuator.shape[1], shifter.shape[1]
        # Each term is a product of two unknowns, given by their places in one long vector.
        rows, signs = np.tile(row, 2), np.repeat([1, -1], len(row))
        left = np.concatenate([n * levels + a, n * levels + levels - 1])
        right = attenuator.size + np.concatenate([n * turns + p, n * turns])
        start = np.concatenate([attenuator.ravel() / unit, shifter.ravel(), [at_rest / unit]])

        def fields(z: ComplexArray) -> ComplexArray:
            total = np.full(len(sizes), z[-1])
            np.add.at(total, rows, signs * z[left] * z[right])
            return total

        def errors(x: FloatArray) -> FloatArray:
            return np.asarray(np.abs(fields(_complex(x))) - sizes / unit)

        def slopes(x: FloatArray) -> csr_array:
            z, each = _complex(x), np.arange(len(sizes))
            along = np.exp(-1j * np.angle(fields(z)))
            pulls = np.concatenate([along[rows] * signs * z[other] for other in (right, left)])
            places = (
                np.concatenate([rows, rows, each]),
                np.concatenate([left, right, 0 * each + len(z) - 1]),
            )
            matrix = coo_array(
                (np.concatenate([pulls, along]), places), (len(sizes), len(z))
            ).tocsr()
            return csr_array(hstack([matrix.real, -matrix.imag]))

        found = least_squares(
            errors, np.concatenate([start.real, start.imag]), slopes, max_nfev=60, ftol=1e-6
        )
        gains, states, rest = np.split(_complex(found.x), [attenuator.size, len(start) - 1])
        return unit * gains.reshape(-1, levels), states.reshape(-1, turns), complex(unit * rest[0])


def _complex(x: FloatArray) -> ComplexArray:
    return np.asarray(x[: len(x) // 2] + 1j * x[len(x) // 2 :])
