"""Files as the second release wrote them. They must open in every later one, so never edit them."""

import json
import shutil
import signal
import time
from pathlib import Path

import pytest

import beamctl
from tests.rigs import Listener
from tests.tools import ROOT, run

STORED = Path(__file__).with_name("1230fb3")
pytestmark = pytest.mark.filterwarnings("ignore:.*measured at one frequency")


def stored(name):
    return json.loads((STORED / name).read_text())


@pytest.fixture
def copied(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_its_profiles_keep_their_fingerprints():
    expected = stored("fingerprints.json")
    assert {path: beamctl.load_profile(ROOT / path).fingerprint for path in expected} == expected


def test_its_codebook_still_fits_its_calibrated_profile():
    profile = beamctl.load_profile(STORED / "profile.toml")
    beam = beamctl.load_codebook(STORED / "codes.json", profile).beams["ahead"]
    figures = beamctl.evaluate(profile, "ahead", beam.attenuator_codes, beam.phase_codes)
    assert figures.margin_db == pytest.approx(beam.margin_db, abs=0.01)


def test_a_station_comes_back_on_each_of_its_states():
    steered, named = stored("states/steered.json")["steered"]["result"], stored("states/fault.json")
    expected = {
        "steered": ("ahead@10,0", steered["attenuator_codes"], steered["phase_codes"]),
        "raw": (None, [0, 1, 2, 3], [7, 6, 5, 4]),
        "element": (None, [3, 0, 3, 3], [0, 0, 0, 0]),
        "safe": (None, [3, 3, 3, 3], [1, 1, 1, 1]),
        "fault": ("ahead", named["attenuator_codes"], named["phase_codes"]),
    }
    with beamctl.Bench(STORED / "station.toml") as bench:
        for name, found in expected.items():
            bench.client.codes([1] * 4, [1] * 4)
            bench.daemon.stop()
            shutil.copy(STORED / f"states/{name}.json", bench.folder / "stored.state.json")
            bench.daemon.start()
            assert (bench.client.status()["beam"], *bench.codes()) == found
        assert "damaged" not in bench.daemon.log


def test_a_daemon_takes_up_its_whole_state_folder(lab):
    bench = lab.enter_context(beamctl.Bench(STORED / "station.toml"))
    bench.daemon.stop()
    shutil.copytree(STORED / "state", bench.folder, dirs_exist_ok=True)
    # Answers are kept for a minute, so the daemon's clock is set back to theirs.
    *_, answer = map(
        json.loads, (STORED / "state/stored.answers.jsonl").read_text().split("\n")[1:]
    )
    back_s = time.time() - answer["unix"]
    lab.restart(bench, shim=f"import time\nreal = time.time\ntime.time = lambda: real() - {back_s}")
    beam = stored("codes.json")["beams"]["ahead"]
    assert bench.codes() == (beam["attenuator_codes"], beam["phase_codes"])
    events = stored("state/stored.history.json")["events"]
    assert bench.client.history()["events"][: len(events)] == events
    listener = Listener(bench.port)
    lab.callback(listener.close)
    request = {"beam": "ahead", "id": answer["key"].split("'")[1]}
    listener.client.publish("beamctl/stored/request/select", json.dumps(request), 1)
    assert listener.reply("select", request["id"])["duplicate"]
    assert "WARNING the" not in bench.daemon.log and "right place" not in bench.daemon.log


def test_its_safe_phases_are_still_safe():
    with beamctl.Bench(STORED / "surface/station.toml") as bench:
        bench.daemon.stop(signal.SIGKILL)
        path = shutil.copy(STORED / "surface/stored.phases.json", bench.folder)
        written = Path(path).stat().st_mtime_ns
        bench.daemon.start()
        bench.client.safe()
        assert bench.codes()[1] == stored("surface/stored.phases.json")["phase_codes"]
        assert Path(path).stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("words", "output"),
    [(["calibrate"], "again.json"), (["measure", "--beam", "ahead", "--step-deg", 5], "cut.csv")],
)
def test_its_interrupted_measurements_go_on(copied, words, output):
    journal = copied / f"{output}.partial"
    done = run(*words, "station.toml", "-o", output, cwd=copied)
    assert done.returncode == 0 and ", resuming after " in done.stderr
    assert (copied / output).exists() and not journal.exists()
