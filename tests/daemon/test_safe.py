"""Promises 10 and 11: nothing holds safe up or undoes it."""

import os
import subprocess
import sys
import threading
import time

import psutil
import pytest

import beamctl
from beamctl import RefusedError
from tests import shims
from tests.rigs import (
    FRONT,
    PENCIL,
    REAR,
    SHIFTERS,
    STEP_ATTENUATORS,
    any_codes,
    intercept,
    is_safe,
    load,
    write_profile,
    write_station,
)
from tests.tools import command, freeze, until

MANY_BEAMS = PENCIL | {"grid": {"azimuth_deg": [-30, 30], "azimuth_step_deg": 0.05}}


@pytest.mark.parametrize("driver", ["minicircuits", "weinschel"])
def test_10_no_channel_opens_after_safe_but_the_one_on_the_wire(lab, driver):
    bench = lab.start([STEP_ATTENUATORS | {"driver": driver, "timeout_s": 20}, SHIFTERS])
    listener, steps, opening = lab.listen(bench), bench.boards["steps"], threading.Event()

    def slowly(line, answer):
        reply = answer(line)
        if min(steps.attenuator_codes) < 63 and not opening.is_set():
            opening.set()
            until(lambda: listener.bodies("response/ping"))
        return reply

    intercept(steps, slowly)
    listener.send("select", {"beam": "left", "id": 1})
    assert opening.wait(20)
    listener.send("safe", {"id": 2}), listener.send("ping", {})
    assert listener.reply("safe", 2)["ok"] and is_safe(bench)
    assert listener.reply("select", 1)["error"]["code"] == "cancelled"
    assert max(sum(code < 63 for code in held.attenuators) for held in steps.history) == 1


@pytest.mark.parametrize("reply", [b"0\r\n", b""], ids=["refuses", "is silent"])
def test_10_one_bad_channel_keeps_no_other_open(lab, reply):
    bench = lab.start([STEP_ATTENUATORS, SHIFTERS])
    bench.client.select("left")
    intercept(bench.boards["steps"], lambda line, ask: reply if b":CHAN:2:" in line else ask(line))
    with pytest.raises(RefusedError, match="steps"):
        bench.client.safe()
    assert [code == 63 for code in bench.codes()[0]] == [True, False, *[True] * 6]


def test_10_a_board_whose_replies_are_lost_still_gets_safe(lab, bench):
    bench.client.select("left")
    bench.daemon.stop()
    bench.boards["rear"].drop(10_000)
    bench.daemon.start()
    assert bench.client.status()["condition"] == "fault" and is_safe(bench)


def test_10_a_hung_board_does_not_delay_the_others(lab):
    bench = lab.start([FRONT, REAR | {"timeout_s": 30}])
    listener, release = lab.listen(bench), threading.Event()
    lab.callback(release.set)
    bench.client.select("left")
    intercept(bench.boards["rear"], lambda line, answer: release.wait() and answer(line))
    for _ in range(70):
        listener.send("steer", {"azimuth_deg": 3})
    listener.send("safe", {"id": 1})
    until(lambda: bench.boards["front"].attenuator_codes == [63] * 4)
    release.set()
    assert listener.reply("safe", 1)["ok"] and is_safe(bench)
    assert not any(reply["ok"] for reply in listener.bodies("response/steer"))


def test_11_safe_is_served_while_a_start_computes_and_outlasts_it(lab, bench):
    bench.client.select("left")
    bench.daemon.stop()
    write_profile(lab.folder, beams__scan=MANY_BEAMS)
    listener = lab.listen(bench)
    daemon = lab.enter_context(subprocess.Popen(command("serve", bench.station)))
    lab.callback(daemon.kill)
    assert bench.client.safe()["verified"] and is_safe(bench)
    assert listener.last("lab1/status") == {"online": False, "starting": True}
    with pytest.raises(beamctl.OfflineError, match="starting"):
        bench.client.select("left")
    daemon.terminate()
    assert daemon.wait(20) == 0
    write_profile(lab.folder)
    bench.daemon.start()
    assert is_safe(bench)


