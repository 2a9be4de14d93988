"""From a range's readings to a grid. Their angles may waver, come twice, or lack a reading."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.array.far_field import (
    WAVER_DEG,
    WAVER_STEPS,
    WIDEST_STEP_DEG,
    FarField,
    spherical_basis,
)
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.formats.patterns.blocks import check_range, gridded, two_values, unfilled

# Readings of one direction that lie further from their mean than this share of the peak, which
# is 0.9 dB or 6° between two, are of different things.
_SAME_READING = 0.05
# With more of a grid missing, it is no grid that has lost some readings.
_MOST_LOST = 0.1
# Angles that are all multiples of this are those that were asked for, however close.
_NOMINAL_DEG = 0.25


def from_readings(
    path: Path, theta_deg: FloatArray, phi_deg: FloatArray, components: ComplexArray
) -> tuple[FarField, bool]:
    """The field, and whether some of it is interpolated. `components` are each row's Eθ and Eφ.

    An element that stands off the origin has a steep phase. That slope is taken out while readings
    are moved, averaged and interpolated.
    """
    check_range(path, theta_deg, phi_deg, components)
    counted = [len(np.unique(angles.round(6))) for angles in (theta_deg, phi_deg)]
    if min(counted) > 1 and counted[0] * counted[1] == len(
        np.unique(theta_deg + 1j * phi_deg)
    ) == len(components):
        return gridded(path, theta_deg, phi_deg, *components.T), False
    (thetas, row), (phis, column) = _stops(theta_deg, phi_deg), _stops(phi_deg, theta_deg)
    cell, shape = row * len(phis) + column, (len(thetas), len(phis))
    is_pole = thetas % 180 == 0
    filled = np.unique(cell)
    needed = np.count_nonzero(~is_pole) * len(phis)
    lost = needed - np.count_nonzero(~is_pole[filled // len(phis)])
    if lost > _MOST_LOST * needed:
        raise unfilled(path, len(filled), *shape)
    moves = np.concatenate([thetas[row] - theta_deg, phis[column] - phi_deg])
    if not lost and len(filled) == len(cell) and np.abs(moves).max() < 1e-6:
        return gridded(path, theta_deg, phi_deg, *components.T), False
    outward, *tangents = spherical_basis(theta_deg, phi_deg)
    vectors = np.einsum("nc,cnx->nx", components, tangents)
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)

    def mean_of(values: ComplexArray) -> FarField:
        total = np.zeros((counts.size, 3), complex)
        np.add.at(total, cell, values)
        total /= np.maximum(counts, 1).reshape(-1, 1)
        return FarField(thetas, phis, total.reshape(*shape, 3))

    centre_wl = mean_of(vectors).phase_centre_wl()
    vectors = vectors * np.exp(-2j * np.pi * outward @ centre_wl)[:, None]
    field = mean_of(vectors)
    scatter = np.linalg.norm(vectors - field.vectors[row, column], axis=1)
    if scatter.max() > _SAME_READING * field.magnitudes.max():
        raise two_values(path, theta_deg[scatter.argmax()], phi_deg[scatter.argmax()])
    for pole in np.flatnonzero(is_pole):
        field.vectors[pole, counts[pole] == 0] = field.vectors[pole, counts[pole].argmax()]
    whole = _interpolated(field, (counts > 0) | is_pole[:, None])
    if whole is None:
        raise unfilled(path, len(filled), *shape)
    return whole.seen_from(-centre_wl), bool(lost)


def _stops(angles_deg: FloatArray, others_deg: FloatArray) -> tuple[FloatArray, IntArray]:
    """The angles at which the positioner was meant to stand, and each reading's among them."""
    values, index = np.unique(angles_deg.round(6), return_inverse=True)
    gaps = np.diff(values)
    if not len(gaps) or not (values % _NOMINAL_DEG).any():
        return values, index
    # The step is the gap in which the middle of the span lies, when the gaps are sorted. The axis
    # that stands still during a cut has none, and takes the other's span.
    rising = np.sort(gaps)
    step = rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)]
    if gaps.sum() <= 2 * WAVER_DEG:
        step = max(step, WAVER_STEPS * np.ptp(others_deg))
    reach = 2 * min(WAVER_DEG, WAVER_STEPS * step)
    stop = np.concatenate([[0], np.cumsum(gaps > reach)])
    means = np.bincount(stop[index], angles_deg) / np.bincount(stop[index])
    if len(means) == len(values) or np.abs(means[stop] - values).max() > reach:
        return values, index
    return means.round(6), stop[index]


def _interpolated(field: FarField, is_read: BoolArray) -> FarField | None:
    """Along the angle that has more stops. None where too much is missing in one place."""
    if is_read.all():
        return field
    # Imported here: SciPy's splines take long to load.
    from scipy.interpolate import make_interp_spline

    vectors = field.vectors.copy()
    along, cuts = field.phi_deg, zip(vectors, is_read, strict=True)
    if len(field.theta_deg) > len(field.phi_deg):
        along, cuts = field.theta_deg, zip(vectors.swapaxes(0, 1), is_read.T, strict=True)
    for cut, known in cuts:
        if known.all():
            continue
        has_ends = known[:2].any() and known[-2:].any()
        if not has_ends or known.sum() < 4 or np.diff(along[known]).max() > WIDEST_STEP_DEG:
            return None
        cut[~known] = make_interp_spline(along[known], cut[known])(along[~known])
    return replace(field, vectors=vectors)
