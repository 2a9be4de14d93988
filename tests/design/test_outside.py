"""What a beam does where its mask is not judged. The beams are given, and known in closed form."""

import numpy as np
import pytest

import beamctl
from beamctl.array.directions import unit
from beamctl.masks.judge import BandJudge
from beamctl.masks.outside import unseen_lobe
from tests.formats.writers import dipole, huygens
from tests.profile.test_pattern_checks import doubts, named, profile_of
from tests.rigs import load, write_profile
from tests.tools import run

ALL_ROUND = {"array__azimuth_range_deg": [-180, 180]}
COSINE = {"array__element": {"kind": "cosine", "exponent": 1}}
RING = unit(np.arange(12) * 30, 0)


def custom(places, normals=None):
    geometry = {"kind": "custom", "positions_wl": np.asarray(places, float).tolist()}
    geometry |= {} if normals is None else {"normals": np.asarray(normals, float).tolist()}
    return {"array__geometry": geometry}


def uniform(**mask):
    return {"beams": {"b": {"kind": "pencil", "taper": "uniform"} | mask}}


def beam_of(profile):
    return beamctl.synthesize(profile).beams["b"]


def test_a_lobe_behind_the_default_view_is_told_with_its_level(tmp_path):
    """Two rows half a wavelength apart radiate backward as they do forward."""
    places = [[x / 2, y / 2, 0] for x in range(2) for y in range(4)]
    changes = custom(places) | uniform(sidelobes_from_deg=40, sidelobe_db=-10)
    changes |= {"array__elevation_range_deg": [0, 0]}
    beam = beam_of(load(tmp_path, **changes))
    (warning,) = beam.warnings
    assert beam.met and "180°, elevation 0° it reaches +0.0 dB" in warning.replace("-0.0", "+0.0")
    assert "azimuth_range_deg" in warning
    assert not beam_of(load(tmp_path, **changes, array__azimuth_range_deg=[-90, 90])).warnings
    assert not beam_of(load(tmp_path, **changes | ALL_ROUND)).met
    assert not beam_of(load(tmp_path, **changes | COSINE)).warnings


@pytest.mark.parametrize("across", [unit(90, 0), unit(110, 0)], ids=["square", "turned"])
@pytest.mark.parametrize("rows", [1, 4])
def test_a_flat_arrays_mirror_image_is_no_news(tmp_path, across, rows):
    places = [n / 4 * across + [0, 0, z / 2] for n in range(16) for z in range(rows)]
    mask = uniform(sidelobes_from_deg=40, sidelobe_db=-10, azimuth_deg=10)
    beam = beam_of(load(tmp_path, **custom(places), **mask))
    assert beam.met and not beam.warnings


def test_a_stronger_beam_off_the_default_cut_is_told(tmp_path):
    """In phase, a ring gives 1 toward the zenith and J0(3.83), or −7.9 dB, on the horizon."""
    beams = {"b": {"kind": "pencil", "weights": [[0, 0]] * 12}}
    changes = custom(RING * 3.832 / (2 * np.pi)) | ALL_ROUND | {"beams": beams}
    (warning,) = beam_of(load(tmp_path, **changes)).warnings
    assert "90° it reaches +7.9 dB. Give elevation_range_deg" in warning
    assert not beam_of(load(tmp_path, **changes | uniform())).warnings
    assert not beam_of(load(tmp_path, **changes, array__elevation_range_deg=[0, 0])).warnings


def test_a_wide_top_with_a_far_stronger_beam_off_its_cut_is_told(tmp_path):
    """That ring is flat all along the horizon."""
    top = {"kind": "flat_top", "width_deg": 40, "ripple_db": 1, "weights": [[0, 0]] * 12}
    top |= {"sidelobes_from_deg": 60, "sidelobe_db": -0.001, "overshoot_db": 1}
    changes = custom(RING * 3.832 / (2 * np.pi)) | ALL_ROUND | {"beams": {"b": top}}
    profile = load(tmp_path, **changes)
    weights = np.ones((1, 12))
    figures = BandJudge(profile.array, profile.masks["b"]).by_frequency(weights)
    lobe = unseen_lobe(profile.array, profile.masks["b"], weights, figures)
    assert (abs(lobe.elevation_deg), lobe.level_db) == pytest.approx((90, 7.9), abs=0.05)


