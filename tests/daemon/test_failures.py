"""Promise 17: no part of the daemon fails alone and in silence."""

import contextlib
import json
import resource
import signal
import time

import psutil
import pytest

import beamctl
from tests import shims
from tests.rigs import is_safe
from tests.tools import run, until

THREADS = {
    *("MainThread", "timer", "board front", "board rear", "disk", "safe requests"),
    *("session", "broker", "to the worker", "worker", "history", "log"),
}
NAMES_ON_SIGUSR2 = """
import json, signal, threading
def tell(*_): print("THREADS", json.dumps([t.name for t in threading.enumerate()]), flush=True)
signal.signal(signal.SIGUSR2, tell)
"""
QUICK_WATCH = """
import sys
if "serve" in sys.orig_argv:
    from beamctl.daemon import computations, lifecycle
    computations._IDLE_S = lifecycle._HUNG_S = 2
"""


def workers(bench):
    return psutil.Process(bench.daemon.process.pid).children()


def assert_ended_safe(lab, bench):
    assert bench.daemon.process.wait(40) == 1 and is_safe(bench)
    assert "has failed, and sent the boards safe" in bench.daemon.log
    assert lab.listen(bench).last("lab1/status") == {"online": False}
    lab.restart(bench)
    assert is_safe(bench)


def test_the_list_of_threads_is_whole(lab, bench):
    lab.restart(bench, shim=NAMES_ON_SIGUSR2)
    bench.client.steer(3)
    bench.daemon.process.send_signal(signal.SIGUSR2)
    line = until(lambda: bench.daemon.log.partition("THREADS ")[2])
    assert set(json.loads(line.split("\n")[0])) == THREADS


@pytest.mark.parametrize("name", sorted(THREADS))
def test_after_an_exception_in_a_thread_the_daemon_is_whole_or_the_array_safe(lab, bench, name):
    lab.restart(bench, shim=shims.RAISING_THREAD.format(name=name))
    bench.client.select("left")
    lab.raise_flag()
    with beamctl.Client.from_station(bench.station, timeout_s=2) as client:

        def has_raised():
            with contextlib.suppress(beamctl.BeamctlError):
                client.steer(4), client.steer(90.5), client.select("left")
            return (lab.folder / "flag.raised").exists()

        until(has_raised)
        time.sleep(0.5)

        def is_served():
            with contextlib.suppress(beamctl.BeamctlError):
                return client.steer(7) and client.select("right")

        until(lambda: bench.daemon.process.poll() is not None or is_served())
    if bench.daemon.process.poll() is not None:
        return assert_ended_safe(lab, bench)
    assert bench.figures("right").met
    assert run("safe", "--direct", "--station", bench.station).returncode == 0 and is_safe(bench)
    bench.daemon.stop()
    assert "planted" in bench.daemon.log and "stopped" in bench.daemon.log
    assert "right" in (bench.folder / "lab1.history.json").read_text()
    return None


@pytest.mark.parametrize(
    ("method", "act"),
    [
        ("control.controller.Controller.handle", "fail"),
        ("control.controller.Controller.handle", "hang"),
        ("runtime.safe_requests.SafeRequestWatcher._look", "fail"),
        ("runtime.state_files.StateFiles.check", "fail"),
        ("daemon.echo.Echo.look", "fail"),
    ],
)
def test_what_cannot_be_replaced_sends_the_boards_safe_and_ends_the_daemon(lab, bench, method, act):
    lab.restart(bench, shim=shims.before_method(method, act) + QUICK_WATCH)
    bench.client.select("left")
    lab.raise_flag()
    until(lambda: is_safe(bench))
    (lab.folder / "flag").unlink()
    assert_ended_safe(lab, bench)


def test_a_controller_that_raises_answers_the_request_and_keeps_a_hold(lab, bench):
    bench.client.safe(hold=True)
    lab.restart(bench, shim=shims.before_method("control.scheduler.Scheduler.accept", "fail"))
    lab.raise_flag()
    assert lab.listen(bench).ask("status", {})["error"]["code"] == "internal"
    assert_ended_safe(lab, bench)
    assert bench.client.status()["held"]


def test_a_worker_that_hangs_is_replaced_and_later_requests_are_served(lab, bench):
    lab.restart(bench, shim=QUICK_WATCH)
    bench.client.steer(2)
    (worker,), listener = workers(bench), lab.listen(bench)
    worker.suspend()
    listener.send("steer", {"azimuth_deg": 5, "id": 1})
    assert bench.client.select("right")["verified"]
    assert "has hung" in listener.reply("steer", 1)["error"]["message"]
    until(lambda: not worker.is_running())
    assert bench.client.steer(5)["verified"]


def test_a_daemon_whose_worker_never_lives_sends_the_boards_safe_and_exits(lab, bench):
    bench.client.select("left")
    dying = "import os, sys\nif 'beamctl.daemon.worker' in sys.orig_argv: os._exit(9)"
    with pytest.raises(beamctl.BeamctlError, match=r"(?s)Trying again.*has died"):
        lab.restart(bench, shim=dying)
    assert is_safe(bench)


def test_safe_is_heard_and_stored_again_after_a_time_without_file_descriptors(lab, bench):
    bench.client.select("left")
    pid = bench.daemon.process.pid
    usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, usual[1]))
    with contextlib.suppress(beamctl.RefusedError):
        bench.client.steer(3)
    bench.broker.stop()
    until(lambda: "Too many open files" in bench.daemon.log.partition("Lost the broker")[2])
    resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
    bench.broker.start()
    assert bench.client.safe()["verified"] and is_safe(bench)
    assert json.loads((bench.folder / "lab1.state.json").read_text())["beam"] is None
