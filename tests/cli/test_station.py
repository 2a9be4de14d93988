import json
import subprocess

import pytest
import serial
from serial.tools.list_ports_common import ListPortInfo

import beamctl
from beamctl.doctor import ports
from beamctl.sim.broker import LocalBroker, free_port
from beamctl.sim.faults import obey
from beamctl.sim.hardware import Twins
from beamctl.sim.process import DaemonProcess
from beamctl.station.station import load_station
from beamctl_drivers.boards.board import Codes
from tests.rigs import DOUBTFUL, FRONT, REAR, SAFE, intercept, load, write_profile, write_station
from tests.tools import command, run, until


def test_the_client_commands_switch_and_report(bench):
    where = "--station", bench.station
    assert "read back" in run("select", "left", *where).stdout and bench.figures("left").met
    state = json.loads(run("status", "--port", bench.port, "--id", "lab1", "--json").stdout)
    assert (state["attenuator_codes"], state["phase_codes"]) == bench.codes()
    assert "left@-7.5,0" in run("steer", -7.5, *where).stdout
    assert run("sequence", "left:0.5", "right:0.5", *where).returncode == 0
    until(lambda: bench.figures("right").met)
    assert run("reload", *where).returncode == 0
    refused = run("select", "lfet", *where)
    assert refused.returncode == 1 and 'Did you mean "left"' in refused.stderr
    assert run("safe", *where).returncode == 0 and bench.codes()[0] == SAFE


def test_status_believes_only_a_live_daemon(lab, bench):
    ghost = lab.listen(bench).client.publish("beamctl/ghost/status", '{"online": true}', 1, True)
    ghost.wait_for_publish()
    arrays = json.loads(run("status", "--all", "--port", bench.port, "--json").stdout)
    assert {name: array["online"] for name, array in arrays.items()} == {
        "ghost": False,
        "lab1": True,
    }
    bench.daemon.stop()
    done = run("status", "--station", bench.station)
    assert done.returncode == 1 and "No daemon" in done.stderr


def test_doctor_passes_a_sound_station_and_changes_no_code(bench):
    bench.client.select("left")
    assert "says the daemon" in run("doctor", bench.station).stdout
    bench.daemon.stop()
    done = run("doctor", bench.station)
    assert done.returncode == 0 and "beamctl,simulated" in done.stdout and bench.figures("left").met


def test_doctor_names_each_fault_and_its_mend(tmp_path):
    boards = [FRONT | {"port": str(tmp_path / "gone")}, REAR]
    station = write_station(tmp_path, boards, mqtt={"port": free_port()}, codebook="none.json")
    done = run("doctor", station, "--json")
    faults = {
        f["subject"]: f["text"]
        for f in json.loads(done.stdout)["findings"]
        if f["verdict"] == "fault"
    }
    assert done.returncode == 1 and list(faults) == ["codebook", "broker", 'board "front"']
    assert "Is it plugged in?" in faults['board "front"']
    assert run("doctor", tmp_path / "none.toml").returncode == 2


def test_doubts_about_the_files_reach_someone_who_only_operates(lab):
    write_profile(lab.folder, **DOUBTFUL)
    with pytest.warns(beamctl.BeamctlWarning):
        bench = lab.start()
    (warning,) = bench.client.info()["warnings"]
    assert "x-y plane" in warning and warning in run("status", "--station", bench.station).stdout
    findings = json.loads(run("doctor", bench.station, "--json").stdout)["findings"]
    assert [f["verdict"] for f in findings if f["text"].endswith(warning)] == ["warning"]
    # Release 0.1.0 kept none in its codebooks.
    (cached,) = bench.folder.glob("codebook-*.json")
    codebook = json.loads(cached.read_bytes())
    del codebook["warnings"]
    cached.write_text(json.dumps(codebook))
    lab.restart(bench)
    assert lab.listen(bench).last("/info")["warnings"] == [warning]


