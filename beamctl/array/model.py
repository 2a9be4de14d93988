"""The whole array, and its far field F(u) = Σ w[n] f[n](u) exp(+jk r[n]·u)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.directions import Sector
from beamctl.array.elements import Elements
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, FloatArray

# Direction-element pairs worked on at once: small enough to stay in the processor's cache.
_BLOCK = 1 << 17


@dataclass(frozen=True, eq=False)
class ArrayModel:
    elements: Elements
    parts: Parts
    view: Sector
    failed: tuple[int, ...] = ()
    """Indices, from 0, of elements that radiate nothing. Their rows of `parts` are zero."""
    uncertainty: float = 0.0
    """The RMS error of the field over its RMS value, where a calibration has measured it."""
    band: tuple["ArrayModel", ...] = ()
    """The same array at the other frequencies where masks must hold, from lowest to highest."""
    detuning: float = 0.0
    """Of an array in `band`: how far its frequency lies above the centre's, as a share of that."""
    distance_wl: float | None = None
    surroundings: Sector | None = None
    """The view, widened all round in each angle that the profile leaves to its default."""
    cross_polar: Elements | None = None
    """Where the patterns have both polarisations: in the one that masks leave out, or in both."""

    @property
    def count(self) -> int:
        return len(self.parts.attenuator)

    @property
    def at_each_frequency(self) -> tuple["ArrayModel", ...]:
        """The centre frequency comes first."""
        return (self, *self.band)

    def at(self, distance_wl: float | None) -> "ArrayModel":
        """As it is seen from that distance, in wavelengths of the centre frequency. None is the
        far field."""
        if distance_wl == self.distance_wl:
            return self
        own_wl = distance_wl and distance_wl * (1 + self.detuning)
        elements, crossed = (
            self.elements.at(own_wl),
            self.cross_polar and self.cross_polar.at(own_wl),
        )
        band = tuple(each.at(distance_wl) for each in self.band)
        return replace(
            self, elements=elements, cross_polar=crossed, band=band, distance_wl=distance_wl
        )

    def band_weights(self, attenuator_codes: ArrayLike, phase_codes: ArrayLike) -> ComplexArray:
        """By frequency and element."""
        each = self.at_each_frequency
        return np.stack([tuned.parts.weights(attenuator_codes, phase_codes) for tuned in each])

    def blocks(self, directions: FloatArray, width: int | None = None) -> list[FloatArray]:
        """`directions` in pieces that are small with `width` values each, by default a row's."""
        pieces = 1 + len(directions) * (width or self.count) // _BLOCK
        return [directions] if pieces == 1 else np.array_split(directions, pieces)

    def level(self, weights: ComplexArray, directions: FloatArray) -> FloatArray:
        """|F| of the total field, by direction and then by any further axis of `weights`."""
        each, lattice = (
            weights.astype(np.complex64).reshape(self.count, -1).T,
            self.elements.lattice,
        )
        width = lattice.shape[1] + lattice.shape[0] * len(each) if lattice else None
        fields = (self.elements.field(each, block) for block in self.blocks(directions, width))
        levels = [np.abs(f[0]) if len(f) == 1 else np.linalg.norm(f, axis=0) for f in fields]
        return np.concatenate(levels, dtype=float).reshape(len(directions), *weights.shape[1:])

    def full_level(self, direction: FloatArray) -> float:
        """What all elements give toward `direction` at amplitude 1 and in phase."""
        return float(np.linalg.norm(self.elements.steering(direction[None]), axis=0).sum())

    def directivity_dbi(self, weights: ComplexArray, level: float) -> float | None:
        """10 log10(|F|² / the mean of |F|² over the sphere), where |F| is `level`."""
        if not self.elements.covers_sphere:
            return None
        # With the pole along the longest side, a line array needs few samples around it.
        extent = np.ptp(self.elements.positions_wl, axis=0)
        order = np.argsort(extent)
        rings = int(4 * np.linalg.norm(extent)) + 24
        spokes = 4 * int(np.hypot(*extent[order[:2]]) * 2) + 36
        polar = (np.arange(rings) + 0.5)[:, None] * np.pi / rings
        around = (np.arange(spokes) + 0.5) * 2 * np.pi / spokes
        directions = np.empty((rings, spokes, 3))
        directions[..., order[0]] = np.sin(polar) * np.cos(around)
        directions[..., order[1]] = np.sin(polar) * np.sin(around)
        directions[..., order[2]] = np.cos(polar)
        power = self.level(weights, directions.reshape(-1, 3)).reshape(rings, spokes) ** 2
        mean = np.average(power.mean(axis=1), weights=np.sin(polar[:, 0]))
        return float(10 * np.log10(level**2 / mean))


def decibels(level: FloatArray | float) -> FloatArray:
    """20 log10 of a field level, with silence held at −300 dB."""
    return np.asarray(20 * np.log10(np.maximum(level, 1e-15)))
