"""Enhanced particle swarm optimisation (Li, Hei and Shi, 2010)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.synthesis.methods.space import Population, Space, require
from beamctl.synthesis.methods.swarm import Swarm, SwarmMethod

# σ, as a share of each range. Smaller clones round to the leader's codes, larger leave its basin.
_CLONE_MUTATION = 0.1


@dataclass(frozen=True, kw_only=True)
class Epso(SwarmMethod):
    """The defaults are those of the paper's experiment. Its text gives other ranges for β and ρ."""

    c3: float = 1.5
    """The pull toward the best of the particle ranked just above (eq. 11)."""
    clone_share: float = 0.2
    """β: clones of the swarm's best, per particle (eq. 12)."""
    renew_share: float = 0.5
    """ρ: the share of the swarm that is drawn afresh each round."""

    def __post_init__(self) -> None:
        super().__post_init__()
        most = 4 * (1 + min(self.inertia_start, self.inertia_end))
        require(
            self.c3 >= 0 and 0 < self.c1 + self.c2 + self.c3 < most,
            f"c1 + c2 + c3 must lie between 0 and 4 × (1 + inertia) = {most:g}, "
            "or the swarm does not converge",
        )
        require(0 <= self.clone_share <= 20, "clone_share must be from 0 to 20")
        require(0 <= self.renew_share < 1, "renew_share must be at least 0 and under 1")

    def run(self, space: Space, rng: np.random.Generator) -> Iterator[Population]:
        swarm = Swarm(self, space, rng)
        clones = round(self.clone_share * self.particles)
        renewed = min(round(self.renew_share * self.particles), self.particles - 1)
        for done in range(self.rounds):
            ranking = np.argsort(swarm.best_costs, kind="stable")
            above = np.empty_like(ranking)
            above[ranking] = np.concatenate([ranking[:1], ranking[:-1]])
            swarm.land(space.inside(swarm.fly(done, swarm.pull(self.c3, swarm.bests[above]))))

            # Clones (eq. 13) and newcomers do not depend on each other: one product scores both.
            mutations = _CLONE_MUTATION * rng.standard_normal((clones, space.size))
            mutants = space.inside(swarm.leader + mutations)
            newcomers = space.random(renewed, rng)
            if clones + renewed:
                points, costs = space.settled(np.vstack([mutants, newcomers]))
                mutants, newcomers = points[:clones], points[clones:]
                ranking = np.argsort(swarm.best_costs, kind="stable")
                if clones and costs[:clones].min() < swarm.best_costs[ranking[0]]:
                    fittest = costs[:clones].argmin()
                    swarm.bests[ranking[0]] = mutants[fittest]
                    swarm.best_costs[ranking[0]] = costs[fittest]
                worst = ranking[self.particles - renewed :]
                swarm.points[worst] = swarm.bests[worst] = newcomers
                swarm.best_costs[worst], swarm.speeds[worst] = costs[clones:], 0
            yield swarm.population()
