"""Lengths and frequencies that were typed in another unit than their key's."""

import re
import tomllib

import numpy as np
import pytest

import beamctl
from beamctl.protocol.requests import MODELS
from beamctl.storage.schema import Table
from beamctl.storage.units import unknown_key
from tests.profile.test_pattern_checks import doubts
from tests.rigs import load
from tests.tools import run

# At 3 GHz a wavelength is 0.1 m.
LINE = {"kind": "linear", "columns": 8}
PANEL = {"kind": "planar", "columns": 4, "rows": 4}
ARC = {"kind": "cylinder", "columns": 8, "pitch_m": 0.05}


def listed(key, pitch):
    return {"kind": "custom", key: np.outer(np.arange(8) * pitch, [0, 1, 0]).tolist()}


@pytest.mark.parametrize(
    ("geometry", "hertz", "cause"),
    [
        (LINE | {"pitch_m": 50}, 3e9, "pitch_m: sets the elements 500 wavelengths apart"),
        (LINE | {"pitch_m": 0.05}, 3, "pitch_m: .* 5e-10 wavelengths apart, .* at 3 Hz"),
        (LINE | {"pitch_m": 0.05}, 3e6, "pitch_m: .* 0.0005 wavelengths"),
        (LINE | {"pitch_m": 0.05}, 3e12, "pitch_m: .* 500 wavelengths"),
        (PANEL | {"pitch_m": 0.05, "row_pitch_m": 60}, 3e9, "row_pitch_m: .* 600 wavelengths"),
        (PANEL | {"columns": 1, "pitch_m": 50}, 3e9, "pitch_m: .* 500 wavelengths"),
        (ARC | {"pitch_m": 50, "radius_m": 0.2}, 3e9, "pitch_m: .* 500 wavelengths"),
        (listed("positions_m", 50), 3e9, "positions_m: .* 500 wavelengths"),
    ],
)
def test_a_spacing_that_is_out_by_a_thousand_is_refused_on_loading(
    tmp_path, geometry, hertz, cause
):
    with pytest.raises(beamctl.InputError, match=f"array.geometry.{cause}"):
        load(tmp_path, array__geometry=geometry, array__frequency_hz=hertz)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"array__geometry": LINE | {"pitch_m": 5}}, "pitch_m: sets the elements 50 wavelengths"),
        ({"array__geometry": LINE | {"pitch_m": 1.97}}, "19.7 wavelengths"),
        ({"array__geometry": LINE | {"pitch_wl": 0.05}}, "its unit is wavelengths"),
        ({"array__geometry": ARC | {"radius_m": 200}}, "radius_m: is 2001 wavelengths"),
        ({"array__geometry": ARC | {"radius_m": 20}}, "bends by only 1.1°"),
        ({"array__frequency_hz": 2.4}, "frequency_hz: is only 2.4 Hz"),
        ({"array__frequency_hz": 77000}, "frequency_hz: is only 77000 Hz"),
        ({"array__bandwidth_hz": 200}, "bandwidth_hz: is only 200 Hz"),
        ({"array__feed": {"position_m": [400, 0, 0]}}, "feed.position_m: is 400 m from"),
        ({"beams__left__distance_m": 600}, "left.distance_m: is 600 m from an array that is 0.35"),
    ],
)
def test_a_doubtful_unit_is_warned_of_before_any_search(tmp_path, changes, doubt):
    assert doubt in doubts(load(tmp_path, **changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"array__geometry": LINE | {"pitch_m": 0.01}},
        {"array__geometry": LINE | {"pitch_m": 1}},
        {"array__geometry": LINE | {"pitch_m": 21}, "array__frequency_hz": 7e6},
        {"array__geometry": LINE | {"pitch_m": 0.001}, "array__frequency_hz": 140e9},
        {"array__geometry": LINE | {"columns": 1, "pitch_m": 50}},
        {"array__geometry": listed("positions_wl", 200)},
        {"array__geometry": ARC | {"radius_m": 2}},
        {"array__geometry": ARC | {"radius_wl": 2000}},
        {"array__bandwidth_hz": 25e3},
        {"array__feed": {"position_m": [50, 0, 0]}, "beams__left__distance_m": 80},
        {"array__feed": {"position_wl": [4000, 0, 0]}, "beams__left__distance_wl": 6000},
    ],
)
def test_what_may_well_be_meant_is_not_doubted(tmp_path, changes):
    assert not doubts(load(tmp_path, **changes))


@pytest.mark.parametrize(
    ("key", "value", "hint"),
    [
        ("geometry__pitch_mm", 50, "Convert it to metres, and give pitch_m = 0.05."),
        ("geometry__PitchMM", 50, "pitch_m = 0.05."),
        ("geometry__row_pitch_in", 2, "row_pitch_m = 0.0508."),
        ("geometry__positions_mm", [[0, 0, 0]], "Convert it to metres, and give positions_m."),
        ("geometry__pitch_lambda", 0.5, 'Did you mean "pitch_wl"?'),
        ("geometry__spacing_mm", 50, "must be in metres: pitch_m, row_pitch_m"),
        ("geometry__pitch", 50, 'Did you mean "pitch_m"? Its value must be in metres.'),
        ("feed__position_cm", [80, -30, 0], "position_m = [0.8, -0.3, 0]."),
        ("freq_GHz", 2.4, "Convert it to hertz, and give frequency_hz = 2.4e9."),
        ("frequency", 2.4, "Its value must be in hertz."),
        ("azimuth_range_rad", [-np.pi / 2, np.pi / 2], "azimuth_range_deg = [-90, 90]."),
    ],
)
def test_a_hint_converts_the_value_or_names_the_unit(tmp_path, key, value, hint):
    kind = "custom" if "positions" in key else "planar"
    with pytest.raises(beamctl.InputError, match=re.escape(hint)):
        load(tmp_path, array__geometry__kind=kind, **{f"array__{key}": value})


def test_a_hint_for_an_option_names_its_unit(tmp_path):
    assert (
        "--aperture-wl in wavelengths" in run("layout", "--aperture-mm", "9", cwd=tmp_path).stderr
    )


def tables(base=Table):
    return [base, *(table for child in base.__subclasses__() for table in tables(child))]


def test_no_key_of_any_file_or_request_is_hinted_with_its_value_in_another_unit():
    import beamctl.station.dialect_file
    import beamctl.station.schema  # noqa: F401

    others = {"m": ("mm", 1e-3), "hz": ("mhz", 1e6), "s": ("ms", 1e-3), "deg": ("rad", 57.29578)}
    tried = set()
    for table in {*tables(), *MODELS.values()}:
        for name in table.model_fields:
            stem, _, unit = name.rpartition("_")
            if unit in others:
                other, size = others[unit]
                hint = unknown_key(f"{stem}_{other}", 7, table.model_fields)
                assert tomllib.loads(hint.partition("give ")[2]) == {name: pytest.approx(7 * size)}
                tried.add(name)
    assert {"timeout_s", "dwell_s", "if_hz", "radius_m", "zero_deg"} <= tried
