"""Beams at a distance, and beams of several lobes, judged by fields that the test sums itself."""

import numpy as np
import pytest

import beamctl
from beamctl.array.directions import unit
from beamctl.design.steering import steer
from tests.rigs import PENCIL, load
from tests.tools import ROOT, run

AZIMUTH = np.linspace(-90, 90, 1801)
COSINE = {"kind": "cosine", "exponent": 0.75}
PLACES = (np.arange(8) - 3.5) / 2
LOBES = {"kind": "lobes", "ripple_db": 0.5}
LOBES |= {"lobes": [{"azimuth_deg": -30}, {"azimuth_deg": 20, "level_db": -4}]}


def level_db(beam, radius_wl, azimuth=AZIMUTH):
    """Of the usual line, with cos^0.75 elements."""
    weights = 10 ** (-np.array(beam.attenuator_codes) / 40)
    weights = weights * np.exp(-2j * np.pi * np.array(beam.phase_codes) / 64)
    x, y = (radius_wl * f(np.radians(azimuth))[:, None] for f in (np.cos, np.sin))
    gap = np.hypot(x, y - PLACES)
    field = (np.abs(x) / gap) ** 0.75 * np.exp(-2j * np.pi * gap) * radius_wl / gap
    return 20 * np.log10(np.abs(field @ weights) + 1e-30)


def test_a_beam_holds_at_its_distance_and_keeps_that_when_it_is_steered(tmp_path):
    mask = PENCIL | {"sidelobes_from_deg": 28, "sidelobe_db": -25, "distance_m": 0.6}
    profile = load(tmp_path, array__element=COSINE, beams={"b": mask})
    codebook, radius_wl = beamctl.synthesize(profile), 0.6 * 3e9 / 299_792_458
    moved = steer(profile, codebook, "b", profile.masks["b"].steered(15, 0), lambda _: None)
    for beam, centre in ((codebook.beams["b"], 0), (moved, 15)):
        near, far = (
            (level := level_db(beam, r))[abs(AZIMUTH - centre) >= 28].max()
            - level[900 + 10 * centre]
            for r in (radius_wl, 1e7)
        )
        assert beam.met and beam.sidelobe_db == pytest.approx(near, abs=0.02) and far > -25


@pytest.mark.parametrize(
    "changes", [{}, {"array__feed": {"position_wl": [6, 2, 0], "exponent": 2}}]
)
def test_the_near_field_becomes_the_far_field_as_the_distance_grows(tmp_path, changes):
    profile = load(tmp_path, array__element=COSINE, **changes)
    codes = np.random.default_rng(0).integers(20, size=(2, 8)).tolist()
    far, *near = (
        10 ** (beamctl.pattern_db(profile, *codes, AZIMUTH[100:-100], distance_m=distance) / 20)
        for distance in (None, 10, 100, 1000)
    )
    errors = np.abs(np.array(near) - far).max(axis=1)
    assert errors[:-1] / errors[1:] == pytest.approx(10, rel=0.1)


def test_imported_patterns_have_the_near_field_of_the_elements_that_they_tabulate(tmp_path):
    rows = "".join(
        f"{theta},{phi},{np.sin(np.radians(theta)) * (1 + np.cos(np.radians(phi))) / 2},0,0,0\n"
        for theta in range(0, 181, 5)
        for phi in range(-180, 180, 5)
    )
    (tmp_path / "e.csv").write_text(
        "theta_deg,phi_deg,re_etheta,im_etheta,re_ephi,im_ephi\n" + rows
    )
    patterns = {"file": "e.csv", "boresight": "+x", "up": "+z", "frequency_hz": 3e9}
    profile = load(tmp_path, array__element=None, array__patterns=patterns)
    x, y = (6 * f(np.radians(AZIMUTH))[:, None] for f in (np.cos, np.sin))
    gap = np.hypot(x, y - PLACES)
    expected = np.abs(((1 + x / gap) / 2 * np.exp(-2j * np.pi * gap) * 6 / gap).sum(axis=1))
    assert profile.array.at(6).level(np.ones(8), unit(AZIMUTH, 0)) == pytest.approx(
        expected, abs=0.01
    )


