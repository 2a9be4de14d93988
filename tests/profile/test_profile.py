import json

import numpy as np
import pytest

import beamctl
from beamctl.station.board_plan import plans_for
from beamctl.station.station import load_station
from tests.rigs import FRONT, PENCIL, REAR, any_codes, load, write_profile, write_station

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "legacy comment": lambda text: f"# 20° grün\n{text}".encode("cp1252"),
    "letter case": lambda text: text.replace("kind", "Kind").replace("delay", "DELAY").encode(),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_a_profile_reads_the_same_however_it_was_saved(tmp_path, saved_as):
    clean = load(tmp_path)
    clean.path.write_bytes(SAVED_AS[saved_as](clean.path.read_text()))
    assert beamctl.load_profile(clean.path).fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attenuator__step_bd": 1}, 'attenuator: unknown key "step_bd". Did you mean "step_db"'),
        ({"attenuator__bits": "six"}, "attenuator.bits: should be a whole number"),
        ({"array__frequency_hz": float("nan")}, "array.frequency_hz: should be a finite number"),
        ({"beams__left__azimuth_deg": 120}, "beams.left: .* outside the field of view"),
        ({"beams__safe": PENCIL}, "reserved"),
        ({"beams__left__ripple_db": 1}, "ripple_db does not apply to a pencil beam"),
        ({"format": 2}, "A newer beamctl may read it"),
        ({"array__geometry__columns": 5000}, "4096"),
        ({"array__failed_elements": [9]}, "failed_elements"),
        ({"array__calibration": "none.json"}, "none.json: no such file"),
        ({"synthesis__epso": {"c3": 9.0}}, "does not converge"),
        ({"beams__left__nulls": [{"azimuth_deg": [-25, -15], "level_db": -40}]}, "covers the top"),
        ({"phase_shifter": {"bits": 2, "measured": "{code.real}.s2p"}}, "needs {code}"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_place(tmp_path, changes, message):
    with pytest.raises(beamctl.InputError, match=message) as refusal:
        load(tmp_path, **changes)
    assert str(tmp_path) in str(refusal.value)


@pytest.mark.parametrize(
    ("rear", "message"),
    [
        ({"attenuators": [7, 2, 5, 3]}, 'element 3 is wired twice.*channel 1 of "front"'),
        ({"phase_shifters": [8, 3]}, "element 6 is not wired"),
        ({"attenuators": [7, 2, 5, 4, 9]}, "element 9 does not exist"),
        ({"name": "front"}, "is taken"),
        ({"driver": "minicircuit"}, 'Did you mean "minicircuits"'),
        ({"driver": "weinschel"}, "no command that sets phase_shifters"),
        ({"safe_db": 60}, "safe_db does not apply"),
    ],
)
def test_a_wrong_station_is_refused_with_its_place(tmp_path, rear, message):
    with pytest.raises(beamctl.InputError, match=f"station.toml: boards.*{message}"):
        plans_for(load_station(write_station(tmp_path, [FRONT, REAR | rear])))


@pytest.mark.parametrize(
    "text",
    [
        "x_m,y_m,z_m\n0,-0.05,0\n0,0.025,0\n",
        "My array\n\nX [mm];Y [mm];Z [mm]\n0;-50,0;0\n0;25,0;0\n;;\n",
        "name\ty (cm)\nA\t-5\nB\t2.5\n",
    ],
)
def test_positions_come_from_a_table_in_any_usual_form(tmp_path, text):
    (tmp_path / "at.csv").write_text(text, "utf-16")
    geometry = {"kind": "custom", "file": "at.csv"}
    profile = load(tmp_path, array__geometry=geometry, array__frequency_hz=2_997_924_580)
    assert profile.array.elements.positions_wl == pytest.approx(np.outer([-0.5, 0.25], [0, 1, 0]))


def test_the_fingerprint_follows_the_files_that_a_profile_names(tmp_path):
    prints = set()
    for y in (0.5, 0.6):
        (tmp_path / "at.json").write_text(json.dumps({"format": 1, "positions_wl": [0, y]}))
        prints.add(
            load(tmp_path, array__geometry={"kind": "custom", "file": "at.json"}).fingerprint
        )
    assert len(prints) == 2


def test_a_grid_expands_to_named_beams(tmp_path):
    grid = {"azimuth_deg": [-10, 10], "azimuth_step_deg": 7.5}
    profile = load(tmp_path, beams={"scan": PENCIL | {"grid": grid}})
    assert profile.beam_names == ["scan_az-10", "scan_az-2.5", "scan_az5"]


def test_an_oversized_profile_is_refused(tmp_path):
    path = write_profile(tmp_path)
    path.write_text(path.read_text() + "#" * 2**20)
    with pytest.raises(beamctl.InputError, match="limit of 1 MiB"):
        beamctl.load_profile(path)


def test_a_beams_name_is_the_same_composed_and_decomposed(tmp_path):
    composed, decomposed = "gr\u00fcn", "gru\u0308n"
    first, second = (load(tmp_path, beams={name: PENCIL}) for name in (composed, decomposed))
    assert (second.beam_names, second.fingerprint) == ([composed], first.fingerprint)
    stored = any_codes(first).as_dict()
    # Release 0.1.0 gave the decomposed name this fingerprint.
    stored |= {
        "beams": {decomposed: stored["beams"][composed]},
        "fingerprint": "cead46209b472ef0e23422a8643eabee",
    }
    (tmp_path / "codes.json").write_text(json.dumps(stored))
    assert list(beamctl.load_codebook(tmp_path / "codes.json", second).beams) == [composed]
    with pytest.raises(beamctl.InputError, match="has this name too"):
        load(tmp_path, beams={composed: PENCIL, decomposed: PENCIL})


def test_json_in_a_legacy_code_page_is_refused(tmp_path):
    (tmp_path / "codes.json").write_text('{"format": 1, "profile": "grün"}', "cp1252")
    with pytest.raises(beamctl.InputError, match="legacy code page"):
        beamctl.load_codebook(tmp_path / "codes.json", load(tmp_path))


def test_failed_elements_may_be_ranges(tmp_path):
    assert load(tmp_path, array__failed_elements="2, 5-7").array.failed == (1, 4, 5, 6)
