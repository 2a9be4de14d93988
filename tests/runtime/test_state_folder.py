"""Promise 20, and a state folder that changes under a running daemon."""

import json
import re
import shutil
import signal
import subprocess
import time

import pytest

import beamctl
from beamctl.daemon.codebook_cache import prune_codebooks
from beamctl.station.station import load_station
from tests.rigs import is_safe, write_profile, write_station
from tests.tools import command, freeze, run, until

SOCKETS = [
    {"name": "all", "port": "socket://127.0.0.1:0", "attenuators": "1-8", "phase_shifters": "1-8"}
]


def direct(station, *words):
    return run("safe", "--direct", "--station", station, *words)


@pytest.fixture
def folder(lab, bench):
    """The daemon's own state folder, with a beam applied."""
    own = lab.folder / "own"
    own.mkdir()
    for cached in bench.folder.glob("codebook-*"):
        shutil.copy(cached, own)
    lab.restart(bench, state_dir=str(own))
    bench.client.select("left")
    return own


def stored(folder):
    path = folder / "lab1.state.json"
    return json.loads(path.read_text() or "{}") if path.exists() else {}


@pytest.mark.parametrize("daemon", ["runs", "is gone"])
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("profile", "sidelobe_db = -20", "sidelobe_db = -20 dB"),
        ("profile", "[beams.left]", "[beams.left"),
        ("profile", 'name = "line"', 'name = "line'),
        ("station", "[mqtt]", "[mqtt]\nprotocol = five"),
        ("station", "format = 1", 'format = 1\non_exit = "safely"\nstrat = "left"'),
    ],
)
def test_direct_safe_works_in_the_middle_of_an_edit(lab, bench, daemon, file, old, new):
    bench.client.select("left")
    bench.broker.stop()
    if daemon == "is gone":
        bench.daemon.stop()
    path = lab.folder / "profile.toml" if file == "profile" else bench.station
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    assert direct(bench.station).returncode == 0 and is_safe(bench)
    assert stored(bench.folder)["beam"] is None


def test_a_running_daemon_is_reached_without_the_profile_or_the_boards(lab, bench):
    (lab.folder / "profile.toml").unlink()
    bench.station.write_text(bench.station.read_text().replace("name = ", "name == "))
    for way in (["--direct"], []):
        bench.client.select("left")
        assert run("safe", "--station", bench.station, *way).returncode == 0 and is_safe(bench)


def test_it_does_not_say_applied_if_it_may_have_missed_the_state_folder(bench):
    bench.client.select("left")
    bench.daemon.stop()
    bench.station.write_text(bench.station.read_text().replace("state_dir", "stat_dir"))
    done = direct(bench.station)
    assert done.returncode == 1 and "another folder" in done.stderr and is_safe(bench)


def test_a_daemon_with_another_state_folder_is_told_by_the_broker(lab, bench):
    bench.client.select("left")
    other = bench.folder / "other.toml"
    other.write_text(re.sub("state_dir = .*", 'state_dir = "other"', bench.station.read_text()))
    assert direct(other).returncode == 0
    assert is_safe(bench) and bench.client.status()["condition"] == "safe"


@pytest.mark.parametrize("gone", ["", "lab1.lock", "lab1.state.json"])
def test_what_is_deleted_comes_back_and_the_beam_stays(bench, folder, gone):
    until(lambda: stored(folder).get("beam") == "left")
    (folder / gone).unlink() if gone else shutil.rmtree(folder)
    until(lambda: stored(folder).get("beam") == "left" and (folder / "lab1.lock").exists())
    until((folder / "lab1.boards.json").exists)
    bench.broker.stop()
    assert "already running" in run("serve", bench.station).stderr and bench.figures("left").met
    assert direct(bench.station).returncode == 0 and is_safe(bench)


def test_a_hold_whose_file_is_overwritten_is_stored_again(bench, folder):
    bench.client.safe(hold=True)
    (folder / "lab1.state.json").write_text('{"format": 1, "beam": "left"}')
    until(lambda: stored(folder).get("held"))


def test_a_folder_that_cannot_be_used_is_reported_and_direct_safe_takes_the_broker(bench, folder):
    until(lambda: stored(folder).get("beam") == "left")
    freeze(bench.daemon.process)
    shutil.rmtree(folder), folder.touch()
    bench.daemon.process.send_signal(signal.SIGCONT)
    until(lambda: "storage" in bench.client.status())
    done = direct(bench.station)
    assert is_safe(bench) and done.returncode == 1 and "a restart may not know" in done.stderr
    folder.unlink()
    until(lambda: "storage" not in bench.client.status() and "beam" in stored(folder))


def test_a_paused_daemon_whose_folder_was_deleted_does_not_undo_a_direct_safe(lab):
    bench = lab.start([SOCKETS[0] | {"timeout_s": 0.1}])
    bench.client.select("left")
    bench.broker.stop()
    freeze(bench.daemon.process)
    bench.boards["all"].unplug(), time.sleep(0.2), bench.boards["all"].plug()
    (bench.folder / "lab1.lock").unlink()
    said = subprocess.run(command("safe", "--direct", "--hold", "--station", bench.station))
    assert said.returncode == 0 and is_safe(bench)
    bench.daemon.process.send_signal(signal.SIGCONT)
    bench.broker.start()
    until(lambda: bench.daemon.log.count("online at") == 2)
    until(lambda: bench.client.status()["condition"] == "safe")
    assert is_safe(bench) and bench.client.status()["held"]


def test_a_station_keeps_its_latest_codebooks_and_leaves_those_of_others(tmp_path):
    def serve(id, azimuth_deg):
        write_profile(tmp_path, beams__left__azimuth_deg=azimuth_deg)
        station = load_station(write_station(tmp_path, id=id))
        station.state_dir.mkdir(exist_ok=True)
        station.cached_codebook_path.touch()
        prune_codebooks(station)
        return station.cached_codebook_path

    shared = serve("other", 0)
    (unlisted := shared.with_name("codebook-of-an-older-release.json")).touch()
    own = [serve("lab1", azimuth_deg) for azimuth_deg in range(7)]
    assert set(shared.parent.glob("codebook-*")) == {shared, unlisted, *own[-4:]}


def test_too_many_boards_are_refused_by_their_number(tmp_path):
    boards = [{"name": f"b{n}", "attenuators": [0]} for n in range(1025)]
    with pytest.raises(beamctl.InputError, match="boards: 1,025 are over the limit of 1,024"):
        load_station(write_station(tmp_path, boards))
