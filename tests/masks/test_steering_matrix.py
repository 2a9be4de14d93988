import numpy as np
import pytest

from beamctl.array.directions import unit
from beamctl.masks.sampling import Sampler
from beamctl.masks.steering_matrix import LatticeMatrix, Samples, steering_matrix
from tests.rigs import PENCIL, load

PANEL = {"kind": "planar", "columns": 10, "rows": 8, "pitch_wl": 0.5, "row_pitch_wl": 0.6}
GEOMETRIES = {
    "panel": PANEL,
    "triangular": PANEL | {"row_shift": 0.5},
    "cylinder": PANEL | {"kind": "cylinder", "radius_wl": 3},
    "long line": {"kind": "linear", "columns": 401, "pitch_wl": 0.5},
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_lattice_gives_the_sums_of_its_elements(tmp_path, name):
    profile = load(tmp_path, array__geometry=GEOMETRIES[name], beams={"b": PENCIL})
    array, rng = profile.array, np.random.default_rng(0)
    sampled = Sampler(array).for_mask(profile.masks["b"], 2)
    directions = unit(sampled.azimuth_deg, sampled.elevation_deg)
    scale = rng.uniform(0.5, 2, len(directions))
    samples = Samples(directions, scale, sampled.cells)
    matrix = steering_matrix(array, np.arange(array.count)[None], samples, sampled.mesh)
    dense = scale[:, None] * np.exp(2j * np.pi * directions @ array.elements.positions_wl.T)
    weights, pulls = (rng.normal(size=(3, n, 2)) @ [1, 1j] for n in dense.shape[::-1])

    def same(found, expected):
        return np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()

    assert isinstance(matrix, LatticeMatrix)
    assert same(matrix.fields(weights)[:, 0], weights @ dense.T)
    assert same(matrix.back(pulls[:, None].astype(np.complex64)), pulls @ dense)
    assert same(matrix.gram(scale), (dense.conj().T * scale) @ dense)
