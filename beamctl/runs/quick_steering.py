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
# In half steps of phase. It is over 1, since the common phase is only estimated.
_ROUNDING = 1.3


def paths_toward(array: ArrayModel, aim: Angles) -> ComplexArray:
    return np.nan_to_num(probe_paths(array.elements, unit(*aim), None))


def gains_at(array: ArrayModel, setting: Setting) -> ComplexArray:
    """By element and phase code, the weights with the setting's attenuator codes."""
    parts, rows = array.parts, np.arange(array.count)
    levels = parts.attenuator[rows, setting.attenuators if len(setting.attenuators) else 0]
    return np.asarray(levels[:, None] * parts.phase_shifter)


class QuickSteering:
    """A beam's shape is the phase that each element has over one that focuses on its centre.

    The shape of codes that were tuned is taken to cancel errors that the model does not know.
    """

    def __init__(
        self, array: ArrayModel, stored: Setting, centre: Angles, *, is_tuned: bool = False
    ) -> None:
        self.array, self.centre, self._stored, self._is_tuned = array, centre, stored, is_tuned
        gains = gains_at(array, stored)
        self._turns = np.exp(1j * np.angle(gains))
        self._weights = gains[np.arange(array.count), stored.phases]
        focused = self._weights * paths_toward(array, centre)
        common = np.exp(1j * np.angle(focused.sum()))
        shape = np.angle(focused / common)
        # What rounding explains is no part of the shape. Rounded twice, one bit would lose 4 dB.
        shape[np.abs(shape) <= _ROUNDING * np.pi / array.parts.turns] = 0
        self._shape = common * np.exp(1j * shape)

    def checked(self, aim: Angles) -> Setting:
        """As `toward`, for a direction that a user has given."""
        if not self.array.view.contains(*aim):
            where = f"azimuth {aim[0]:g}°, elevation {aim[1]:g}°"
            raise RefusedError("out_of_view", f"{where} is outside {self.array.view}")
        if not (paths := paths_toward(self.array, aim)).any():
            raise RefusedError("out_of_view", "no element radiates that way")
        return self._turned(aim, paths)

    def toward(self, aim: Angles) -> Setting:
        return self._turned(aim, paths_toward(self.array, aim))

    def _turned(self, aim: Angles, paths: ComplexArray) -> Setting:
        unwanted = paths * self._shape.conj()
        phases = (self._turns * unwanted[:, None]).real.argmax(axis=1).astype(np.int16)
        return Setting(self._stored.attenuators, phases, aim=aim)

    def expected_paths(self, aim: Angles) -> ComplexArray:
        paths = paths_toward(self.array, aim)
        return paths * self._shape.conj() if self._is_tuned else paths

    def widths_deg(self, aim: Angles) -> FloatArray:
        """The half-power widths in azimuth and elevation, or inf where the beam has none.

        Off by e, a pencil loses 4.34 σ² e² dB, where σ² is the variance of the elements' phase
        slopes. That is 3 dB at half of the width.
        """
        shares, slopes = self._slopes(aim)
        widths = 2 * np.sqrt(3 / (4.34 * slopes**2 @ shares + 1e-30))
        return np.where(widths < _BLIND_DEG, np.minimum(widths, _WIDEST_DEG), np.inf)

    def squint_deg(self, aim: Angles) -> FloatArray:
        """How far beside its aim the model says that the beam peaks. A mask allows for some."""
        if self._is_tuned:
            return np.zeros(2)
        shares, slopes = self._slopes(aim)
        tilts = slopes @ (shares * np.angle(self._shape / self._shape.mean()))
        squints = -tilts / (slopes**2 @ shares + 1e-9)
        return np.asarray(
            squints * (self.array.view.spans_azimuth, self.array.view.spans_elevation)
        )

    def _slopes(self, aim: Angles) -> tuple[FloatArray, FloatArray]:
        """Each element's share of the field. And by axis and element, how its phase turns with the
        direction, in radians a degree beside the mean."""
        paths, view, slopes = paths_toward(self.array, aim), self.array.view, []
        for axis, limits in enumerate((view.azimuth_deg, view.elevation_deg)):
            nudge = _NUDGE_DEG * np.eye(2)[axis] * (1 if aim[axis] < np.mean(limits) else -1)
            beside = paths_toward(self.array, (aim[0] + nudge[0], aim[1] + nudge[1]))
            slopes.append(np.angle(beside * paths.conj()) / nudge[axis])
        shares = np.abs(paths * self._weights) + 1e-30
        shares /= shares.sum()
        return shares, np.array(slopes) - (slopes @ shares)[:, None]
