"""What the particle swarms have in common."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.synthesis.methods.space import Method, Population, Space, require


@dataclass(frozen=True, kw_only=True)
class SwarmMethod(Method):
    particles: int = 24
    inertia_start: float = 0.9
    inertia_end: float = 0.4
    c1: float = 1.8
    """The pull toward a particle's own best."""
    c2: float = 1.8
    """The pull toward the swarm's best."""
    max_speed: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(2 <= self.particles <= 10_000, "particles must be from 2 to 10,000")
        inertias = self.inertia_start, self.inertia_end
        require(all(0 <= w < 1 for w in inertias), "inertia must be at least 0 and under 1")
        require(min(self.c1, self.c2) >= 0, "c1 and c2 cannot be negative")
        require(self.max_speed > 0, "max_speed must be above 0")

    def inertia(self, done: int) -> float:
        return self.inertia_start + (self.inertia_end - self.inertia_start) * done / self.rounds


class Swarm:
    def __init__(self, method: SwarmMethod, space: Space, rng: np.random.Generator) -> None:
        self._method, self._space, self._rng = method, space, rng
        self.points, self.costs = space.settled(space.first(method.particles, rng))
        self.speeds = np.zeros_like(self.points)
        self.bests, self.best_costs = self.points.copy(), self.costs.copy()

    @property
    def leader(self) -> FloatArray:
        return np.asarray(self.bests[self.best_costs.argmin()])

    def pull(self, strength: float, goal: FloatArray) -> FloatArray:
        return (
            strength * self._rng.random(self.points.shape) * self._space.toward(goal, self.points)
        )

    def fly(self, done: int, extra: FloatArray | float = 0.0) -> FloatArray:
        """Updates the speeds, and returns where they lead, which may be outside the cube."""
        method = self._method
        pulls = self.pull(method.c1, self.bests) + self.pull(method.c2, self.leader) + extra
        speeds = method.inertia(done) * self.speeds + pulls
        self.speeds = np.clip(speeds, -method.max_speed, method.max_speed)
        return self.points + self.speeds

    def land(self, points: FloatArray, costs: FloatArray | None = None) -> None:
        self.points, self.costs = self._space.settled(points) if costs is None else (points, costs)
        better = self.costs < self.best_costs
        self.bests[better], self.best_costs[better] = self.points[better], self.costs[better]

    def population(self) -> Population:
        return self.bests, self.best_costs
