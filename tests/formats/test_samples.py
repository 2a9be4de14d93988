"""Real solvers' files, against the reference values in their folder's SOURCES.md."""

import json
import re

import numpy as np
import pytest

import beamctl
from beamctl.array.far_field import spherical_basis
from beamctl.array.tabulated import Sheet
from beamctl.formats.patterns import read_patterns
from beamctl.formats.touchstone import read_network
from tests.tools import SAMPLES, needs_samples, run

pytestmark = needs_samples
POLAR = r"([\d.]+) ∠(-?[\d.]+)°"


def listed(pattern):
    """Each sample whose reference values match, with the match."""
    text = (SAMPLES / "SOURCES.md").read_text()
    for folder, table in re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", text, re.M | re.S):
        for name, values in re.findall(r"^\| `(.+?)` \| (.*) \|$", table, re.M):
            if found := re.search(pattern, values):
                yield SAMPLES / folder / name.split("/")[-1], found


def components(field, theta, phi):
    outward, *tangents = spherical_basis(theta, phi)
    return np.array(tangents) @ Sheet([field]).vectors(outward[None])[0, 0]


def phasor(size, phase):
    return float(size) * np.exp(1j * np.radians(float(phase)))


def test_complex_fields():
    samples = list(listed(r"at \((\d+), (\d+)\) Eθ = (\S+), Eφ = (\S+); largest total field (\S+)"))
    assert len(samples) == 23
    for path, found in samples:
        field = read_patterns(path).blocks[0].field
        expected = [complex(found[3]), complex(found[4])]
        assert components(field, int(found[1]), int(found[2])) == pytest.approx(expected, abs=2e-5)
        assert field.magnitudes.max() == pytest.approx(float(found[5]), rel=1e-4)


def test_fields_in_magnitude_and_phase():
    samples = list(listed(rf"at \((\d+), (\d+)\) (?:Eθ|Theta) {POLAR}, (?:Eφ|Phi) {POLAR}"))
    assert len(samples) == 8
    for path, found in samples:
        expected = np.array([phasor(found[3], found[4]), phasor(found[5], found[6])])
        if "dirLin" in path.name:
            expected /= np.sqrt(np.abs(expected))
        field = read_patterns(path).blocks[0].field
        assert components(field, int(found[1]), int(found[2])) == pytest.approx(expected, abs=1e-4)


def test_csts_exports_of_one_antenna_agree():
    source = read_patterns(SAMPLES / "cst_ffs/memacs/CircWG_origin.ffs")
    assert [block.frequency_hz for block in source.blocks] == pytest.approx(
        np.linspace(1e9, 1.5e9, 6)
    )
    directions = spherical_basis(*np.mgrid[0:181:3, 0:360:7])[0].reshape(-1, 3)
    expected = Sheet([source.blocks[0].field]).vectors(directions)
    exports = sorted(SAMPLES.glob("cst_txt/memacs/*.txt"))
    assert len(exports) == 9
    for path in exports:
        found = Sheet([read_patterns(path).blocks[0].field]).vectors(directions)
        if path.name.startswith("test_"):
            # Other quantities differ by one common factor.
            found *= np.vdot(found, expected) / np.vdot(found, found)
        assert np.abs(found - expected).max() < 0.02, path.name


def test_hfss_reports():
    field = read_patterns(SAMPLES / "hfss_csv/geovannisz/efield_phi_0.csv").blocks[0].field
    expected = [1.964044458559 + 2.385928121014j, -1.255610511591 + 0.409602495589j]
    assert components(field, -90, 0) == pytest.approx(expected)
    for name, cause in (
        ("kamilix2003/2d_gain.csv", "no phase"),
        ("rlucas989/rE Plot 1.csv", "no magnitude"),
    ):
        done = run("inspect", SAMPLES / "hfss_csv" / name)
        assert done.returncode == 2 and cause in done.stderr


def test_the_index():
    done = run("inspect", SAMPLES / "hfss_ffd/array64_3p5GHz/exportelement.txt", "--json")
    assert json.loads(done.stdout)["y_m"] == pytest.approx({"from": 0, "to": 0.64275, "count": 16})


def test_touchstone():
    samples = list(listed(r"S21 at 2.4 GHz = (\S+) dB ∠(\S+)°"))
    assert len(samples) == 17
    for path, found in samples:
        expected = phasor(10 ** (float(found[1]) / 20), found[2])
        assert read_network(path).at(2.4e9)[1, 0] == pytest.approx(expected, abs=2e-4)


def test_hfss_patterns_with_a_measured_shifter_keep_their_margin():
    codebook = beamctl.synthesize(beamctl.load_profile(SAMPLES.parent / "cases/hfss16.toml"))
    assert codebook.met and min(beam.margin_db for beam in codebook.beams.values()) >= 5.2
