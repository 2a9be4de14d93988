import json
import os
import re
import signal
import subprocess
import tomllib

import numpy as np
import pytest
import tomli_w

import beamctl
from beamctl.design.evaluation import judged
from beamctl.measurement.probe import ProbePlan
from beamctl.sim.broker import free_port
from beamctl.sim.hardware import SimulatedHardware, Twins
from beamctl.station.station import load_station
from tests.rigs import changed, write_profile, write_station
from tests.shims import READ_ONLY_STATE
from tests.tools import ROOT, command, run, until

HIDDEN = tomllib.loads((ROOT / "examples/calibration/station.toml").read_text())
PROBE = {"driver": "nanovna", "simulated": True, "azimuth_deg": 10, "distance_m": 2}
METER = {"instrument__driver": "power-meter", "instrument__second_azimuth_deg": 25}


def small(folder, **changes):
    write_profile(folder, attenuator={"bits": 3, "step_db": 3}, phase_shifter__bits=3)
    tables = {
        "instrument": PROBE,
        "simulation": HIDDEN["simulation"],
        "mqtt": {"port": free_port()},
    }
    return write_station(folder, **changed(tables, changes))


def served(lab, station, **options):
    hardware = lab.enter_context(SimulatedHardware(load_station(station), lab.folder, **options))
    hardware.write_station(lab.folder / "served.toml")
    return hardware, ("calibrate", lab.folder / "served.toml", "-o", lab.folder / "cal.json")


def error_db(folder, true):
    """Of every weight that the calibration gives, but for one common factor."""
    tables = [
        [np.array(part["real"]) + 1j * np.array(part["imaginary"]) for part in element.values()]
        for element in json.loads((folder / "cal.json").read_text())["elements"]
    ]
    found = np.array([np.outer(*pair) for pair in tables])
    actual = true.attenuator[:, :, None] * true.phase_shifter[:, None]
    found *= np.vdot(found, actual) / np.vdot(found, found)
    return 20 * np.log10(np.linalg.norm(found - actual) / np.linalg.norm(actual))


def test_a_probes_distance_in_millimetres_is_doubted(tmp_path):
    ProbePlan(load_station(small(tmp_path))).check_distance()
    with pytest.warns(beamctl.BeamctlWarning, match="distance_m: is 2000 m from an array that"):
        ProbePlan(load_station(small(tmp_path, instrument__distance_m=2000))).check_distance()


@pytest.mark.parametrize("changes", [{}, METER], ids=["analyser", "power meter"])
def test_a_flawed_array_meets_its_masks_only_after_calibration(tmp_path, changes, codebook_of):
    station = tmp_path / "station.toml"
    station.write_text(tomli_w.dumps(changed(HIDDEN, changes | {"mqtt": {"port": free_port()}})))
    report = json.loads(run("calibrate", station, "-o", tmp_path / "cal.json", "--json").stdout)
    assert report["passed"] and report["phase_direction_measured"]
    nominal = beamctl.load_profile("cylinder9-parts")
    assert report["phase_direction"] != nominal.file.phase_shifter.direction
    text = nominal.path.read_text().replace("[array]", '[array]\ncalibration = "cal.json"')
    (tmp_path / "profile.toml").write_text(text)
    true = Twins(load_station(station)).array.model
    for profile in (nominal, beamctl.load_profile(tmp_path / "profile.toml")):
        for name, beam in codebook_of(profile).beams.items():
            weights = true.parts.weights(beam.attenuator_codes, beam.phase_codes)
            figures = judged(true, profile.masks[name], weights)
            assert (figures.met and figures.margin_db >= 0.5) == (profile is not nominal), figures


