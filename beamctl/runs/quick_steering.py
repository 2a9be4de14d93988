"""Pointing a stored beam elsewhere by turning its phases, with no search."""

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.array.probe import probe_paths
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import RefusedError
from beamctl.runs.step import Angles, Setting

# Small against any beam, and large against the single precision of a steering matrix.
_NUDGE_DEG = 0.05
# An array that hardly focuses in a plane still gets a few directions in a search.
_WIDEST_DEG = 45.0
# Along an axis on which the array has no extent, the width comes out far over this.
_BLIND_DEG = 1000.0
# On each axis of the field of view. Over a hemisphere, that is one a degree.
_PEAK_POINTS = 181


def paths_toward(array: ArrayModel, aim: Angles) -> ComplexArray:
    return np.nan_to_num(probe_paths(array.elements, unit(*aim), None))


def gains_at(array: ArrayModel, setting: Setting) -> ComplexArray:
    """By element and phase code, the weights with the setting's attenuator codes."""
    parts, rows = array.parts, np.arange(array.count)
    levels = parts.attenuator[rows, setting.attenuators if len(setting.attenuators) else 0]
    return np.asarray(levels[:, None] * parts.phase_shifter)


def peak_of(array: ArrayModel, setting: Setting) -> Angles:
    """Where the model says that codes without a mask point."""
    azimuths, elevations = array.view.grid(_PEAK_POINTS)
    weights = array.parts.weights(setting.attenuators, setting.phases)
    best = np.nan_to_num(array.level(weights, unit(azimuths, elevations).reshape(-1, 3))).argmax()
    return float(azimuths.flat[best]), float(elevations.flat[best])


class QuickSteering:
    """A beam's shape is the phase that each element has over one that focuses on its centre."""

    def __init__(self, array: ArrayModel, stored: Setting, centre: Angles) -> None:
        self.array, self.centre, self._stored = array, centre, stored
        gains = gains_at(array, stored)
        self._turns = np.exp(1j * np.angle(gains))
        self._weights = gains[np.arange(array.count), stored.phases]
        focused = self._weights * paths_toward(array, centre)
        common = np.exp(1j * np.angle(focused.sum()))
        shape = np.angle(focused / common)
        # What rounding explains is no part of the shape. Rounded twice, one bit would lose 4 dB.
        shape[np.abs(shape) <= np.pi / array.parts.turns] = 0
        self._shape = common * np.exp(1j * shape)

    def check(self, aim: Angles) -> None:
        if not self.array.view.contains(*aim):
            where = f"azimuth {aim[0]:g}°, elevation {aim[1]:g}°"
            raise RefusedError("out_of_view", f"{where} is outside {self.array.view}")
        if not paths_toward(self.array, aim).any():
            raise RefusedError("out_of_view", "no element radiates that way")

    def toward(self, aim: Angles) -> Setting:
        unwanted = paths_toward(self.array, aim) * self._shape.conj()
        phases = (self._turns * unwanted[:, None]).real.argmax(axis=1)
        return Setting(self._stored.attenuators, phases, aim=aim)

    def widths_deg(self, aim: Angles) -> FloatArray:
        """The half-power widths in azimuth and elevation, or inf where the beam has none.

        Off by e, a pencil loses 4.34 σ² e² dB, where σ² is the variance of the elements' phase
        slopes. That is 3 dB at half of the width.
        """
        paths, widths = paths_toward(self.array, aim), []
        shares = np.abs(paths * self._weights) + 1e-30
        for axis, limits in enumerate((self.array.view.azimuth_deg, self.array.view.elevation_deg)):
            nudge = _NUDGE_DEG * np.eye(2)[axis] * (1 if aim[axis] < np.mean(limits) else -1)
            beside = paths_toward(self.array, (aim[0] + nudge[0], aim[1] + nudge[1]))
            slopes = np.angle(beside * paths.conj()) / _NUDGE_DEG
            variance = np.average(
                (slopes - np.average(slopes, weights=shares)) ** 2, weights=shares
            )
            widths.append(2 * np.sqrt(3 / (4.34 * variance + 1e-30)))
        return np.where(np.array(widths) < _BLIND_DEG, np.minimum(widths, _WIDEST_DEG), np.inf)
