"""From what a probe read of each element to the place where it stands and its far-field pattern."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import linear_sum_assignment

from beamctl.array.directions import angles, unit, wrap_deg
from beamctl.array.probe import free_space
from beamctl.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from beamctl.measurement.azimuths import Azimuths
from beamctl.measurement.rig import Rig

# An element keeps its own place unless another fits this much better. One cut cannot tell the
# elements of a column apart.
_DOUBT = 0.05


class PatternFit:
    """`fields` were measured and `expected` come from the profile, by azimuth and element.

    A phase that is common to all elements at one azimuth changes no beam. A flexing cable, an axis
    off the origin and the Phaser's receivers each add one, so it is never relied on.
    """

    def __init__(
        self,
        rig: Rig,
        azimuths_deg: FloatArray,
        fields: ComplexArray,
        expected: ComplexArray,
        dead: BoolArray,
    ) -> None:
        self._probe, self._azimuths_deg, self._fields = rig.probe, azimuths_deg, fields
        self._dead, self._expected = dead, np.abs(expected)
        self.places = _places(fields, expected, dead)
        self._positions_wl = rig.station.profile.array.elements.positions_wl[self.places]

    def fields_near(self, stop: int, azimuth_deg: float) -> ComplexArray:
        """What the probe gets a little off one of the measured azimuths."""
        there, here = (self._free_space(a)[0] for a in (self._azimuths_deg[stop], azimuth_deg))
        return np.asarray(self._fields[stop] * here / there)

    def far_field(self, sweep: Azimuths) -> tuple[FloatArray, ComplexArray]:
        """On the sweep's own azimuths. Each element saw the probe from a direction of its own."""
        waves, towards = map(np.array, zip(*map(self._free_space, self._azimuths_deg), strict=True))
        own, measured = _flattened(self._fields / waves), self._azimuths_deg[:, None]
        # Loss is counted against all elements, so a dead one keeps the pattern that it should have.
        scale = np.abs(own[:, ~self._dead]).sum() / self._expected[:, ~self._dead].sum()
        own[:, self._dead] = scale * self._expected[:, self._dead]
        seen_deg, grid = measured + wrap_deg(angles(towards)[0] - measured), sweep.azimuths_deg
        turns = np.array([0])
        if sweep.is_full_turn:
            once = grid < grid[0] + 360 - sweep.step_deg / 2
            grid, own, seen_deg, turns = grid[once], own[once], seen_deg[once], np.array([-1, 0, 1])
        patterns = []
        for nodes, values in zip(seen_deg.T, own.T, strict=True):
            nodes, kept = np.unique(nodes + 360 * turns[:, None], return_index=True)
            values = np.tile(values, len(turns))[kept]
            spline = make_interp_spline(nodes, values, min(3, len(nodes) - 1))
            patterns.append(spline(grid.clip(nodes[0], nodes[-1])))
        return grid, np.transpose(patterns) / np.abs(patterns).max()

    def _free_space(self, azimuth_deg: float) -> tuple[ComplexArray, FloatArray]:
        direction = unit(azimuth_deg, self._probe.table.elevation_deg)
        return free_space(self._positions_wl, direction, self._probe.distance_wl)


def _places(fields: ComplexArray, expected: ComplexArray, dead: BoolArray) -> IntArray:
    """Each live element gets the place whose expected pattern its own is most like."""
    places, live = np.arange(len(dead)), np.flatnonzero(~dead)
    measured, modelled = (_continuous(_unit_columns(f[:, live])) for f in (fields, expected))
    likeness = np.abs(measured.conj().T @ modelled) + _DOUBT * np.eye(len(live))
    places[live] = live[linear_sum_assignment(likeness, maximize=True)[1]]
    return places


def _unit_columns(fields: ComplexArray) -> ComplexArray:
    return np.asarray(fields / (np.linalg.norm(fields, axis=0) + 1e-300))


def _continuous(fields: ComplexArray) -> ComplexArray:
    """With the common phase that makes each azimuth's fields most like the one's before."""
    steps = np.angle((fields[1:] * fields[:-1].conj()).sum(axis=1))
    return np.asarray(fields * np.exp(-1j * np.cumsum([0, *steps]))[:, None])


def _flattened(own: ComplexArray) -> ComplexArray:
    """With the common phase that keeps each element's own as nearly constant as can be."""
    means = _continuous(own).sum(axis=0)
    common = (own * np.abs(own)) @ np.exp(-1j * np.angle(means))
    return np.asarray(own * np.exp(-1j * np.angle(common))[:, None])
