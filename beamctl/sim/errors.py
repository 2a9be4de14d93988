"""The errors that a simulated array hides: in its parts, its cables and its elements."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.elements import Elements
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.station.schema import SimulationTable, StationFile
from beamctl_drivers.simulated.adar1000 import STATES, vector

# How far each gain of an ADAR1000 lies under the highest, in dB, by Analog Devices' fit for one of
# its arrays. The lowest has the chip's attenuator in.
_CHIP_LOSS_DB = {0: 37.0, 1: 22.0, 8: 15.8, 16: 12.7, 32: 9.2, 64: 5.6, 96: 2.9, 127: 0.0}


@dataclass(frozen=True, eq=False)
class MixedElements:
    """Elements that are driven through a matrix."""

    plain: Elements
    mixing: ComplexArray
    """By element and by the channel that drives it."""
    covers_sphere, lattice = False, None

    @property
    def positions_wl(self) -> FloatArray:
        return self.plain.positions_wl

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        return self.plain.field(weights @ self.mixing.T, directions)

    def steering(self, directions: FloatArray) -> ComplexArray:
        return self.plain.steering(directions) @ self.mixing

    def at(self, distance_wl: float | None) -> Elements:
        return MixedElements(self.plain.at(distance_wl), self.mixing)

    def mirror(self, axis: int) -> None: ...


def mixed(elements: Elements, errors: SimulationTable) -> Elements:
    """Each element also radiates what its neighbours are fed, times j·exp(−jkd) / d² at a
    distance d. `coupling_db` is that of the closest two."""
    if errors.coupling_db is None and not errors.swapped_cables:
        return elements
    positions = elements.positions_wl
    mixing = np.eye(len(positions), dtype=complex)
    gaps = np.linalg.norm(positions[:, None] - positions, axis=-1)
    if errors.coupling_db is not None and (apart := gaps > 0).any():
        falling = (gaps[apart].min() / gaps[apart]) ** 2 * np.exp(-2j * np.pi * gaps[apart])
        mixing[apart] = 1j * 10 ** (errors.coupling_db / 20) * falling
    pairs = np.reshape(errors.swapped_cables, (-1, 2)).astype(int) - 1
    mixing[:, pairs.ravel()] = mixing[:, pairs[:, ::-1].ravel()]
    return MixedElements(elements, mixing)


def true_parts(nominal: Parts, station: StationFile, errors: SimulationTable) -> Parts:
    rng, parts = np.random.default_rng([errors.seed, 0]), _with_real_chips(nominal, station)
    (count, levels), turns = parts.attenuator.shape, parts.phase_shifter
    cables = np.exp(2j * np.pi * rng.random((count, 1)) * errors.random_cable_phases)
    gains = 10 ** (rng.standard_normal((count, 1)) * errors.gain_spread_db / 20)
    shift = np.exp(1j * np.radians(np.linspace(0, errors.attenuator_phase_deg, levels)))
    scatter = np.exp(1j * np.radians(errors.phase_error_deg) * rng.standard_normal(turns.shape))
    turns = turns.conj() if errors.opposite_direction else turns
    true = Parts(parts.attenuator * cables * gains / gains.mean() * shift, turns * scatter)
    return true.without(tuple(number - 1 for number in errors.dead_elements))


def _with_real_chips(parts: Parts, station: StationFile) -> Parts:
    """An ADAR1000's gain is not linear in its code, and its phase states lie on an ellipse."""
    attenuator, shifter = parts.attenuator.copy(), parts.phase_shifter.copy()
    gains = np.arange(max(_CHIP_LOSS_DB), -1, -1)
    law = 10 ** (-np.interp(gains, list(_CHIP_LOSS_DB), list(_CHIP_LOSS_DB.values())) / 20)
    states = np.array([vector(*pair) for pair in STATES])
    used = states[:: max(len(states) >> (parts.turns - 1).bit_length(), 1)][: parts.turns]
    for board in (board for board in station.boards if board.uses_iio):
        for n in (n - 1 for n in board.attenuators if n):
            attenuator[n] = law * attenuator[n].any()
        for n in (n - 1 for n in board.phase_shifters if n):
            shifter[n] = used / np.abs(states).max() * shifter[n].any()
    return Parts(attenuator, shifter)