def test_11_safe_is_served_while_the_daemon_stops(lab):
    bench = lab.start([FRONT, REAR | {"timeout_s": 30}])
    listener, busy, release = lab.listen(bench), threading.Event(), threading.Event()
    lab.callback(release.set)
    bench.client.select("left")

    def held_up(line, answer):
        if b"LATCH" in line:
            busy.set(), release.wait()
        return answer(line)

    intercept(bench.boards["rear"], held_up)
    listener.send("select", "right")
    assert busy.wait(20)
    bench.daemon.process.terminate()
    until(lambda: listener.ask("pattern", {}).get("error", {}).get("code") == "cancelled")
    listener.send("safe", {"id": 1})
    until(lambda: bench.boards["front"].attenuator_codes == [63] * 4)
    release.set()
    assert listener.reply("safe", 1)["ok"] and bench.daemon.process.wait(20) == 0
    bench.daemon.start()
    assert is_safe(bench)


def test_11_a_stuck_disk_holds_up_no_switch_and_is_written_later(lab, bench):
    lab.restart(bench, shim=shims.STUCK_DISK)
    bench.client.select("left")
    lab.raise_flag()
    with pytest.raises(RefusedError, match="disk does not respond") as refusal:
        bench.client.safe()
    assert refusal.value.code == "storage" and is_safe(bench)
    assert bench.client.select("right")["verified"] and bench.client.status()["storage"]
    (lab.folder / "flag").unlink()
    until(lambda: "right" in (bench.folder / "lab1.state.json").read_text())
    until(lambda: "storage" not in bench.client.status())


def test_11_a_log_that_nobody_reads_holds_nothing_up(lab, bench):
    bench.daemon.stop()
    listener = lab.listen(bench)
    daemon = lab.enter_context(
        subprocess.Popen(command("serve", bench.station), stderr=subprocess.PIPE)
    )
    lab.callback(daemon.kill)
    until(lambda: listener.last("lab1/status")["online"])
    # A pipe holds 64 KiB.
    for number in range(400):
        listener.send("dance", {"id": number, "steps": "x" * 200})
    listener.reply("dance", 399)
    assert bench.client.select("left")["verified"] and bench.client.safe()["verified"]
    daemon.terminate()
    assert daemon.wait(20) == 0


def test_11_a_stuck_name_server_does_not_keep_the_daemon_from_its_broker(lab, bench):
    lab.restart(bench, shim=shims.STUCK_NAME_SERVER, mqtt={"host": "localhost"})
    bench.client.select("left")
    lab.raise_flag()
    bench.broker.stop(), bench.broker.start()
    assert bench.client.safe()["verified"] and is_safe(bench)


def test_11_the_death_of_the_process_that_computes_costs_one_request(lab, bench):
    listener = lab.listen(bench)
    (worker,) = psutil.Process(bench.daemon.process.pid).children()
    worker.suspend()
    listener.send("steer", {"azimuth_deg": 3, "id": 1})
    assert listener.ask("status", {})["ok"]
    # What is on disk is no longer what is served.
    write_profile(lab.folder, beams__left=None)
    worker.kill()
    assert listener.reply("steer", 1)["error"]["code"] == "internal"
    assert bench.client.steer(3, like="left")["met"]


def test_a_steer_that_is_applied_during_a_reload_outlasts_it(lab, bench):
    listener = lab.listen(bench)
    write_profile(lab.folder, array__failed_elements=[8])
    listener.send("reload", {"id": 1})
    assert bench.client.steer(4)["beam"] == "left@4,0" and not listener.bodies("response/reload")
    assert listener.reply("reload", 1)["beam"] == "left@4,0"
    assert not is_safe(bench) and bench.codes()[0][7] == 63


def test_without_its_broker_the_array_goes_safe_if_the_station_says_so(lab):
    bench = lab.start(safe_after_offline_s=1.5)
    bench.client.select("left")
    time.sleep(2)
    assert not is_safe(bench)
    # A frozen broker closes no connection, so only its silence tells.
    freeze(bench.broker._process)
    until(lambda: is_safe(bench))
    bench.broker.stop(), bench.broker.start()
    assert bench.client.safe() and bench.client.status()["condition"] == "safe"
    assert "no broker for 1.5 s" in bench.daemon.log


def test_a_killed_bench_leaves_no_process_behind(lab):
    script = "import beamctl, sys\nwith beamctl.Bench(sys.argv[1]):\n print(flush=True), input()"
    station = write_station(lab.folder, codebook="codes.json")
    any_codes(load(lab.folder)).save(lab.folder / "codes.json")
    options = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "env": os.environ | {"TMPDIR": str(lab.folder)},
    }
    with subprocess.Popen([sys.executable, "-c", script, station], **options) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert len(children) >= 3 and until(lambda: all(map(has_ended, children)))