def test_elements_that_face_out_of_the_default_view_are_doubted(tmp_path):
    ring = custom(RING, RING) | COSINE
    assert "Give azimuth_range_deg = [-180, 180]," in doubts(load(tmp_path, **ring))
    for view in ([-180, 180], [-90, 90]):
        assert not doubts(load(tmp_path, **ring, array__azimuth_range_deg=view))
    arc = RING[[10, 11, 0, 1, 2]]
    assert not doubts(load(tmp_path, **custom(arc, arc) | COSINE))
    sky = custom([[x / 2, y / 2, 0] for x in range(2) for y in range(2)], [[0, 0, 1]] * 4) | COSINE
    assert "180] and elevation_range_deg" in doubts(load(tmp_path, **sky))
    sky |= {"array__elevation_range_deg": [0, 90]}
    assert "azimuth_range_deg" in doubts(load(tmp_path, **sky))
    assert not doubts(load(tmp_path, **sky | ALL_ROUND))


def test_patterns_show_where_their_elements_face(tmp_path):
    def of(fields):
        files = named(tmp_path, fields, angles=(range(0, 181, 15), range(0, 360, 10)))
        changes = {"array__geometry": None}
        return doubts(profile_of(tmp_path, changes, files=files, phase_reference="origin"))

    places = RING[::3] / 2
    assert "element 2 faces azimuth 90°" in of([huygens(2 * p, position_wl=p) for p in places])
    assert not of([dipole(p) for p in places])


@pytest.mark.parametrize(
    ("current", "polarisation", "expected"),
    [
        ((0, 0.1, 1), "vertical", -20),
        ((0, 1, 0.1j), "horizontal", -20),
        # The two hands of y − 0.6jz are as 1.6 to 0.4.
        ((0, 1, -0.6j), "rhcp", -12.04),
    ],
)
def test_the_other_polarisation_is_reported(tmp_path, current, polarisation, expected):
    (file,) = named(tmp_path, [huygens(current=current)])
    feed = {"array__feed": {"position_wl": [1000, 0, 0]}}
    for changes in (uniform(), uniform(distance_wl=1000) | feed):
        profile = profile_of(tmp_path, changes, file=file, polarisation=polarisation)
        beam = beam_of(profile)
        assert beam.cross_polar_db == pytest.approx(expected, abs=0.03)
    judged = beamctl.evaluate(profile, "b", beam.attenuator_codes, beam.phase_codes)
    assert judged.cross_polar_db == beam.cross_polar_db


def test_of_the_total_field_the_beams_own_polarisation_is_the_co_polar_one(tmp_path):
    """Huygens sources have no cross-polar field. Slanted by ±0.1 in turn, they have a grating lobe
    of it where the paths between neighbours differ by half a wavelength."""
    panel = {"kind": "planar", "columns": 3, "rows": 3, "pitch_wl": 0.5}
    (file,) = named(tmp_path, [huygens(current=(0, 1, 0.5j))])
    changes = uniform(azimuth_deg=20, elevation_deg=30) | {"array__geometry": panel}
    assert beam_of(profile_of(tmp_path, changes, file=file)).cross_polar_db < -60
    files = named(tmp_path, [huygens(current=(0, slant, 1)) for slant in (0.1, -0.1)]) * 8
    changes = uniform() | {"array__geometry": {"kind": "linear", "columns": 16, "pitch_wl": 1}}
    beam = beam_of(profile_of(tmp_path, changes, files=files))
    assert beam.cross_polar_db == pytest.approx(20 * np.log10(0.1 * (1 + 0.75**0.5) / 2), abs=0.05)


def test_synth_shows_the_cross_polar_level_only_where_it_is_known(tmp_path):
    (file,) = named(tmp_path, [huygens(current=(0, 0.1, 1))])
    patterns = {"file": file, "polarisation": "vertical"}
    path = write_profile(tmp_path, array__element=None, array__patterns=patterns, **uniform())
    shown = run("synth", path, "-o", tmp_path / "codes.json").stdout
    assert "cross-pol" in shown and " -20.0 " in shown
    assert "cross_polar_db" not in beam_of(load(tmp_path, **uniform())).stored()