def test_ports_are_listed_by_their_stable_names_and_none_is_opened(tmp_path, monkeypatch):
    def adapter(device, vid, serial_number, location, *links):
        info = ListPortInfo(device, skip_link_detection=True)
        info.vid, info.pid, info.serial_number, info.location = vid, 0x6001, serial_number, location
        for link in links:
            (tmp_path / link).parent.mkdir(exist_ok=True)
            (tmp_path / link).symlink_to(device)
        return info

    usb = [str(tmp_path / f"ttyUSB{n}") for n in range(3)]
    found = [
        adapter(usb[0], 0x0403, "A50285BI", "1-1", "by-id/ftdi", "by-path/1"),
        # Two clones with one serial number. Their by-id name goes to whichever came last.
        adapter(usb[1], 0x10C4, "0001", "1-2", "by-path/2"),
        adapter(usb[2], 0x10C4, "0001", "1-3", "by-id/clone", "by-path/3"),
        adapter("COM12", 0x2341, "7573", "1-4"),
        adapter("COM1", None, None, None),
    ]
    monkeypatch.setattr(ports, "comports", lambda: found)
    for name in ("id", "path"):
        monkeypatch.setattr(ports, f"BY_{name.upper()}", tmp_path / f"by-{name}")
    monkeypatch.setattr("serial.Serial.open", pytest.fail)
    boards = [FRONT | {"port": str(tmp_path / "by-id/ftdi")}, REAR | {"port": "com12"}]
    listed = {port.port: port for port in ports.serial_ports(write_station(tmp_path, boards))}
    assert [(listed[i.device].stable_name, listed[i.device].board) for i in found] == [
        (str(tmp_path / "by-id/ftdi"), "front"),
        (str(tmp_path / "by-path/2"), None),
        (str(tmp_path / "by-path/3"), None),
        ("hwgrep://SER=7573( |$)", "rear"),
        (None, None),
    ]
    assert (listed[usb[0]].usb_id, listed["COM1"].usb_id) == ("0403:6001", None)
    for info in found:
        info.apply_usb_info()
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda *_: found)
    assert serial.serial_for_url(listed["COM12"].stable_name, do_not_open=True).port == "COM12"
    assert json.loads(run("doctor", "--ports", "--json").stdout)["ok"]


def test_the_debug_log_shows_every_byte_and_no_secret(lab, bench):
    bench.daemon.stop()
    (secret := lab.folder / "secret").write_text("correct-horse")
    bench.rewrite_station({"username": "lab1", "password_file": str(secret)})
    lines = []
    intercept(bench.boards["rear"], lambda line, answer: lines.append(line) or answer(line))
    for words in (("--log-level", "debug", "doctor"), ("doctor", "--log-level", "DEBUG")):
        lines.clear()
        done = run(*words, bench.station)
        assert len(lines) >= 3 and all(line.decode().strip() in done.stderr for line in lines)
        assert "beamctl,simulated" in done.stderr
        assert "correct-horse" not in done.stdout + done.stderr
    assert not run("doctor", bench.station).stderr


@pytest.mark.parametrize("serves_copy", [True, False])
def test_simulate_serves_a_stations_boards_and_takes_faults(
    tmp_path, lab, serves_copy, codebook_of
):
    broker = lab.enter_context(LocalBroker(tmp_path))
    visa = f"TCPIP::127.0.0.1::{free_port()}::SOCKET"
    boards = [FRONT | {"port": str(tmp_path / "front")}, REAR | {"visa": visa}]
    station = write_station(tmp_path, boards, mqtt={"port": broker.port}, codebook="codes.json")
    codebook_of(load(tmp_path)).save(tmp_path / "codes.json")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    simulator = lab.enter_context(subprocess.Popen(command("simulate", station, "--json"), **pipes))
    lab.callback(simulator.terminate)
    copy = json.loads(simulator.stdout.readline())["station"]
    daemon = DaemonProcess(copy if serves_copy else station, tmp_path / "log")
    lab.callback(daemon.stop)
    daemon.start()

    def tell(line):
        simulator.stdin.write(f"{line}\n")
        return simulator.stdout.readline().strip()

    assert run("select", "left", "--station", station).returncode == 0
    assert tell("drop rear many").startswith("error") and tell("unplug rear") == "ok"
    assert 'board "rear"' in run("select", "right", "--station", station).stderr
    assert tell("codes front").startswith("attenuators [63, 63, 63, 63]")


def test_a_simulated_source_is_moved_and_switched_by_a_typed_line(tmp_path):
    sources = {"other": {"azimuth_deg": 30, "level_db": 20, "on": False}}
    twins = Twins(load_station(write_station(tmp_path, simulation={"sources": sources})))
    twins.array.read_back = Codes((0,) * 8, (0,) * 8)
    ahead = abs(twins.array.at_probe())
    # Eight elements at half a wavelength have a null at 30°.
    for line, share in (("other on", 1), ("source off", 0), ("other 0°", 10)):
        assert obey(f"source {line}", twins) == "ok"
        assert abs(twins.array.at_probe()) / ahead == pytest.approx(share, abs=0.01)
    for line in ("source third on", "source other nan", "source other"):
        with pytest.raises(beamctl.InputError):
            obey(line, twins)


def test_the_pytest_fixture_runs_the_demo_station(beamctl_bench):
    beamctl_bench.client.select("flat_top")
    assert beamctl_bench.figures("flat_top").met and not beamctl_bench.figures("pencil").met
