"""The best top of any shape on a uniform line, as a linear program (Wu, Boyd and Vandenberghe).

With ψ the phase from one element to the next, the power is the element's times

    R(ψ) = Σ r[k] exp(jkψ), for k from 1 − N to N − 1,

which is linear in the weights' autocorrelation r. Any R ≥ 0 has a factor, and that gives weights.
Reflecting a root of the factor in the unit circle keeps the pattern and changes the loss.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.elements import AnalyticElements
from beamctl.array.model import ArrayModel
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Mask
from beamctl.masks.sampling import Sampler
from beamctl.synthesis.code_space import code_spacing_db
from beamctl.synthesis.continuous.linear_program import minimise_last

# The program's time grows with the cube of this, and is then about two seconds.
_MOST_ELEMENTS = 200
# What hides between these samples lifts the margin by under 0.2 dB.
_PER_LOBE = 8
# A dB of loss over the limit outweighs what any one reflection gains in rounding.
_LOSS_WEIGHT = 3
# One after another, each the best. By then they go to and fro.
_MOST_REFLECTIONS = 24


@dataclass(frozen=True, eq=False)
class LineOptimum:
    margin_db: float
    """No weights that hold the mask's other limits have more."""
    autocorrelation: ComplexArray

    def weights(self, count: int, most_weight: float, rng: np.random.Generator) -> ComplexArray:
        """So many factors, with their roots reflected until they round well and, for a reference
        level of 1, no weight is over `most_weight`."""
        r = self.autocorrelation.copy()
        size = len(r)
        # Between the program's samples R can dip under zero.
        r[0] -= 2 * min(64 * size * np.fft.irfft(r, 64 * size).min(), 0)
        roots = np.roots(np.concatenate([r[:0:-1], r.conj()]))
        roots = roots[np.abs(roots).argsort()[: size - 1], None]
        circle = np.exp(2j * np.pi * np.arange(size) / size)
        reflections = (1 - roots.conj() * circle) / (circle - roots)
        factors = np.exp(np.log(circle - roots).sum(axis=0))
        chosen = rng.random((count, size - 1)) < 0.5
        spectra = factors * np.exp(chosen @ np.log(reflections))
        spectra *= np.sqrt(r[0].real / (np.abs(factors) ** 2).mean()) / size
        each = np.arange(count)
        for _ in range(min(size // 2, _MOST_REFLECTIONS)):
            tried = spectra[:, None] * np.where(chosen[..., None], reflections.conj(), reflections)
            amplitudes = np.abs(np.fft.fft(tried))
            over_db = 20 * np.log10(np.maximum(amplitudes.max(axis=-1) / most_weight, 1))
            best = (code_spacing_db(amplitudes) + _LOSS_WEIGHT * over_db).argmin(axis=1)
            spectra, chosen[each, best] = tried[each, best], ~chosen[each, best]
        weights = np.fft.fft(spectra)
        return np.asarray(weights / np.abs(weights).max(axis=1, keepdims=True))


def line_optimum(
    array: ArrayModel, mask: Mask, most_margin_db: float, most_loss_db: float | None = None
) -> LineOptimum | None:
    """None unless the array is a uniform line, seen in a cut, and the mask has sidelobes.

    Without `most_loss_db` the result is for a start, and no bound: no direction may then need more
    from the weights than the top does, since the errors of rounding grow with Σ|w|².
    """
    if (pitch_wl := _pitch_wl(array)) is None:
        return None
    sampled, size = Sampler(array).for_mask(mask, _PER_LOBE), array.count
    limits = mask.limits(sampled.azimuth_deg, sampled.elevation_deg)
    directions, sides = unit(sampled.azimuth_deg, sampled.elevation_deg), limits.ceiling_db < np.inf
    if not (sides.any() and limits.top.any()):
        return None
    own = np.abs(array.elements.steering(directions)[0, :, :1].astype(complex)) ** 2
    power = own * _series(2 * np.pi * directions @ pitch_wl, size)
    upper_db = np.where(limits.top, np.minimum(limits.shape_db, limits.cap_db), limits.cap_db)
    floors = np.isfinite(limits.floor_db)
    around = _series(np.linspace(0, 2 * np.pi, 2 * _PER_LOBE * size, endpoint=False), size)
    if most_loss_db is None:
        effort = around[::4] * own[limits.top].min() / 2
    else:
        # With the reference at 1, the loss limits Σ|w|², which is r[0].
        full = array.full_level(unit(*mask.centre)) ** 2 * 10 ** (-most_loss_db / 10)
        effort = np.eye(1, 2 * size - 1) * full / (array.parts.strongest**2).sum()
    # Each is rows, the excess's factor in them, and their bound.
    blocks = [
        (power[sides] * 10 ** (-limits.ceiling_db[sides, None] / 10), -1, 0),
        (power[~sides] * 10 ** (-upper_db[~sides, None] / 10), 0, 1),
        (-power[floors] * 10 ** (-limits.floor_db[floors, None] / 10), 0, -1),
        (-around * 10 ** (-limits.ceiling_db.min() / 10), 0, 0),
        (effort, 0, 1),
        (np.zeros((1, 2 * size - 1)), -1, -(10 ** (-most_margin_db / 10))),
    ]
    matrix = np.vstack([np.pad(rows, ((0, 0), (0, 1)), constant_values=t) for rows, t, _ in blocks])
    solved = minimise_last(matrix, np.concatenate([np.full(len(r), b) for r, _, b in blocks]))
    if solved is None:
        return None
    x, least = solved
    return LineOptimum(-10 * np.log10(least), np.append(x[0], x[1:size] + 1j * x[size:-1]))


def _series(phases: FloatArray, size: int) -> FloatArray:
    """R at these phases, from r[0] and then the real and the imaginary parts of the rest."""
    angles = np.outer(phases, np.arange(1, size))
    return np.hstack([np.ones((len(phases), 1)), 2 * np.cos(angles), -2 * np.sin(angles)])


def _pitch_wl(array: ArrayModel) -> FloatArray | None:
    elements = array.elements
    if not (isinstance(elements, AnalyticElements) and array.view.is_cut):
        return None
    steps = np.diff(elements.positions_wl, axis=0)
    if not 1 < array.count <= _MOST_ELEMENTS or np.ptp(steps, axis=0).max() > 1e-6:
        return None
    return None if np.ptp(elements.geometry.normals, axis=0).any() else steps.mean(axis=0)
