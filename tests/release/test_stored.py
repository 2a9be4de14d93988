"""Files as the first release wrote them. They must open in every later one, so never edit them."""

import json
import shutil
from pathlib import Path

import pytest

import beamctl
from tests.tools import ROOT

STORED, STATES = Path(__file__).with_name("format1"), Path(__file__).with_name("states")
FINGERPRINTS = json.loads(Path(__file__).with_name("fingerprints.json").read_text())


def test_a_stored_codebook_still_fits_its_calibrated_profile():
    profile = beamctl.load_profile(STORED / "profile.toml")
    beam = beamctl.load_codebook(STORED / "codes.json", profile).beams["ahead"]
    figures = beamctl.evaluate(profile, "ahead", beam.attenuator_codes, beam.phase_codes)
    assert figures.margin_db == pytest.approx(beam.margin_db, abs=0.01)


def test_a_profile_keeps_its_fingerprint():
    assert {path: beamctl.load_profile(ROOT / path).fingerprint for path in FINGERPRINTS} == (
        FINGERPRINTS
    )


@pytest.mark.parametrize(
    ("state", "beam", "attenuators"),
    [
        (STATES / "named.json", "ahead", [3, 1, 3]),
        (STORED / "stored.state.json", "ahead@3,0", [3, 1, 3]),
        (STATES / "safe.json", None, [3, 3, 3]),
    ],
    ids=["named", "steered", "safe"],
)
def test_a_station_comes_back_on_its_stored_state(state, beam, attenuators):
    with beamctl.Bench(STORED / "station.toml") as bench:
        bench.client.safe() if beam else bench.client.select("ahead")
        bench.daemon.stop()
        shutil.copy(state, bench.folder / "stored.state.json")
        bench.daemon.start()
        assert (bench.client.status()["beam"], bench.codes()[0]) == (beam, attenuators)
        assert "damaged" not in bench.daemon.log
