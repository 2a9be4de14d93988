"""Fitting each element's path to the receiver, from levels alone. That is phase retrieval.

A reading is |d + Σ h[n] w[n]|, where d is what passes the array by. Its noise is a floor, and a
share of its own size. The paths have a Gaussian prior, and the fit is the most probable set.
"""

import numpy as np
from scipy.optimize import minimize

from beamctl.array.types import ComplexArray, FloatArray

# Of a reading's size: 0.3 dB, until the fit's residuals say otherwise.
_FIRST_SHARE, _LEAST_SHARE = 0.035, 0.005
# Of the field that random phases give.
_FIRST_FLOOR, _LEAST_FLOOR = 0.05, 1e-4
# The model may be wrong about which elements are weak, so none counts for less than this.
_LEAST_PRIOR = 0.3
# Of a field with Gaussian parts and a mean power of 1.
_MEDIAN = 0.83
# Each fit goes on from the one before, so it need not converge.
_STEPS = 100


class PathFit:
    """`sizes` are the paths' expected sizes, but for a common factor."""

    def __init__(self, sizes: FloatArray, most_readings: int) -> None:
        sizes = np.maximum(sizes, _LEAST_PRIOR * np.sqrt(np.mean(sizes**2)))
        # The last path is d, with a weight of 1. It is expected to give what random phases do.
        self._prior = np.append(sizes / np.linalg.norm(sizes), 0.7)
        self._rows = np.empty((most_readings, len(sizes) + 1), np.complex64)
        self._fields = np.empty(most_readings, complex)
        self.count, self._has_phase = 0, False
        self._unit: float | None = None
        self._scaled = np.zeros(len(sizes) + 1, complex)
        """The paths over their priors, in the unit that random phases give."""
        self._share, self._floor = _FIRST_SHARE, _FIRST_FLOOR

    @property
    def paths(self) -> ComplexArray:
        """With d last, in a unit of the fit's own."""
        return np.asarray(self._scaled * self._prior)

    def add(self, weights: ComplexArray, level_db: float, phase_deg: float | None) -> None:
        """Weights have sizes around 1."""
        self._rows[self.count] = np.append(weights, 1) * self._prior
        self._fields[self.count] = 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg or 0))
        self.count, self._has_phase = self.count + 1, phase_deg is not None

    def refit(self, guesses: list[ComplexArray]) -> None:
        """From the last fit and from each guess, keeping the best."""
        self._unit = self._unit or float(np.median(np.abs(self._fields[: self.count]))) / _MEDIAN
        starts = [self._scaled] * bool(self._scaled.any()) + [self._sized(g) for g in guesses]
        _, self._scaled = min(map(self._descend, starts), key=lambda found: found[0])
        self._estimate_noise()

    def _measured(self) -> ComplexArray:
        return np.asarray(self._fields[: self.count] / (self._unit or 1))

    def _sized(self, guess: ComplexArray) -> ComplexArray:
        scaled = guess / self._prior
        size = np.linalg.norm(self._rows[: self.count] @ scaled.astype(np.complex64))
        return np.asarray(scaled * np.linalg.norm(self._measured()) / (size + 1e-30))

    def _errors(self, scaled: ComplexArray, measured: ComplexArray) -> ComplexArray:
        fields = self._rows[: self.count] @ scaled.astype(np.complex64)
        if self._has_phase:
            return np.asarray(fields - measured)
        return np.asarray(fields * (1 - measured.real / (np.abs(fields) + 1e-12)))

    def _descend(self, start: ComplexArray) -> tuple[float, ComplexArray]:
        rows, measured = self._rows[: self.count], self._measured()
        trust = 1 / (self._floor**2 + (self._share * np.abs(measured)) ** 2)

        def cost(numbers: FloatArray) -> tuple[float, FloatArray]:
            scaled = numbers.view(complex)
            errors = self._errors(scaled, measured)
            pull = ((trust * errors).conj().astype(np.complex64) @ rows).conj()
            total = trust @ np.abs(errors) ** 2 / 2 + numbers @ numbers
            return float(total), (pull + 2 * scaled).view(float)

        options = {"maxiter": _STEPS}
        found = minimize(cost, start.view(float), jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
        return found.fun, found.x.view(complex)

    def _estimate_noise(self) -> None:
        """Only once there are well more readings than unknowns, which would absorb it."""
        unknowns = len(self._scaled) * (1 if self._has_phase else 2)
        if self.count < 1.5 * unknowns:
            return
        measured = self._measured()
        squares = np.abs(self._errors(self._scaled, measured)) ** 2 / (1 - unknowns / self.count)
        floors, shares = np.meshgrid(
            np.geomspace(_LEAST_FLOOR, 1, 17), np.geomspace(_LEAST_SHARE, 0.5, 12)
        )
        variances = floors.reshape(-1, 1) ** 2 + (shares.reshape(-1, 1) * np.abs(measured)) ** 2
        best = (squares / variances + np.log(variances)).sum(axis=1).argmin()
        self._floor, self._share = floors.flat[best], shares.flat[best]
