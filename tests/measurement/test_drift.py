"""`calibrate --check`, and calibrating the arrays that have only one part."""

import numpy as np
import pytest
from typer.testing import CliRunner

import beamctl
from beamctl.cli.main import app
from tests.measurement.ranges import (
    CABLES,
    COARSE,
    kept_twins,
    report,
    weights_error_db,
    write_range,
)
from tests.rigs import write_profile

PHASES = {"attenuator": None, "phase_shifter__bits": 3}
SURFACE = {
    "attenuator": None,
    "phase_shifter__bits": 1,
    "array__geometry": {"kind": "planar", "columns": 4, "rows": 4, "pitch_wl": 0.5},
    "array__feed": {"position_wl": [4, -1, 0], "exponent": 4},
}
LEVELS = {"phase_shifter": None, "attenuator": {"bits": 3, "step_db": 4}}
SWITCHES = {"phase_shifter": None, "attenuator": {"bits": 1, "step_db": 20}}
METER = {"instrument__driver": "power-meter", "instrument__second_azimuth_deg": 25}
ERRORS = {f"simulation__{key}": value for key, value in CABLES.items()}


def calibrated(folder, monkeypatch, profile, count=8, **changes):
    station = write_range(folder, profile, count, **ERRORS | changes)
    twins = kept_twins(station, monkeypatch)
    status, found, _ = report("calibrate", station, "-o", folder / "cal.json")
    assert status == 0
    array = beamctl.load_profile(
        write_profile(folder, **profile, array__calibration="cal.json")
    ).array
    return station, twins.array.model.parts, array.parts, found


@pytest.mark.parametrize(
    ("profile", "count", "changes"),
    [
        (PHASES, 8, {"simulation__opposite_direction": True}),
        (PHASES, 8, METER | {"simulation__opposite_direction": True}),
        (PHASES | {"phase_shifter__bits": 2}, 8, METER),
        (SURFACE, 16, {"instrument__distance_m": 1}),
        (LEVELS, 8, {"simulation__attenuator_phase_deg": 20}),
        (SWITCHES, 8, {}),
    ],
    ids=["phases", "phases by power", "2 bits by power", "1-bit surface", "levels", "switches"],
)
def test_an_array_with_one_part_is_calibrated(tmp_path, monkeypatch, profile, count, changes):
    changes = changes | {"simulation__dead_elements": [5], "simulation__phase_error_deg": 0.5}
    station, true, parts, found = calibrated(tmp_path, monkeypatch, profile, count, **changes)
    assert found["dead_elements"] == [5] and weights_error_db(parts, true) < -30
    assert found["phase_direction_measured"] == (parts.turns > 2)
    assert report("calibrate", station, "--check")[1]["holds"]


def test_an_array_without_attenuators_is_told_what_was_not_measured_and_is_not_quiet(tmp_path):
    words = "calibrate", write_range(tmp_path, PHASES), "-o", tmp_path / "cal.json"
    said = CliRunner().invoke(app, list(map(str, words))).stdout
    assert "from the profile, NOT measured" in said and "safe, but NOT quiet" in said


@pytest.mark.parametrize("profile", [SURFACE, LEVELS])
def test_a_power_meter_needs_phases_to_turn(tmp_path, profile):
    station = write_range(tmp_path, profile, 16 if profile is SURFACE else 8, **METER)
    with pytest.raises(beamctl.InputError, match="2-bit phases"):
        report("calibrate", station, "-o", tmp_path / "cal.json")


@pytest.mark.parametrize("changes", [{}, METER], ids=["analyser", "power meter"])
def test_a_check_names_the_elements_that_have_drifted(tmp_path, monkeypatch, changes):
    station, true, _, full = calibrated(tmp_path, monkeypatch, COARSE, **changes)
    stored = (tmp_path / "cal.json").read_bytes()
    # The whole bench's gain and phase are no element's drift.
    true.attenuator[:] *= 0.5j
    status, found, _ = report("calibrate", station, "--check")
    assert (status, found["drifted"]) == (0, []) and found["readings"] < full["readings"] / 4
    true.attenuator[2] *= 10 ** (-1 / 20) * np.exp(1j * np.radians(8))
    true.attenuator[6] *= -1j
    status, found, _ = report("calibrate", station, "--check")
    assert (status, found["holds"]) == (1, False) and found["refitted_db"] < -35
    drifts = [list(drift.values()) for drift in found["drifted"]]
    assert np.array(drifts) == pytest.approx(np.array([[3, -1, 8], [7, 0, -90]]), abs=0.5)
    assert (tmp_path / "cal.json").read_bytes() == stored


def test_a_check_blames_no_element_for_noise(tmp_path, monkeypatch):
    station, *_ = calibrated(tmp_path, monkeypatch, COARSE)
    profile = COARSE | {"array__calibration": "cal.json"}
    monkeypatch.undo()
    write_range(tmp_path, profile, **ERRORS, simulation__noise_db=-12)
    status, found, _ = report("calibrate", station, "--check")
    assert (status, found["drifted"]) == (1, []) and found["refitted_db"] > -25


def test_a_check_needs_a_calibration_and_a_calibration_needs_a_file(tmp_path):
    station = write_range(tmp_path)
    with pytest.raises(beamctl.InputError, match="names no calibration to check"):
        report("calibrate", station, "--check")
    with pytest.raises(beamctl.InputError, match="with -o, or give --check"):
        report("calibrate", station)


@pytest.mark.parametrize(("frequency_hz", "warns"), [(1.5e9, False), (1.6e9, True)])
def test_a_nanovna_above_its_rating_gets_a_warning(tmp_path, frequency_hz, warns):
    profile = SWITCHES | {"array__frequency_hz": frequency_hz}
    station = write_range(tmp_path, profile, instrument__driver="nanovna")
    status, _, doubts = report("calibrate", station, "-o", tmp_path / "cal.json")
    assert status == 0 and ["rated to 1.5 GHz" in text for text in doubts] == [True] * warns