def test_the_daemon_predicts_and_quickly_steers_a_beam_at_its_distance(lab):
    beams = {"desk": {"kind": "pencil", "distance_wl": 4}, "both": LOBES}
    load(lab.folder, array__element=COSINE, beams=beams)
    bench = lab.start()
    bench.client.select("desk")
    (cut,) = bench.client.pattern()["cuts"]
    assert max(cut["level_db"]) == pytest.approx(0, abs=0.05)
    bench.client.steer(20, like="desk", quick=True)
    gaps = np.hypot(4 * np.cos(np.radians(20)), 4 * np.sin(np.radians(20)) - PLACES)
    arriving = np.exp(-2j * np.pi * (np.array(bench.codes()[1]) / 64 + gaps))
    assert abs(arriving.mean()) > 0.99
    assert bench.client.steer(-20, like="both")["met"] and bench.client.pattern()["cuts"]


def test_two_lobes_keep_their_levels_and_the_sidelobes_between_them(tmp_path):
    mask = LOBES | {"sidelobes_from_deg": 20, "sidelobe_db": -18, "max_loss_db": 10}
    profile = load(tmp_path, array__element=COSINE, beams={"b": mask})
    codebook = beamctl.synthesize(profile)
    level, beam = level_db(codebook.beams["b"], 1e7), codebook.beams["b"]
    tops = level[[600, 1100]] + [0, 4]
    sides = level[(abs(AZIMUTH + 30) >= 20) & (abs(AZIMUTH - 20) >= 20)].max() - tops.max()
    assert beam.met and (beam.ripple_db, beam.sidelobe_db) == pytest.approx(
        (np.ptp(tops), sides), abs=0.02
    )
    codebook.save(tmp_path / "codes.json")
    for words in (
        ["plot"],
        ["plot", "--overlay"],
        ["tolerance", "--gain-db", 0.01, "--phase-deg", 0.1],
    ):
        done = run(
            words[0], profile.path, tmp_path / "codes.json", *words[1:], "-o", tmp_path / "b.png"
        )
        assert done.returncode == 0, done.stderr


def test_without_sidelobes_the_weakest_lobe_gets_the_most_gain(tmp_path):
    """Phases alone give each of two orthogonal lobes about 2/π of the whole field. The wide
    ripple would allow one of them more."""
    lobes = {"lobes": [{"azimuth_deg": -30}, {"azimuth_deg": 38.68}], "ripple_db": 6}
    profile = load(tmp_path, array__geometry__columns=16, beams={"b": LOBES | lobes})
    beam = beamctl.synthesize(profile).beams["b"]
    levels = beamctl.pattern_db(profile, beam.attenuator_codes, beam.phase_codes, [-30, 38.68])
    assert beam.met and levels.min() > 20 * np.log10(16 * 2 / np.pi) - 0.1


@pytest.mark.parametrize(("case", "least_db"), [("near8", 9.8), ("lobes64", 7.4)])
def test_the_cases_come_near_the_optimum_of_a_solver(case, least_db):
    (beam,) = beamctl.synthesize(
        beamctl.load_profile(ROOT / f"benchmarks/cases/{case}.toml")
    ).beams.values()
    assert beam.met and beam.margin_db >= least_db


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (PENCIL | {"distance_m": 0.2}, r"distance_m: is inside the array.* over 0\.275"),
        (PENCIL | {"distance_m": 2, "distance_wl": 20}, "and not both"),
        (LOBES | {"sidelobes_from_deg": 60, "sidelobe_db": -9}, "lobes 1 and 2 overlap"),
        (LOBES | {"lobes": [{"azimuth_deg": 5}] * 2}, "lobes 1 and 2 overlap"),
        (LOBES | {"lobes": [{}, {"elevation_deg": 40}]}, "lobe 2 is outside the field of view"),
        (LOBES | {"azimuth_deg": 5}, "azimuth_deg does not apply to a lobes beam"),
        (LOBES | {"nulls": [{"azimuth_deg": [15, 25], "level_db": -30}]}, "a null covers lobe 2"),
    ],
)
def test_a_distance_or_lobes_that_make_no_sense_are_refused(tmp_path, mask, message):
    with pytest.raises(beamctl.InputError, match=f"beams.b.*{message}"):
        load(tmp_path, beams={"b": mask})
