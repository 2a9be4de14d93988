"""Beams of two-dimensional arrays, judged by a field that the test sums itself."""

import numpy as np
import pytest

import beamctl
from beamctl.design.steering import steer
from tests.rigs import PENCIL, load
from tests.tools import ROOT

AZ, EL = np.radians(np.mgrid[-90:90.1:0.5, -90:90.1:0.5])
CASES = ROOT / "benchmarks/cases"


def panel(folder, side, mask, **changes):
    return load(
        folder,
        array__geometry={"kind": "planar", "columns": side, "rows": side, "pitch_wl": 0.5},
        array__element={"kind": "cosine", "exponent": 0.75},
        beams={"b": mask},
        **changes,
    )


def level_db(beam):
    """Over AZ and EL, of a square half-wave panel on parts of 0.5 dB and 6 bits."""
    weights = 10 ** (-np.array(beam.attenuator_codes) / 40)
    weights = weights * np.exp(-2j * np.pi * np.array(beam.phase_codes) / 64)
    side = round(len(weights) ** 0.5)
    across, up = (
        np.exp(1j * np.pi * sine[..., None] * np.arange(side))
        for sine in (np.cos(EL) * np.sin(AZ), np.sin(EL))
    )
    field = ((up @ weights.reshape(side, side)) * across).sum(axis=-1)
    return 20 * np.log10(np.abs(field) * (np.cos(EL) * np.cos(AZ)) ** 0.75 + 1e-30)


def test_a_round_flat_top_passes_what_annealing_finds():
    profile = beamctl.load_profile(CASES / "flat144.toml")
    (beam,) = beamctl.synthesize(profile).beams.values()
    assert beam.met and beam.margin_db >= 6.2


def test_a_cosecant_squared_beam_follows_its_law_in_elevation(tmp_path):
    mask = {"kind": "cosecant_squared", "plane": "elevation", "start_deg": 10, "stop_deg": 35}
    mask |= {"ripple_db": 2, "sidelobes_from_deg": 22, "sidelobe_db": -20, "max_loss_db": 14}
    beam = beamctl.synthesize(panel(tmp_path, 10, mask)).beams["b"]
    top = (AZ == 0) & (np.abs(np.degrees(EL) - 22.5) <= 12.5)
    assert beam.met and np.ptp(level_db(beam)[top] + 20 * np.log10(np.sin(EL[top]))) <= 2


def test_a_mask_that_uniform_weights_meet_costs_no_gain():
    (beam,) = beamctl.synthesize(beamctl.load_profile(CASES / "gain64.toml")).beams.values()
    assert beam.met and beam.loss_db <= 0.1


@pytest.mark.parametrize("outline", ["ellipse", "rectangle"])
def test_a_top_and_its_sidelobes_keep_to_their_outline(tmp_path, outline):
    mask = {"kind": "flat_top", "outline": outline, "elevation_deg": -10, "ripple_db": 2}
    mask |= {"width_deg": [50, 16], "sidelobes_from_deg": [48, 30], "sidelobe_db": -15}
    beam = beamctl.synthesize(panel(tmp_path, 7, mask)).beams["b"]
    x, y, z, tilt = np.cos(EL) * np.cos(AZ), np.cos(EL) * np.sin(AZ), np.sin(EL), np.radians(-10)
    across = np.degrees(np.arctan2(y, x * np.cos(tilt) + z * np.sin(tilt)))
    up = np.degrees(np.arcsin(np.clip(z * np.cos(tilt) - x * np.sin(tilt), -1, 1)))

    def radius(wide, high):
        return np.linalg.norm([across / wide, up / high], 2 if outline == "ellipse" else np.inf, 0)

    level = level_db(beam)
    top, sides = level[radius(25, 8) <= 1], level[radius(48, 30) >= 1]
    assert beam.met and beam.ripple_db - 0.25 <= np.ptp(top) <= 2
    assert beam.sidelobe_db - 0.3 <= sides.max() - top.max() <= beam.sidelobe_db + 0.02


