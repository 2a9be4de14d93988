"""Errors, bandwidth and missing parts, held to closed forms."""

import csv
import json

import numpy as np
import pytest

import beamctl
from beamctl.masks.mask import Mask
from beamctl.masks.tolerance import Tolerance, judge_all
from tests.rigs import PENCIL, load
from tests.tools import run

FLAT = {"kind": "flat_top", "width_deg": 40, "ripple_db": 1, "sidelobes_from_deg": 42}
FLAT |= {"sidelobe_db": -18}
AZIMUTH = np.arange(-90, 90.01, 0.25)


def line_level_db(weights, ratio=1.0):
    """By array and azimuth, of a line whose pitch is half a wave at a frequency ratio of 1."""
    path = np.pi * ratio * np.outer(np.arange(weights.shape[-1]), np.sin(np.radians(AZIMUTH)))
    return 20 * np.log10(np.abs(weights @ np.exp(1j * path)) + 1e-30)


def weights_of(beam):
    attenuation_db, turns = np.array(beam.attenuator_codes) / 2, np.array(beam.phase_codes) / 64
    return 10 ** (-attenuation_db / 20) * np.exp(-2j * np.pi * turns)


def test_a_beam_squints_across_its_band(tmp_path):
    """Fixed phases hold f sin θ, so the lower edge leans furthest."""
    profile = load(
        tmp_path,
        array__geometry__columns=16,
        array__bandwidth_hz=3e8,
        beams={"b": {"kind": "pencil", "azimuth_deg": 30}},
    )
    figures = beamctl.evaluate(profile, "b", [0] * 16, [16 * n % 64 for n in range(16)])
    squint_deg = np.degrees(np.arcsin(0.5 / 0.95)) - 30
    assert figures.pointing_error_deg == pytest.approx(squint_deg, abs=0.01)
    kernel = np.sinc(16 * 0.0125) / np.sinc(0.0125)
    assert figures.loss_db == pytest.approx(-20 * np.log10(kernel), abs=0.005)


def test_a_mask_holds_at_every_frequency_of_its_band(tmp_path):
    mask = PENCIL | {"azimuth_deg": 30, "sidelobes_from_deg": 25}
    narrow, wide = (
        beamctl.synthesize(load(tmp_path, beams={"b": mask}, **band)).beams["b"]
        for band in ({}, {"array__bandwidth_hz": 3e8})
    )

    def worst_db(beam):
        levels = [line_level_db(weights_of(beam), ratio) for ratio in np.linspace(0.95, 1.05, 21)]
        return max(db[np.abs(AZIMUTH - 30) >= 25].max() - db[AZIMUTH == 30][0] for db in levels)

    assert wide.met and wide.sidelobe_db == pytest.approx(worst_db(wide), abs=0.02)
    assert worst_db(wide) < worst_db(narrow) - 1


def test_random_errors_fill_a_null_to_their_floor(tmp_path):
    """There the field is Rayleigh, with a mean power of (σa² + σφ²) / N."""
    line = {"array__geometry__columns": 32, "array__azimuth_range_deg": [0, 30]}
    array = load(tmp_path, beams={"b": PENCIL}, **line).array
    errors = Tolerance(0.3, 2).errors(32, 4000, np.random.default_rng(1))
    mask = Mask(sidelobes_from_deg=29.999, sidelobe_db=-40)
    level_db = -40 - judge_all(array, mask, np.ones((1, 32)), errors).margin_db
    floor = ((0.3 * np.log(10) / 20) ** 2 + np.radians(2) ** 2) / 32
    assert np.mean(10 ** (level_db / 10)) == pytest.approx(floor, rel=0.05)
    assert np.mean(level_db < -40) == pytest.approx(1 - np.exp(-1e-4 / floor), abs=0.025)


