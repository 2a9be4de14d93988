"""Which of a calibration's readings to take again: those that its own result does not explain, and
those that make a code or an element unlike the others. A real part may be odd, so nothing is
corrected here."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.measurement.readings import Active, Solution
from beamctl.runs.watch import Asking, Setting, Watch, outliers

# A code is odd at this many times the usual scatter of the codes, and by this share at least.
_SCATTERS, _LEAST_SHARE = 4.0, 0.03
# A reading may be out by this share of itself through drift alone.
_DRIFT = 0.01
# An element is odd if it is this many times stronger or weaker than most.
_ODD_SIZE = 2.0
# Each of the three kinds of doubt may spend this share on readings that turn out to be right.
_SHARE = 0.012


class Outliers:
    """Readings are named by their places in `settings`."""

    def __init__(
        self,
        solution: Solution,
        nominal: Parts,
        settings: Sequence[Active],
        readings: ComplexArray,
        *,
        has_phase: bool,
    ) -> None:
        self._solution, self._nominal = solution, nominal
        self._readings, self._has_phase = readings, has_phase
        terms = [(row, *one) for row, active in enumerate(settings) for one in active]
        self._row, self._element, self._attenuator, self._phase = np.array(terms).T
        found = solution.parts
        rest = found.attenuator[:, -1] @ found.phase_shifter[:, 0]
        self._at_rest = solution.leakage + rest

    def settle(
        self, watch: Watch[Setting], settings: Sequence[Setting], paths: ComplexArray
    ) -> Asking[Setting, tuple[dict[int, complex], set[int]]]:
        """The readings that were wrong, with their right values, and those to take anew."""
        allowed, right, dropped = max(int(_SHARE * len(settings)), 1), set[int](), set[int]()
        replaced: dict[int, complex] = {}

        def reread(place: int, misfit: float) -> Asking[Setting, None]:
            if place not in right and place not in replaced:
                field = yield from watch.reread(settings[place], self._readings[place], misfit)
                if field is None:
                    right.add(place)
                else:
                    replaced[place] = field

        for suspects in (self._unexplained(), self._of_odd_codes()):
            most = len(right) + allowed
            for place, misfit in suspects:
                if len(right) < most:
                    yield from reread(place, misfit)
        for places, size in self._of_odd_elements(paths)[: max(allowed, self._solution.dead.sum())]:
            # Two, since at one phase it may change the size of the sum by nothing.
            for place in places[:2]:
                yield from reread(place, size)
            if not replaced.keys().isdisjoint(places[:2]):
                dropped.update(places)
        return replaced, dropped

    def _unexplained(self) -> list[tuple[int, float]]:
        """Each with its misfit, the worst first."""
        misfits = self._misfits(self._solution.parts)
        places = outliers(misfits, _DRIFT * np.abs(self._readings))
        return list(zip(places.tolist(), misfits[places].tolist(), strict=True))

    def _of_odd_codes(self) -> list[tuple[int, float]]:
        """Likewise, against parts that follow the nominal ones as their other codes do."""
        found, live = self._solution.parts, ~self._solution.dead
        usual = Parts(
            _trend(found.attenuator, self._nominal.attenuator),
            _usual_states(found.phase_shifter, self._nominal.phase_shifter),
        )
        scatters = (
            np.median(np.abs(gains - smooth)[live] / (np.abs(smooth[live]) + 1e-300))
            for gains, smooth in (
                (found.attenuator, usual.attenuator),
                (found.phase_shifter, usual.phase_shifter),
            )
        )
        share = max(_SCATTERS * float(sum(scatters)), _LEAST_SHARE)
        sizes = np.bincount(self._row, np.abs(self._weights(usual)), len(self._readings))
        noise = _SCATTERS * np.median(self._misfits(found))
        misfits = self._misfits(usual)
        excess = misfits / (share * sizes + noise + _DRIFT * np.abs(self._readings) + 1e-300)
        places = np.argsort(-excess)[: np.count_nonzero(excess > 1)]
        return list(zip(places.tolist(), misfits[places].tolist(), strict=True))

    def _of_odd_elements(self, paths: ComplexArray) -> list[tuple[list[int], float]]:
        """For each that seems dead, or far from the others' size: the readings that switch it, its
        strongest first, and the field that it should have. The dead ones come first."""
        found, measured = self._solution.parts, np.unique(self._element)
        sizes = np.abs(found.attenuator[:, 0]) * np.abs(found.phase_shifter).mean(axis=1)
        gains = sizes[measured] / np.abs(paths[measured])
        usual = np.median(gains[gains > 0]) if gains.any() else 0.0
        is_odd = (gains * _ODD_SIZE < usual) | (gains > _ODD_SIZE * usual)
        odd = measured[is_odd][np.argsort(gains[is_odd])]
        return [(self._switching(n).tolist(), float(usual * abs(paths[n]))) for n in odd]

    def _switching(self, n: int) -> IntArray:
        own = self._element == n
        rows, attenuators, phases = self._row[own], self._attenuator[own], self._phase[own]
        switches = np.diff(rows, prepend=-2) > 1
        switches |= (np.diff(attenuators, prepend=-1) != 0) | (np.diff(phases, prepend=-1) != 0)
        return np.asarray(rows[switches][np.argsort(attenuators[switches], kind="stable")])

    def _weights(self, parts: Parts) -> ComplexArray:
        n = self._element
        return np.asarray(
            parts.attenuator[n, self._attenuator] * parts.phase_shifter[n, self._phase]
        )

    def _misfits(self, parts: Parts) -> FloatArray:
        found, fields = self._solution.parts, np.full(len(self._readings), self._at_rest)
        resting = (found.attenuator[:, -1] * found.phase_shifter[:, 0])[self._element]
        np.add.at(fields, self._row, self._weights(parts) - resting)
        if self._has_phase:
            # A wild reading at rest shifts the leakage, and every prediction with it.
            misfits = fields - self._readings
            shift = complex(np.median(misfits.real), np.median(misfits.imag))
            return np.asarray(np.abs(misfits - shift))
        return np.asarray(np.abs(np.abs(fields) - np.abs(self._readings)))


def _ratios(gains: ComplexArray, nominal: ComplexArray) -> ComplexArray:
    return np.asarray(gains / np.where(nominal == 0, 1, nominal))


def _trend(gains: ComplexArray, nominal: ComplexArray) -> ComplexArray:
    """An attenuator's error changes slowly with its code, so a running median follows it."""
    ratios, size = _ratios(gains, nominal), (1, gains.shape[1] // 4 * 2 + 1)
    real, imaginary = (median_filter(x, size, mode="mirror") for x in (ratios.real, ratios.imag))
    return np.asarray(nominal * (real + 1j * imaginary))


def _usual_states(gains: ComplexArray, nominal: ComplexArray) -> ComplexArray:
    """The nominal states times one factor for each element, in whichever direction fits."""

    def fitted(ideal: ComplexArray) -> ComplexArray:
        ratios = _ratios(gains, ideal)
        factors = np.median(ratios.real, axis=1) + 1j * np.median(ratios.imag, axis=1)
        return np.asarray(ideal * factors[:, None])

    return min(map(fitted, (nominal, nominal.conj())), key=lambda fit: np.abs(fit - gains).sum())
