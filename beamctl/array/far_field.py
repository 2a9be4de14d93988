"""One element's far field on a grid of two angles, as a solver or a range gives it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.types import ComplexArray, FloatArray

# Samples further apart than this are separate cuts, with nothing known between them.
WIDEST_STEP_DEG = 30.001
# A positioner stops within this many degrees, and this share of a step, of where it is sent.
WAVER_DEG, WAVER_STEPS = 0.5, 0.2


def spherical_basis(theta_deg: ArrayLike, phi_deg: ArrayLike) -> FloatArray:
    """The unit vectors r, θ and φ, each with x, y and z on the last axis. Any angles will do."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    outward = np.stack([np.cos(phi), np.sin(phi), 0 * phi], axis=-1)
    around = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=-1)
    sine, cosine, up = np.sin(theta)[..., None], np.cos(theta)[..., None], np.array([0, 0, 1.0])
    return np.stack([sine * outward + cosine * up, cosine * outward - sine * up, around])


@dataclass(frozen=True, eq=False)
class FarField:
    """The field is kept as Cartesian vectors. Unlike Eθ and Eφ they are smooth over the poles,
    and the same however a file folds its angles."""

    theta_deg: FloatArray
    phi_deg: FloatArray
    vectors: ComplexArray
    """By θ, φ and axis."""
    frame: FloatArray = field(default_factory=lambda: np.eye(3))
    """The axes in which θ and φ count, one a row."""

    @classmethod
    def spherical(
        cls, theta_deg: FloatArray, phi_deg: FloatArray, e_theta: ComplexArray, e_phi: ComplexArray
    ) -> Self:
        _, theta, phi = spherical_basis(theta_deg[:, None], phi_deg)
        return cls(theta_deg, phi_deg, e_theta[..., None] * theta + e_phi[..., None] * phi)

    @property
    def directions(self) -> FloatArray:
        return np.asarray(spherical_basis(self.theta_deg[:, None], self.phi_deg)[0] @ self.frame)

    @property
    def grid(self) -> bytes:
        """Equal for fields that are sampled in the same directions."""
        return np.concatenate(
            [self.theta_deg, [np.inf], self.phi_deg, self.frame.ravel()]
        ).tobytes()

    @property
    def magnitudes(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.vectors, axis=-1))

    def peak(self) -> tuple[float, FloatArray]:
        """The largest magnitude among the samples, and its direction."""
        sizes = self.magnitudes
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        direction = spherical_basis(self.theta_deg[row], self.phi_deg[column])[0] @ self.frame
        return float(sizes.max()), direction

    def turned(self, axes: FloatArray) -> Self:
        """The same field in coordinates whose x, y and z are the rows of `axes`."""
        return replace(self, vectors=self.vectors @ axes.T, frame=self.frame @ axes.T)

    def seen_from(self, position_wl: FloatArray) -> Self:
        """With its phase referred to that position, where it was referred to the origin."""
        turn = np.exp(-2j * np.pi * (self.directions @ position_wl))
        return replace(self, vectors=self.vectors * turn[..., None])

    def closed_over_pole(self) -> Self:
        """Cuts through the pole need only half a turn of φ, since (θ, φ + 180°) is (−θ, φ). This
        adds the first cut again at the end of that half turn, where that is one step away."""
        phi, thetas = self.phi_deg, (self.theta_deg % 360).round(3) % 360
        gap = phi[0] + 180 - phi[-1]
        if len(phi) < 2 or not 0.01 < gap <= 1.01 * np.diff(phi).max():
            return self
        rows = {theta: n for n, theta in enumerate(thetas.tolist())}
        twins = [rows.get(theta, -1) for theta in (-thetas % 360).round(3).tolist()]
        if min(twins) < 0:
            return self
        vectors = np.concatenate([self.vectors, self.vectors[twins, :1]], axis=1)
        return replace(self, phi_deg=np.append(phi, phi[0] + 180), vectors=vectors)

    @property
    def at_pole(self) -> ComplexArray:
        """The vectors at θ = 0, by φ. There are none if the grid lacks that direction."""
        row = np.abs(self.theta_deg).argmin()
        return self.vectors[row, : None if abs(self.theta_deg[row]) <= WAVER_DEG else 0]

    def roughness(self) -> float:
        """The power-weighted RMS step in phase between neighbouring samples, in radians."""
        products = self._neighbours()[0]
        weights = np.abs(products)
        return float(np.sqrt(weights @ np.angle(products) ** 2 / max(weights.sum(), 1e-300)))

    def phase_centre_wl(self) -> FloatArray:
        """The position from which the phase is flattest, by least squares."""
        centre = np.zeros(3)
        for _ in range(2):
            products, steps = self.seen_from(centre)._neighbours()
            weights = np.sqrt(np.abs(products))
            slopes = 2 * np.pi * steps * weights[:, None]
            centre += np.linalg.lstsq(slopes, np.angle(products) * weights, rcond=1e-3)[0]
        return centre

    def _neighbours(self) -> tuple[ComplexArray, FloatArray]:
        """For each pair of neighbours: the second times the first's conjugate, and their step."""
        products, steps, directions = [], [], self.directions
        for axis, angles in enumerate((self.theta_deg, self.phi_deg)):
            near = np.flatnonzero(np.diff(angles) <= WIDEST_STEP_DEG)
            first, second = (np.take(self.vectors, near + n, axis) for n in (0, 1))
            products.append((second * first.conj()).sum(axis=-1).ravel())
            steps.append(np.take(np.diff(directions, axis=axis), near, axis).reshape(-1, 3))
        return np.concatenate(products), np.concatenate(steps)
