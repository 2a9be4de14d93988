import csv
import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest

import beamctl
from beamctl.sim.broker import free_port
from tests.rigs import PENCIL, any_codes, load, write_profile, write_station
from tests.tools import command, run


@pytest.fixture
def codes(cylinder9, tmp_path):
    cylinder9[1].save(tmp_path / "codes.json")
    return tmp_path / "codes.json"


def test_synth_writes_the_same_file_for_the_same_seed(tmp_path, codes):
    done = run("synth", "cylinder9", "-o", tmp_path / "again.json")
    assert done.returncode == 0 and "(-25)" in done.stdout and "(0.55)" in done.stdout
    assert (tmp_path / "again.json").read_bytes() == codes.read_bytes()


def test_a_missed_mask_gives_status_1_and_bad_input_status_2(tmp_path):
    profile = write_profile(tmp_path, beams={"b": PENCIL | {"sidelobe_db": -70}})
    assert run("synth", profile, "-o", tmp_path / "codes.json").returncode == 1
    for words in ((tmp_path / "none.toml", "-o", "x.json"), (profile, "-o", profile)):
        done = run("synth", *words)
        assert done.returncode == 2 and len(done.stderr.splitlines()) == 1


def test_an_interrupted_synth_leaves_the_old_codebook_whole(codes):
    before, (inside, outside) = codes.read_bytes(), pty.openpty()
    line = command("synth", "cylinder9", "--seed", 1, "-o", codes)
    with subprocess.Popen(line, stderr=outside, env=os.environ | {"TERM": "xterm"}) as synth:
        seen = b""
        while b"Searching" not in seen:
            seen += os.read(inside, 4096)
        synth.send_signal(signal.SIGINT)
    os.close(inside), os.close(outside)
    assert synth.returncode == 130 and codes.read_bytes() == before


@pytest.mark.parametrize(("name", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_plot_writes_each_format(codes, name, mark):
    assert run("plot", "cylinder9", codes, "-o", codes.with_suffix(f".{name}")).returncode == 0
    assert mark in codes.with_suffix(f".{name}").read_bytes()[:400]


def test_a_planar_array_is_drawn_as_a_map_with_two_cuts(tmp_path):
    geometry = {"kind": "planar", "columns": 4, "rows": 3, "pitch_wl": 0.5}
    profile = load(tmp_path, array__geometry=geometry, beams={r"$\x$": PENCIL})
    any_codes(profile).save(tmp_path / "codes.json")
    run("plot", profile.path, tmp_path / "codes.json", "-o", tmp_path / "beams.svg")
    drawing = (tmp_path / "beams.svg").read_text()
    assert "<image" in drawing and "at azimuth 0" in drawing and "at elevation 0" in drawing
    assert "worst sidelobe" in drawing


def test_export_gives_weights_and_keeps_names_as_text(tmp_path):
    profile = load(tmp_path, beams={"=1+1": PENCIL | {"azimuth_deg": 10}})
    any_codes(profile).save(tmp_path / "codes.json")
    run("export", profile.path, tmp_path / "codes.json", "-o", tmp_path / "codes.csv")
    rows = list(csv.DictReader((tmp_path / "codes.csv").read_text().splitlines()))
    assert [row["beam"] for row in rows] == ["'=1+1"] * 8
    for row in rows:
        size, turn = 10 ** (-int(row["attenuator_code"]) / 40), -int(row["phase_code"]) / 64
        weight = complex(float(row["real"]), float(row["imaginary"]))
        assert weight == pytest.approx(size * np.exp(2j * np.pi * turn), abs=1e-8)


def test_a_stale_or_unquantized_codebook_is_not_served(tmp_path, codes):
    station = write_station(tmp_path, codebook="codes.json", mqtt={"port": free_port()})
    done = run("serve", station)
    assert done.returncode == 2 and "codes.json: is stale" in done.stderr
    run("synth", tmp_path / "profile.toml", "--unquantized", "-o", codes)
    done = run("serve", station)
    assert done.returncode == 2 and "unquantized" in done.stderr


def test_tolerance_agrees_with_the_closed_form_for_loss(tmp_path):
    """One element with 1 dB to spare and 1 dB RMS of error fails beyond one standard deviation."""
    mask = {"kind": "pencil", "sidelobes_from_deg": 80, "sidelobe_db": -6, "max_loss_db": 1}
    element = {"kind": "cosine", "exponent": 1}
    profile = load(tmp_path, array__geometry__columns=1, array__element=element, beams={"b": mask})
    beamctl.synthesize(profile).save(tmp_path / "codes.json")
    options = "--gain-db", 1, "--trials", 20000, "--json", "-o", tmp_path / "spread.png"
    found = json.loads(run("tolerance", profile.path, tmp_path / "codes.json", *options).stdout)
    assert found["met_share"] == pytest.approx(0.8413, abs=0.01)
    assert (tmp_path / "spread.png").exists()


def test_without_errors_every_array_meets_the_masks(codes):
    done = run("tolerance", "cylinder9", codes, "--gain-db", 0, "--phase-deg", 0)
    assert "100.0% meet all" in done.stdout
