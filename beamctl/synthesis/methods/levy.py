"""Particle swarm optimisation with Lévy flights (Meng and Cai, 2021)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis.methods.space import Population, Space, require
from beamctl.synthesis.methods.swarm import Swarm, SwarmMethod


@dataclass(frozen=True, kw_only=True)
class Levy(SwarmMethod):
    rounds: int = 500
    particles: int = 30
    c1: float = 2.0
    c2: float = 2.0
    alpha: float = 0.01
    """The scale of a flight (eq. 10)."""
    beta: float = 1.5
    """The index of the Lévy distribution."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0.3 <= self.beta < 2, "beta must be at least 0.3 and under 2")
        require(self.alpha >= 0, "alpha cannot be negative")

    def inertia(self, done: int) -> float:
        """Eq. 9, whose second bracket is misprinted as a difference."""
        swing = (self.inertia_start - self.inertia_end) * math.cos(math.pi * done / self.rounds)
        return (swing + self.inertia_start + self.inertia_end) / 2

    @property
    def sigma(self) -> float:
        """Mantegna's σ. Eq. 13 prints it without the exponent 1/β."""
        beta = self.beta
        above = math.gamma(1 + beta) * math.sin(math.pi * beta / 2)
        return math.pow(
            above / (beta * math.gamma((1 + beta) / 2) * 2 ** ((beta - 1) / 2)), 1 / beta
        )

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        swarm = Swarm(self, space, rng)
        for done in range(self.rounds):
            swarm.land(space.inside(swarm.fly(done)))
            mu, nu = rng.standard_normal((2, *swarm.points.shape))
            length = self.alpha * self.sigma * mu / np.abs(nu) ** (1 / self.beta)
            flown = space.inside(swarm.points + length * space.toward(swarm.leader, swarm.points))
            costs = space.cost(flown)
            better = costs < swarm.costs
            swarm.land(
                np.where(better[:, None], flown, swarm.points), np.minimum(costs, swarm.costs)
            )
            yield swarm.population()
