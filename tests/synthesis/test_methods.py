from itertools import combinations

import numpy as np
import pytest

from beamctl.synthesis.methods import BEAM_METHODS, Epso, Levy, Mga, Npso, Pso
from beamctl.synthesis.methods.space import Space
from beamctl.synthesis.methods.taguchi import orthogonal_array

GOAL = np.array([0.2, 0.45, 0.7, 0.9])


def scored(method, space_of=lambda cost: Space.box(cost, 4)):
    """Every point that a method scores on a bowl around GOAL."""
    points = []

    def cost(batch):
        points.append(batch.copy())
        return ((batch - GOAL) ** 2).sum(axis=1)

    for _ in method.run(space_of(cost), np.random.default_rng(0)):
        pass
    return np.concatenate(points)


@pytest.mark.parametrize(
    "method",
    [
        *(kind(rounds=150) for kind in (*BEAM_METHODS.values(), Mga)),
        Pso(rounds=150, walls="reflecting"),
        Pso(rounds=150, walls="invisible"),
    ],
    ids=lambda method: type(method).__name__,
)
def test_a_method_finds_the_bottom_of_a_bowl_from_inside_the_cube(method):
    points = scored(method)
    assert points.min() >= 0 and points.max() <= 1
    assert np.abs(points - GOAL).max(axis=1).min() < 0.06


def test_epso_scores_its_swarm_clones_and_newcomers_each_round():
    assert len(scored(Epso(rounds=10))) == 24 + 10 * (24 + round(0.2 * 24) + 12)


def test_npso_normalises_amplitudes():
    points = scored(Npso(rounds=5), lambda cost: Space(cost, np.zeros(4, bool), np.ones(4, bool)))
    assert points[30:].max(axis=1) == pytest.approx(1)


def test_mga_breeds_only_feasible_layouts():
    assert np.diff(scored(Mga(rounds=5), lambda cost: Space.box(cost, 4, ordered=True))).min() >= 0


def test_levy_has_mantegnas_sigma_and_a_falling_inertia():
    assert Levy().sigma == pytest.approx(0.6966, abs=1e-4)
    assert [Levy().inertia(done) for done in (0, 250, 500)] == pytest.approx([0.9, 0.65, 0.4])


def test_the_orthogonal_array_has_strength_two():
    design = orthogonal_array(15)
    assert design.shape == (81, 15)
    for first, second in combinations(design.T, 2):
        assert np.bincount(3 * first + second).tolist() == [9] * 9
