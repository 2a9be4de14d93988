"""What `init` writes, and the steps that it prints."""

import json
import re
import shlex
import tomllib

import pytest

import beamctl
from beamctl.sim.broker import free_port
from beamctl.station.station import load_station
from tests.tools import run


def test_the_starter_runs_as_it_is_and_is_never_overwritten(tmp_path):
    assert run("init", tmp_path / "new").returncode == 0
    done = run("synth", tmp_path / "new/profile.toml", "-o", tmp_path / "codes.json", "--json")
    beams = json.loads(done.stdout)["beams"].values()
    assert [beam["met"] and beam["yield"] >= 0.9 for beam in beams] == [True, True]
    with beamctl.Bench(tmp_path / "new/station.toml") as bench:
        assert bench.client.select("pencil")["verified"] and bench.figures("pencil").met
    assert run("init", tmp_path / "new").returncode == 2


@pytest.mark.parametrize(("size", "count"), [("2", 2), ("5", 5), ("20", 20), ("3 X 2", 6)])
def test_the_masks_and_boards_suit_the_size(tmp_path, size, count):
    assert run("init", tmp_path, "--size", size).returncode == 0
    assert load_station(tmp_path / "station.toml").profile.elements == count
    data = tomllib.loads((tmp_path / "profile.toml").read_text())
    beams = beamctl.synthesize(beamctl.load_profile(data | {"synthesis": {}})).beams.values()
    assert [(beam.met, beam.warnings) for beam in beams] == [(True, [])] * 2


def test_the_printed_steps_lead_to_a_calibrated_beam_from_the_printed_codebook(tmp_path):
    folder = tmp_path / "my panel"
    _, *steps = run("init", folder, "--size", "4x2", "--bench").stdout.splitlines()
    station = folder / "station.toml"
    station.write_text(station.read_text().replace("1883", str(free_port())))
    for step in steps[:-2]:
        if edit := re.match(r"  \(take the # from the line `(\w+)` in '(.*)'", step):
            (path,) = (p for p in folder.glob("*.toml") if str(p) == edit[2])
            path.write_text(path.read_text().replace(f"# {edit[1]} =", f"{edit[1]} ="))
        else:
            assert run(*shlex.split(step)[1:]).returncode == 0
    assert [step.split()[1] for step in steps[-2:]] == ["serve", "select"]
    stored = json.loads((folder / "codes.json").read_text())["beams"]["pencil"]
    assert load_station(station).codebook_path == folder / "codes.json"
    with beamctl.Bench(station) as bench:
        bench.client.select("pencil")
        assert bench.codes() == (stored["attenuator_codes"], stored["phase_codes"])
        assert bench.figures("pencil").met


@pytest.mark.parametrize("device", ["phaser", "open-source-ris"])
def test_a_devices_station_has_the_line_that_init_names(tmp_path, device):
    assert "the line `codebook`" in run("init", tmp_path, "--for", device).stdout
    assert '# codebook = "codes.json"' in (tmp_path / "station.toml").read_text()


@pytest.mark.parametrize(
    "words",
    [("--size", "8by4"), ("--size", "1x8"), ("--size", "999x999"), ("--bench", "--for", "phaser")],
)
def test_a_size_that_cannot_be_writes_nothing(tmp_path, words):
    done = run("init", tmp_path / "new", *words)
    assert done.returncode == 2 and "--size" in done.stderr and not (tmp_path / "new").exists()
