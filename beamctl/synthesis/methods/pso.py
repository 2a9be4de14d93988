"""Particle swarm optimisation with a falling inertia, and the three usual kinds of wall."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamctl.synthesis.methods.space import Population, Space
from beamctl.synthesis.methods.swarm import Swarm, SwarmMethod


@dataclass(frozen=True, kw_only=True)
class Pso(SwarmMethod):
    """A particle that crosses a wall stops on it, stays on it with its speed reversed, or flies
    on unscored."""

    walls: Literal["absorbing", "reflecting", "invisible"] = "absorbing"

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        swarm = Swarm(self, space, rng)
        for done in range(self.rounds):
            flown = swarm.fly(done)
            outside = ((flown < 0) | (flown > 1)) & ~space.periodic
            if self.walls == "invisible":
                points = np.where(space.periodic, flown % 1, flown)
                seen = ~outside.any(axis=1)
                costs = np.full(self.particles, np.inf)
                if seen.any():
                    costs[seen] = space.cost(points[seen])
                swarm.land(points, costs)
            else:
                swarm.speeds[outside] *= -1 if self.walls == "reflecting" else 0
                swarm.land(space.inside(flown))
            yield swarm.population()
