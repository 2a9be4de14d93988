import numpy as np
import pytest
from scipy.signal.windows import chebwin

import beamctl
from beamctl.array.directions import unit
from beamctl.array.probe import probe_paths
from beamctl.design.evaluation import judged
from beamctl.masks.mask import Mask
from tests.rigs import load

AZIMUTH = np.linspace(-90, 90, 3601)


def test_a_uniform_line_follows_the_dirichlet_kernel(tmp_path):
    level = beamctl.pattern_db(load(tmp_path), [0] * 8, [0] * 8, AZIMUTH)
    u = np.sin(np.radians(AZIMUTH)) / 2
    assert 10 ** (level / 20) == pytest.approx(np.abs(8 * np.sinc(8 * u) / np.sinc(u)), abs=1e-4)


def test_a_long_uniform_line_has_the_textbook_figures(tmp_path):
    array = load(tmp_path, array__geometry__columns=100).array
    figures = judged(array, Mask(sidelobes_from_deg=1.15, sidelobe_db=-13), np.ones(100))
    assert figures.sidelobe_db == pytest.approx(-13.26, abs=0.01)
    assert figures.beamwidth_deg == pytest.approx(np.degrees(0.886 / 50), abs=0.005)
    assert figures.directivity_dbi == pytest.approx(20, abs=0.02)
    assert figures.loss_db == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("level", [50, 60])
def test_dolph_chebyshev_weights_give_their_sidelobe_level(tmp_path, level):
    array, weights = load(tmp_path, array__geometry__columns=16).array, chebwin(16, level)
    figures = judged(array, Mask(sidelobes_from_deg=22, sidelobe_db=-40), weights)
    assert figures.sidelobe_db == pytest.approx(-level, abs=0.01)
    assert figures.loss_db == pytest.approx(-20 * np.log10(weights.mean()), abs=1e-3)


@pytest.mark.parametrize(("direction", "expected"), [("delay", 30), ("advance", -30)])
def test_a_beam_leans_toward_the_delayed_end(tmp_path, direction, expected):
    profile = load(tmp_path, phase_shifter__direction=direction)
    quarter_turns = [16 * n % 64 for n in range(8)]
    level = beamctl.pattern_db(profile, [0] * 8, quarter_turns, AZIMUTH)
    assert AZIMUTH[level.argmax()] == pytest.approx(expected, abs=0.06)


def test_rows_count_from_the_bottom(tmp_path):
    geometry = {"kind": "planar", "columns": 2, "rows": 4, "pitch_wl": 0.5}
    profile = load(tmp_path, array__geometry=geometry)
    level = beamctl.pattern_db(profile, [0] * 8, [0, 0, 16, 16, 32, 32, 48, 48], 0, AZIMUTH)
    assert AZIMUTH[level.argmax()] == pytest.approx(30, abs=0.06)


def test_a_cylinder_sums_cosine_elements_on_its_arc(cylinder9):
    profile, _ = cylinder9
    places, azimuth = np.arange(-4, 5) * 0.05 / 0.2, np.radians(np.arange(-170, 170, 7))
    cosine = np.cos(azimuth[:, None] - places)
    field = np.maximum(cosine, 0) * np.exp(2j * np.pi * 0.2 * 3.2e9 / 299_792_458 * cosine)
    level = beamctl.pattern_db(profile, [0] * 9, [0] * 9, np.degrees(azimuth))
    assert 10 ** (level / 20) == pytest.approx(31 / 32 * np.abs(field.sum(axis=1)), abs=1e-4)


def test_a_near_probe_sees_spherical_waves(tmp_path):
    elements = load(tmp_path).array.elements
    lengths = np.hypot(10, (np.arange(8) - 3.5) / 2)
    expected = 10 / lengths * np.exp(-2j * np.pi * (lengths - 10))
    assert probe_paths(elements, unit(0, 0), 10) == pytest.approx(expected, abs=1e-5)
