"""Phase-only and amplitude-only arrays, from the daemon's start to safe."""

import json
import signal

import numpy as np
import pytest

import beamctl
from beamctl.sim.hardware import SimulatedHardware
from beamctl.station.station import load_station
from tests.rigs import write_profile, write_station
from tests.tools import run, until

ELEMENTS = list(range(1, 33))
HALVES = {"front": ELEMENTS[::2], "rear": ELEMENTS[:0:-2]}
PENCIL = {"kind": "pencil", "sidelobes_from_deg": 6, "sidelobe_db": -10}


def phase_only(folder):
    beams = {"left": PENCIL | {"azimuth_deg": -20}, "ahead": PENCIL}
    write_profile(
        folder, attenuator=None, phase_shifter__bits=3, array__geometry__columns=32, beams=beams
    )
    return [{"name": name, "phase_shifters": share} for name, share in HALVES.items()]


def peak_db(phase_codes):
    """Of a half-wave line of isotropic elements, under all of them in phase."""
    weights = np.exp(-2j * np.pi * np.array(phase_codes) / 8)
    return 20 * np.log10(np.abs(np.fft.fft(weights, 4096)).max() / len(weights))


def test_a_cell_of_three_states_is_never_given_a_fourth_code(lab):
    boards = phase_only(lab.folder)
    (lab.folder / "cell.csv").write_text("code,phase_deg\n0,0\n1,-115\n2,-235")
    cell = {"bits": 2, "states": 3, "measured": "cell.csv"}
    beams = {"left": {"kind": "pencil", "azimuth_deg": -20}}
    write_profile(
        lab.folder, attenuator=None, phase_shifter=cell, array__geometry__columns=32, beams=beams
    )
    bench = lab.start(boards)
    bench.client.select("left")
    bench.client.steer(25, quick=True)
    with pytest.raises(beamctl.RefusedError, match="codes run from 0 to 2"):
        bench.client.codes(phase_codes=[3] * 32)
    bench.client.safe()
    given = [codes.phases for board in bench.boards.values() for codes in board.history]
    assert set(np.ravel(given)) == {0, 1, 2}


def test_without_attenuators_safe_is_the_lowest_peak_and_says_that_it_is_not_quiet(lab):
    bench = lab.start(phase_only(lab.folder))
    client, (nothing, scattered) = bench.client, bench.codes()
    # No phases can bring the peak under 1/√32, which is −15.05 dB.
    assert nothing == [] and peak_db(scattered) < -12.5
    expected = {"condition": "safe", "safe_is_quiet": False, "attenuator_codes": []}
    assert (expected | {"phase_codes": scattered}).items() <= client.status().items()
    assert client.select("left")["verified"] and bench.figures("left").met
    assert client.steer(25)["met"] and peak_db(steered := bench.codes()[1]) > -1.5
    lab.restart(bench, kill=True)
    assert client.status()["beam"] == "left@25,0" and bench.codes()[1] == steered
    with pytest.raises(beamctl.RefusedError, match="no attenuators"):
        client.codes(element=1)
    with pytest.raises(beamctl.RefusedError, match="no attenuators"):
        client.codes([0] * 32, [0] * 32)
    client.codes(phase_codes=[1] * 32)
    assert client.safe()["safe_is_quiet"] is False and bench.codes()[1] == scattered

    # A board that resets forms half of a broadside beam.
    bench.boards["rear"].reset()
    until(lambda: bench.codes()[1] == scattered)
    client.select("ahead")
    bench.boards["rear"].unplug()
    until(lambda: bench.codes()[1][::2] == scattered[::2])
    bench.boards["rear"].plug()
    until(lambda: client.status()["beam"] == "ahead")

    bench.daemon.stop(signal.SIGKILL)
    done = run("safe", "--direct", "--station", bench.station)
    assert "not quiet" in done.stderr and bench.codes()[1] == scattered
    seen = len(bench.boards["front"].history)
    bench.daemon.start()
    assert len(set([*bench.boards["front"].history][seen - 1 :])) == 1
    assert "not quiet" in run("status", "--station", bench.station).stdout


def test_direct_safe_scatters_before_any_daemon_has_run_and_loads_no_numpy(lab, monkeypatch):
    station = write_station(lab.folder, phase_only(lab.folder))
    with SimulatedHardware(load_station(station), lab.folder) as hardware:
        hardware.write_station(served := lab.folder / "served.toml")
        (lab.folder / "lab1.phases.json").write_text(json.dumps({"format": 1, "phase_codes": 3}))
        (lab.folder / "sitecustomize.py").write_text("import sys; sys.modules['numpy'] = None")
        monkeypatch.setenv("PYTHONPATH", str(lab.folder))
        assert run("safe", "--direct", "--station", served).returncode == 0
        # Random phases peak near √(ln N / N), which is −9.7 dB.
        assert peak_db(hardware.array.codes()[1]) < -7


def test_without_phase_shifters_all_but_steering_is_as_usual(lab):
    beam = PENCIL | {"sidelobes_from_deg": 24, "sidelobe_db": -25}
    write_profile(lab.folder, phase_shifter=None, beams={"ahead": beam})
    bench = lab.start([{"name": "steps", "driver": "minicircuits", "attenuators": ELEMENTS[:8]}])
    client = bench.client
    client.select("ahead")
    assert bench.figures("ahead").met and client.status()["phase_codes"] == []
    assert max(client.pattern()["cuts"][0]["level_db"]) == pytest.approx(0, abs=0.1)
    assert not client.steer(30)["met"]
    lab.restart(bench, kill=True)
    assert client.status()["beam"] == "ahead@30,0"
    client.codes(element=8)
    assert bench.codes() == ([63] * 7 + [0], [])
    assert "safe_is_quiet" not in client.safe() and bench.codes() == ([63] * 8, [])
