import json
import subprocess

import pytest

from beamctl.sim.broker import LocalBroker, free_port
from beamctl.sim.process import DaemonProcess
from tests.rigs import FRONT, REAR, SAFE, load, write_station
from tests.tools import command, run, until


def test_the_client_commands_switch_and_report(bench):
    where = "--station", bench.station
    assert "read back" in run("select", "left", *where).stdout and bench.figures("left").met
    state = json.loads(run("status", "--port", bench.port, "--id", "lab1", "--json").stdout)
    assert (state["attenuator_codes"], state["phase_codes"]) == bench.codes()
    assert "left@-7.5,0" in run("steer", -7.5, *where).stdout
    assert run("sequence", "left:0.1", "right:0.1", *where).returncode == 0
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


def test_the_pytest_fixture_runs_the_demo_station(beamctl_bench):
    beamctl_bench.client.select("flat_top")
    assert beamctl_bench.figures("flat_top").met and not beamctl_bench.figures("pencil").met
