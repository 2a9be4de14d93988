"""Whether a stored calibration still holds, and which elements have drifted.

All elements are put on random codes. One complex factor for each element is fitted to the readings,
and what all the factors have in common is the bench's, not the array's.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.measurement.readings import (
    HIDDEN,
    SAME_BENCH_DB,
    Active,
    Comparison,
    active_of,
    codes_of,
    confirmed,
    random_codes,
)
from beamctl.measurement.recorder import Progress, warn_of_mended
from beamctl.measurement.rig import Rig
from beamctl.runs.watch import BenchError, Watch, answered

# Readings for each unknown. Sizes alone need more, or their fit has false solutions.
_WITH_PHASE, _WITHOUT_PHASE = 3, 10
_ROUNDS = 300
# A drift counts only if it is this many times what noise would give.
_SIGMAS = 4
# Fitting every element hides up to this much of what wrong readings add.
_REFIT_DB = 6.0


@dataclass(frozen=True)
class Drift:
    element: int
    gain_db: float
    phase_deg: float


@dataclass(frozen=True)
class Verdict:
    holds: bool
    readings: int
    residual_db: float
    """What the stored calibration leaves unexplained."""
    refitted_db: float
    """The same, once each element's gain and phase are fitted anew."""
    drifted: list[Drift]
    unchecked: list[int]
    """Elements that hardly radiate toward the probe."""


class DriftCheck:
    """Making one checks it, and touches no hardware."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._array = rig, rig.station.profile.array
        sizes = np.abs(rig.probe.paths(rig.probe.table.azimuth_deg))
        self._failed = np.isin(np.arange(self._array.count), self._array.failed)
        self._seen = ~self._failed & (sizes > HIDDEN * sizes.max())
        each = _WITH_PHASE if rig.probe.reads_phase else _WITHOUT_PHASE
        self.total = each * (int(self._seen.sum()) + 1)

    def run(self, progress: Progress, most_residual_db: float) -> Verdict:
        rig, seen, watch, taken = self._rig, self._seen, Watch[Active](SAME_BENCH_DB), count(1)
        codes = random_codes(self._array.parts, ~seen, self.total, seed=2)
        settings = [active_of(*row) for row in zip(*codes, strict=True)]

        def read(active: Active) -> complex:
            progress(min(next(taken) / self.total, 1))
            return rig.read(*codes_of(active, self._array.parts))

        def compare() -> Comparison:
            readings = np.array(answered(watch.series(settings), read, rig.reopen))
            return self._fit(terms, readings)[2]

        with rig.opened([rig.probe.table.azimuth_deg]):
            terms = (self._array.parts.weights(*codes) * rig.probe.paths(rig.face_probe()))[:, seen]
            try:
                refitted = confirmed(compare(), compare, most_residual_db - _REFIT_DB)
                refitted.check_followed()
            except BenchError as error:
                raise rig.blamed(error) from None
        warn_of_mended(watch.passed)
        residual_db = self._fit(terms.sum(axis=1, keepdims=True), refitted.readings)[2].residual_db
        (factors, noise, _), refitted_db = self._fit(terms, refitted.readings), refitted.residual_db
        common = _common(factors)
        changes, limit = factors / common, 10 ** (most_residual_db / 20)
        has_drifted = np.abs(changes - 1) > np.maximum(limit, _SIGMAS * noise / abs(common))
        drifted = [
            Drift(int(n) + 1, round(float(decibels(abs(c))), 2), round(np.angle(c, deg=True), 1))
            for n, c in zip(np.flatnonzero(seen)[has_drifted], changes[has_drifted], strict=True)
        ]
        holds = residual_db <= most_residual_db and not drifted
        unchecked = (1 + np.flatnonzero(~seen & ~self._failed)).tolist()
        figures = round(residual_db, 2), round(refitted_db, 2)
        return Verdict(holds, self.total, *figures, drifted, unchecked)

    def _fit(
        self, terms: ComplexArray, readings: ComplexArray
    ) -> tuple[ComplexArray, FloatArray, Comparison]:
        """A factor for each column, its standard error, and how well they fit.
        Readings that lack a phase borrow the fit's, round after round (Gerchberg and Saxton)."""
        has_phase = self._rig.probe.reads_phase
        # The last column is whatever leaks past the elements.
        columns = np.column_stack([terms, np.ones(len(terms))])
        inverse, predicted = np.linalg.pinv(columns), terms.sum(axis=1)
        for _ in range(1 if has_phase else _ROUNDS):
            fields = readings if has_phase else readings * np.exp(1j * np.angle(predicted))
            predicted = columns @ (factors := inverse @ fields)
        freedom = len(columns) - len(factors) * (1 if has_phase else 2)
        noise = np.linalg.norm(predicted - fields) / np.sqrt(freedom) * (1 if has_phase else 2)
        errors = noise * np.linalg.norm(inverse[:-1], axis=1)
        return (
            factors[:-1],
            errors,
            Comparison(predicted if has_phase else np.abs(predicted) + 0j, readings),
        )


def _common(factors: ComplexArray) -> complex:
    """The mean of the larger half that lie closest together, so that a few that drift do not
    move it."""
    gaps, most = np.abs(factors[:, None] - factors), len(factors) // 2 + 1
    centre = np.sort(gaps, axis=1)[:, most - 1].argmin()
    return complex(factors[np.argsort(gaps[centre])[:most]].mean()) or 1
