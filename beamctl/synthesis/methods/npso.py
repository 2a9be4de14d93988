"""Normalised particle swarm optimisation (Zhuo et al., 2016)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis.methods.space import Population, Space
from beamctl.synthesis.methods.swarm import Swarm, SwarmMethod


@dataclass(frozen=True, kw_only=True)
class Npso(SwarmMethod):
    """Amplitudes meet no wall: after each step they become |x| / max |x| (eq. 3)."""

    particles: int = 30
    c1: float = 1.49
    c2: float = 1.49

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        swarm = Swarm(self, space, rng)
        for done in range(self.rounds):
            flown = swarm.fly(done)
            sizes = np.abs(flown[:, space.amplitudes])
            flown[:, space.amplitudes] = sizes / sizes.max(axis=1, keepdims=True, initial=1e-12)
            swarm.land(space.inside(flown))
            yield swarm.population()