@pytest.mark.parametrize(
    "driver", ["nanovna", "keysight-pna", "keysight-ena", "rs-znb", "power-meter"]
)
def test_each_instrument_finds_the_gains_and_a_dead_element_over_real_links(lab, driver):
    link = {"port": "/dev/none"} if driver == "nanovna" else {"visa": "TCPIP::x::5025::SOCKET"}
    station = small(
        lab.folder,
        instrument={"driver": driver, "distance_m": 2} | link,
        simulation__dead_elements=[3],
        simulation__opposite_direction=driver != "power-meter",
    )
    hardware, words = served(lab, station)
    done = run(*words)
    assert done.returncode == 0 and "elements: 3." in done.stdout and "100%" in done.stderr
    assert ("NOT measured" in done.stdout) == (driver == "power-meter")
    assert error_db(lab.folder, hardware.array.model.parts) < -35
    assert hardware.array.codes()[0] == [7] * 8
    calibrated = write_profile(
        lab.folder, attenuator__bits=3, phase_shifter__bits=3, array__calibration="cal.json"
    )
    assert beamctl.load_profile(calibrated).array.failed == (2,)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_calibration_resumes(lab, number):
    hardware, words = served(lab, small(lab.folder, instrument__settle_s=0.005))
    partial = lab.folder / "cal.json.partial"
    with subprocess.Popen(command(*words)) as first:
        until(lambda: partial.exists() and partial.read_text().count("\n") > 50)
        first.send_signal(number)
    assert number == signal.SIGKILL or hardware.array.codes()[0] == [7] * 8
    vouched_for = partial.read_text().rpartition("reference")[0]
    taken, scans = len(re.findall(r'\n\["\d+:', vouched_for)), []
    partial.write_text(partial.read_text() + '["torn')
    answer = hardware.instrument.answer
    hardware.instrument.answer = lambda line: scans.append(b"scan" in line) or answer(line)
    report = json.loads(run(*words, "--json").stdout)
    assert taken >= 32 and 1 < sum(scans) / (report["readings"] - taken) < 1.1
    assert not partial.exists()
    assert error_db(lab.folder, hardware.array.model.parts) < -35


def test_a_calibration_that_fails_its_check_replaces_nothing(tmp_path):
    (tmp_path / "cal.json").write_text("the good one")
    done = run("calibrate", small(tmp_path, simulation__noise_db=-10), "-o", tmp_path / "cal.json")
    assert done.returncode == 1 and "FAILED" in done.stdout
    assert (tmp_path / "cal.json").read_text() == "the good one"


def test_a_lost_instrument_leaves_the_array_safe(lab):
    hardware, words = served(lab, small(lab.folder, instrument__settle_s=0.005))
    with subprocess.Popen(command(*words), stderr=subprocess.PIPE, text=True) as calibration:
        until(lambda: hardware.array.codes()[0] != [7] * 8)
        hardware.instrument.unplug()
        assert "instrument" in calibration.stderr.read()
    assert calibration.returncode == 1 and hardware.array.codes()[0] == [7] * 8


def test_a_running_daemon_is_left_alone(lab):
    bench = lab.start(instrument=PROBE)
    bench.client.select("left")
    done = run("calibrate", bench.station, "-o", lab.folder / "cal.json")
    assert done.returncode == 1 and "already running" in done.stderr and bench.figures("left").met


def test_a_calibration_of_another_array_is_refused(tmp_path):
    assert run("calibrate", small(tmp_path), "-o", tmp_path / "cal.json").returncode == 0
    for changes, cause in (
        ({}, "the profile's 64 codes"),
        ({"array__frequency_hz": 2e9}, "at 3 GHz"),
    ):
        profile = write_profile(tmp_path, array__calibration="cal.json", **changes)
        with pytest.raises(beamctl.InputError, match=cause):
            beamctl.synthesize(beamctl.load_profile(profile))


def test_a_calibration_that_cannot_store_safe_takes_no_reading(lab):
    hardware, words = served(lab, small(lab.folder))
    # Neither written nor cleared, though a restart might still find a beam in it.
    (lab.folder / "lab1.state.json").write_text('{"format": 1, "beam": "left"}')
    (lab.folder / "sitecustomize.py").write_text(READ_ONLY_STATE)
    (lab.folder / "flag").touch()
    shim = {"PYTHONPATH": str(lab.folder), "FLAG": str(lab.folder / "flag")}
    done = run(*words, env=os.environ | shim)
    assert done.returncode == 1 and "a restart may not know" in done.stderr
    assert len(hardware.boards["front"].history) == 1


def test_a_direct_safe_stops_a_calibration(lab):
    hardware, words = served(lab, small(lab.folder, instrument__settle_s=0.02))
    with subprocess.Popen(command(*words), stderr=subprocess.PIPE, text=True) as calibration:
        until(lambda: hardware.array.codes()[0] != [7] * 8)
        assert run("safe", "--direct", "--station", words[1]).returncode == 0
        assert hardware.array.codes()[0] == [7] * 8
        assert "--direct" in calibration.stderr.read()
    assert calibration.returncode == 1 and hardware.array.codes()[0] == [7] * 8