def test_a_design_for_yield_beats_one_for_margin_and_reports_its_true_yield(tmp_path):
    gain, phase = np.random.default_rng(7).normal(size=(2, 4000, 8))
    errors = 10 ** (0.2 * gain / 20) * np.exp(1j * np.radians(2 * phase))
    shares = {}
    for objective in ({"objective": "margin"}, {}):
        tolerance = {"gain_db": 0.2, "phase_deg": 2}
        profile = load(tmp_path, beams={"b": FLAT}, tolerance=tolerance, synthesis=objective)
        beam = beamctl.synthesize(profile).beams["b"]
        level = line_level_db(weights_of(beam) * errors)
        top = level[:, np.abs(AZIMUTH) <= 20]
        level -= top.max(axis=1, keepdims=True)
        met = (np.ptp(top, axis=1) <= 1) & (level.max(axis=1) <= 0.5)
        met &= level[:, np.abs(AZIMUTH) >= 42].max(axis=1) <= -18
        assert beam.met and beam.stored()["yield"] == pytest.approx(met.mean(), abs=0.04)
        shares[profile.file.synthesis.objective] = met.mean()
    assert shares["yield"] > shares["margin"] + 0.3


def test_a_panel_is_designed_for_yield_too(tmp_path):
    geometry = {"kind": "planar", "columns": 8, "rows": 7, "pitch_wl": 0.5}
    tolerance = {"gain_db": 0.2, "phase_deg": 2}
    nominal, robust = (
        beamctl.synthesize(
            load(
                tmp_path,
                array__geometry=geometry,
                beams={"b": FLAT | {"ripple_db": 1.5}},
                tolerance=tolerance,
                synthesis__objective=objective,
            )
        ).beams["b"]
        for objective in ("margin", "yield")
    )
    assert robust.met and robust.yield_share > max(0.9, nominal.yield_share + 0.3)


def test_yield_needs_a_tolerance(tmp_path):
    with pytest.raises(beamctl.InputError, match=r"objective.*needs a \[tolerance\] table"):
        load(tmp_path, synthesis__objective="yield")


@pytest.mark.parametrize("bits", [1, 2])
def test_coarse_phases_lose_what_their_quantization_does(tmp_path, bits):
    """Errors even over a step leave sinc(1 / states) of the field: 3.92 dB for one bit."""
    profile = load(
        tmp_path,
        array__geometry__columns=100,
        attenuator=None,
        phase_shifter__bits=bits,
        beams={"b": {"kind": "pencil", "azimuth_deg": 21.7}},
    )
    beam = beamctl.synthesize(profile).beams["b"]
    assert beam.met and beam.margin_db is None and beam.attenuator_codes == []
    assert beam.loss_db == pytest.approx(-20 * np.log10(np.sinc(0.5**bits)), abs=0.1)


def test_the_overshoot_may_be_set(tmp_path):
    """A uniform line that looks 4° past a pencil's centre stands 1.1 dB above it."""
    mask = {"kind": "pencil", "azimuth_deg": 4, "sidelobes_from_deg": 30, "sidelobe_db": -10}
    sine = np.sin(np.radians(4)) / 2
    excess_db = -20 * np.log10(np.sinc(8 * sine) / np.sinc(sine))
    for keys, met in (({}, False), ({"overshoot_db": 1.2}, True)):
        figures = beamctl.evaluate(load(tmp_path, beams={"b": mask | keys}), "b", [0] * 8, [0] * 8)
        assert figures.met == met and figures.overshoot_db == pytest.approx(excess_db, abs=0.005)


@pytest.mark.parametrize(
    ("missing", "codes"), [("attenuator", "attenuator_code"), ("phase_shifter", "phase_code")]
)
def test_an_array_that_lacks_a_part_works_through_every_command(tmp_path, missing, codes):
    mask = PENCIL | {"sidelobe_db": -12}
    profile = load(tmp_path, beams={"b": mask}, array__bandwidth_hz=1e8, **{missing: None}).path
    book, table, drawing = (tmp_path / f"codes.{kind}" for kind in ("json", "csv", "svg"))
    assert run("synth", profile, "-o", book).returncode == 0
    assert json.loads(book.read_text())["beams"]["b"][f"{codes}s"] == []
    run("export", profile, book, "-o", table)
    assert [row[codes] for row in csv.DictReader(table.read_text().splitlines())] == [""] * 8
    run("plot", profile, book, "-o", drawing)
    assert "2.95 GHz" in drawing.read_text() and "3.05 GHz" in drawing.read_text()
    exact = "--gain-db", 0, "--phase-deg", 0
    assert "100.0% meet all" in run("tolerance", profile, book, *exact).stdout
