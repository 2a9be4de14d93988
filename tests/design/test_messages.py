"""What a user is told about a mask that is missed, or met at a price."""

import re

import pytest

import beamctl
from tests.rigs import PENCIL, load

COSINE = {"kind": "cosine", "exponent": 1}


def beam_for(folder, mask, **changes):
    return beamctl.synthesize(load(folder, beams={"b": mask}, **changes)).beams["b"]


def test_a_mask_is_impossible_where_the_bound_proves_it(tmp_path):
    """Dolph and Chebyshev allow this line −35.8 dB."""
    beam = beam_for(tmp_path, PENCIL | {"sidelobe_db": -40})
    assert not beam.met and len(beam.phase_codes) == 8 and beam.bound_db < 0
    assert "sidelobes exceed their limit by" in beam.message and "is impossible" in beam.message
    advised = float(re.search(r"sidelobes_from_deg = ([\d.]+) helps most", beam.message)[1])
    # By the same formula, −40 dB takes 26.1°.
    assert 26.1 < advised < 28


def test_coarse_parts_are_blamed_and_the_mask_is_not(tmp_path):
    mask = PENCIL | {"azimuth_deg": 11, "sidelobe_db": -28}
    beam = beam_for(tmp_path, mask, phase_shifter__bits=2)
    assert not beam.met and "impossible" not in beam.message
    assert "finer phase shifters would help most" in beam.message


def test_the_change_that_is_advised_meets_the_mask(tmp_path):
    mask = PENCIL | {"sidelobe_db": -25, "max_loss_db": 1}
    missed = beam_for(tmp_path, mask)
    assert "impossible" not in missed.message and "max_loss_db = 4 helps most" in missed.message
    assert beam_for(tmp_path, mask | {"max_loss_db": 4}).met


def test_unquantized_weights_are_never_said_to_miss_with_room_to_spare(tmp_path):
    mask = {"kind": "flat_top", "width_deg": 60, "ripple_db": 0.02, "sidelobes_from_deg": 34}
    arc = {"kind": "cylinder", "columns": 8, "pitch_wl": 0.5, "radius_wl": 9}
    message = beam_for(tmp_path, mask | {"sidelobe_db": -30}, array__geometry=arc).message
    assert "does not prove" in message and re.search(r"missed it too: .* by [\d.]+ dB", message)


def test_a_tiny_miss_gets_no_large_advice(tmp_path):
    reached_db = beam_for(tmp_path, PENCIL).sidelobe_db
    message = beam_for(tmp_path, PENCIL | {"sidelobe_db": reached_db - 0.01}).message
    assert "The miss is small" in message and "helps most" not in message


@pytest.mark.parametrize("sidelobe_db", [-24, -27, -30])
def test_what_is_said_of_unquantized_weights_is_what_a_study_finds(tmp_path, sidelobe_db):
    mask = {"kind": "flat_top", "width_deg": 30, "ripple_db": 0.5, "sidelobes_from_deg": 36}
    profile = load(
        tmp_path,
        beams={"b": mask | {"sidelobe_db": sidelobe_db}},
        phase_shifter__bits=2,
        attenuator={"bits": 3, "step_db": 4},
    )
    coded, study = (beamctl.synthesize(profile, quantized=q).beams["b"] for q in (True, False))
    assert not coded.met and ("Unquantized weights meet it" in coded.message) == study.met


def test_tenths_of_margin_that_cost_decibels_of_gain_get_a_warning(tmp_path):
    mask = {"kind": "pencil", "sidelobes_from_deg": 1.8, "sidelobe_db": -15}
    line = {"array__geometry__columns": 64, "array__element": COSINE}
    greedy = beam_for(tmp_path, mask, **line)
    (warning,) = greedy.warnings
    limit_db = float(re.search(r"set max_loss_db = ([\d.]*\d)", warning)[1])
    thrifty = beam_for(tmp_path, mask | {"max_loss_db": limit_db}, **line)
    assert thrifty.loss_db < greedy.loss_db - 1.5 and thrifty.margin_db > greedy.margin_db - 1
    assert thrifty.met and not thrifty.warnings


def test_a_peak_that_is_pulled_aside_gets_a_warning_and_the_key_holds_it(tmp_path):
    mask = PENCIL | {"azimuth_deg": 45, "sidelobes_from_deg": 32, "sidelobe_db": -15}
    free, held = (
        beam_for(tmp_path, mask | keys, array__element=COSINE)
        for keys in ({}, {"pointing_deg": 0.5})
    )
    assert free.pointing_error_deg > 3 and "pointing_deg" in free.warnings[0]
    assert held.met and abs(held.peak_azimuth_deg - 45) <= 0.5 and not held.warnings
