"""The phase of a path, with time as exp(+jωt)."""

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray


def path_phasors(directions: FloatArray, positions_wl: FloatArray) -> ComplexArray:
    """exp(+jk r·u), by direction and element."""
    return turned_by(directions @ positions_wl.T)


def turned_by(turns: FloatArray) -> ComplexArray:
    """exp(2πj · turns), for which `turns` is overwritten.

    Whole turns are dropped in double precision, so the fast single-precision sine and cosine
    stay exact to 1e-7 at any aperture.
    """
    turns -= np.rint(turns)
    phase = turns.astype(np.float32)
    phase *= np.float32(2 * np.pi)
    phasors = np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
    return phasors
