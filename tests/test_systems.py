"""The commands with all that only POSIX has taken away, and on a console with an old code page."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import pytest
import serial

from beamctl.errors import InputError
from beamctl.sim.broker import LocalBroker
from beamctl.sim.process import DaemonProcess
from beamctl.storage.atomic import write_atomically
from beamctl.system import LOOK_ALIKES
from beamctl_drivers.errors import LinkError
from beamctl_drivers.links.serial_link import SerialLink
from tests.rigs import PENCIL, SHIFTERS, STEP_ATTENUATORS, load, write_station
from tests.shims import WITHOUT_POSIX
from tests.tools import ROOT, command, run, until

CTRL_BREAK = getattr(signal, "SIGUSR1", None)


@pytest.fixture
def windows(tmp_path, monkeypatch):
    """Holds for every process that the test starts."""
    (folder := tmp_path / "shim").mkdir()
    (folder / "sitecustomize.py").write_text(WITHOUT_POSIX)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    monkeypatch.setenv("PYTHONIOENCODING", "cp437")


def said(*words, status=0):
    done = run(*words, encoding="cp437")
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def test_every_module_imports_and_the_shim_is_felt(windows):
    script = """
import importlib, pkgutil, beamctl, beamctl_drivers
for package in (beamctl, beamctl_drivers):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
assert not beamctl_drivers.system.HAS_PSEUDO_TERMINALS
assert not hasattr(beamctl.system.signal, "SIGHUP")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_demo_runs(windows):
    assert said("demo", "--once").count(": met.") == 2


def test_a_station_is_simulated_on_sockets_served_locked_and_stopped(
    windows, tmp_path, lab, codebook_of
):
    broker, name = lab.enter_context(LocalBroker(tmp_path)), "主波束"
    codebook_of(load(tmp_path, beams={name: PENCIL})).save(tmp_path / "codes.json")
    boards = [STEP_ATTENUATORS | {"port": "COM3"}, SHIFTERS | {"visa": "ASRL12::INSTR"}]
    station = write_station(tmp_path, boards, mqtt={"port": broker.port}, codebook="codes.json")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    simulator = lab.enter_context(subprocess.Popen(command("simulate", station, "--json"), **pipes))
    lab.callback(simulator.kill)
    served = json.loads(simulator.stdout.readline())
    assert all("127.0.0.1" in str(address) for address in served["devices"].values())
    daemon, where = DaemonProcess(served["station"], tmp_path / "log"), served["station"]
    lab.callback(daemon.stop)
    daemon.start()
    assert "\\u4e3b\\u6ce2\\u675f: applied" in said("select", name, "--station", where)
    assert f"process {daemon.process.pid} holds" in said("serve", where, status=1)
    assert "read back" in said("safe", "--direct", "--station", where)
    page = lab.serve_page("panel", "--station", where, "--http-port", 0)[1]
    with httpx.Client(base_url=page, trust_env=False, timeout=30) as http:
        until(lambda: http.get("api/state").json()["online"])
        assert http.post("api/codes", json={"element": 2}).json()["verified"]
    assert "element 2 alone" in said("history", "--station", where)
    daemon.stop(signal.SIGKILL)
    daemon.start()
    assert daemon.stop(CTRL_BREAK) == 0 and "stopped" in daemon.log
    assert "No daemon is running" in said("doctor", where)
    simulator.send_signal(CTRL_BREAK)
    assert simulator.wait(20) == 0 and not Path(where).exists()


def test_a_calibration_runs(windows, tmp_path):
    folder = shutil.copytree(ROOT / "examples/calibration", tmp_path / "example")
    said("calibrate", folder / "station.toml", "-o", folder / "calibration.json")
    assert json.loads((folder / "calibration.json").read_bytes())["passed"]


def test_a_beam_is_tried_and_measured(windows, tmp_path, codebook_of):
    profile = load(tmp_path, tolerance={"gain_db": 0.1, "phase_deg": 1.0})
    codebook_of(profile).save(codes := tmp_path / "codes.json")
    tried = said("--log-level", "info", "tolerance", profile.path, codes, "--trials", 50, "--json")
    assert json.loads(tried)["gain_db"] == 0.1
    devices = {
        "instrument": {"driver": "keysight-pna", "distance_m": 100},
        "positioner": {"driver": "rotctld"},
    }
    station = write_station(tmp_path, codebook="codes.json", simulated=True, **devices)
    said("measure", station, "--beam", "left", "-o", tmp_path / "cut.csv")
    assert (tmp_path / "cut.png").exists()


def test_signs_that_a_code_page_lacks_are_spelt_out():
    spelt = "−20 dB ±3°, σ, grün".encode("ascii", LOOK_ALIKES)
    assert spelt == b"-20 dB +-3 deg, sigma, gr\\xfcn"


def test_a_file_that_another_program_has_open_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    (path := tmp_path / "state.json").write_text("old")
    closed, replace = threading.Event(), os.replace

    def as_on_windows(*paths):
        if not closed.is_set():
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(InputError, match="Access is denied"):
        write_atomically(path, "new")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
    monkeypatch.setattr("time.sleep", lambda _: closed.set())
    write_atomically(path, "new")
    assert path.read_text() == "new"


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "no such"),
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "another program holds"),
    ],
)
def test_the_errors_of_a_com_port_are_explained(error, cause, monkeypatch):
    def as_in_serialwin32(port):
        raise serial.SerialException(f"could not open port {port.portstr!r}: {error}")

    monkeypatch.setattr(serial.Serial, "open", as_in_serialwin32)
    with pytest.raises(LinkError, match=cause):
        SerialLink("COM12", 9600).open()