def test_an_upper_bound_of_zero_holds_beside_the_top_too(tmp_path):
    """The ridge must then lie on the cut to a 300th of a lobe."""
    bounds = [{"angle_deg": angle, "lower_db": -3} for angle in (-15, 15)]
    mask = {"kind": "shaped", "elevation_deg": 9, "bounds": bounds, "max_loss_db": 9}
    mask |= {"sidelobes_from_deg": 42, "sidelobe_db": -15}
    profile = panel(tmp_path, 4, mask, phase_shifter__bits=5)
    beam = beamctl.synthesize(profile).beams["b"]
    azimuth, elevation = np.radians(np.mgrid[-15:15.01:0.1, 6:12.001:0.02])
    y, z = np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
    places = profile.array.elements.positions_wl
    paths = np.exp(2j * np.pi * (y[..., None] * places[:, 1] + z[..., None] * places[:, 2]))
    field = np.abs(paths @ beam.weights(profile)) * (np.cos(elevation) * np.cos(azimuth)) ** 0.75
    assert beam.met and 20 * np.log10(field.max() / field[:, 150].max()) < 2e-4


def test_a_steered_beam_is_within_a_decibel_of_the_full_search(tmp_path):
    mask = PENCIL | {"sidelobes_from_deg": 28, "max_loss_db": 9}
    profile = panel(tmp_path, 7, mask)
    moved = profile.masks["b"].steered(17, -9)
    steered = steer(profile, beamctl.synthesize(profile), "b", moved, lambda _: None)
    full = beamctl.synthesize(panel(tmp_path, 7, mask | {"azimuth_deg": 17, "elevation_deg": -9}))
    assert steered.met and steered.margin_db > full.beams["b"].margin_db - 1


def test_a_steered_top_keeps_the_good_shape_of_its_stored_beam(tmp_path):
    """Fresh starts descend faster here, to an optimum that is 5 dB worse."""
    top = {"kind": "flat_top", "width_deg": 30, "ripple_db": 1, "sidelobes_from_deg": 27}
    top |= {"sidelobe_db": -20, "max_loss_db": 12}

    def line(azimuth):
        return load(
            tmp_path,
            array__geometry={"kind": "linear", "columns": 16, "pitch_wl": 0.5},
            array__element={"kind": "cosine", "exponent": 0.75},
            beams={"b": top | {"azimuth_deg": azimuth}},
        )

    profile = line(10)
    moved = profile.masks["b"].steered(-14, 0)
    steered = steer(profile, beamctl.synthesize(profile), "b", moved, lambda _: None)
    assert steered.met
    assert steered.margin_db > beamctl.synthesize(line(-14)).beams["b"].margin_db - 1


@pytest.mark.parametrize(
    ("keys", "view", "cause"),
    [
        ({"sidelobes_from_deg": [60, 30]}, [0, 0], "the field of view is a single cut"),
        ({"width_deg": [20, 50]}, [-20, 20], "the top reaches outside the field of view"),
        ({"sidelobes_from_deg": [170, 80]}, [-9, 9], "the sidelobe limit starts outside"),
        ({"width_deg": [90, 10]}, [-90, 90], "must be over half of width_deg"),
        ({"width_deg": [1, 2, 3]}, [-90, 90], r"should be a number or \[across, up\]"),
    ],
)
def test_an_outline_that_does_not_fit_is_refused(tmp_path, keys, view, cause):
    mask = PENCIL | {"kind": "flat_top", "width_deg": 10, "ripple_db": 1, "sidelobes_from_deg": 40}
    with pytest.raises(beamctl.InputError, match=f"profile.toml: beams.b.*{cause}"):
        beamctl.synthesize(panel(tmp_path, 4, mask | keys, array__elevation_range_deg=view))
