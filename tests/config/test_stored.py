"""Files as the first release wrote them. They must open in every later one, so never edit them."""

import shutil
from pathlib import Path

import pytest

import beamctl

STORED = Path(__file__).with_name("format1")


def test_a_stored_codebook_still_fits_its_calibrated_profile():
    profile = beamctl.load_profile(STORED / "profile.toml")
    beam = beamctl.load_codebook(STORED / "codes.json", profile).beams["ahead"]
    figures = beamctl.evaluate(profile, "ahead", beam.attenuator_codes, beam.phase_codes)
    assert figures.margin_db == pytest.approx(beam.margin_db, abs=0.01)


def test_a_stored_station_comes_back_on_its_steered_beam():
    with beamctl.Bench(STORED / "station.toml") as bench:
        bench.daemon.stop()
        shutil.copy(STORED / "stored.state.json", bench.folder)
        bench.daemon.start()
        assert bench.client.status()["beam"] == "ahead@3,0" and bench.codes()[0] != [3, 3, 3]
