"""Promise 19: no switch is applied after its client has given up, or after a later safe."""

import asyncio
import contextlib
import signal
import subprocess
import threading
import time

import pytest

import beamctl
from tests import shims
from tests.relay import Relay
from tests.rigs import FRONT, REAR, is_safe
from tests.tools import command, freeze, run, until

# What a daemon from before the stamp and the hold does with them.
OLD_DAEMON = """
from beamctl.protocol import requests, stamp
stamp.take_stamp = lambda body: None
requests.Safe.of = lambda body: requests.Safe()
"""


@contextlib.contextmanager
def paused(bench):
    freeze(bench.daemon.process)
    try:
        yield
    finally:
        bench.daemon.process.send_signal(signal.SIGCONT)


def switches(bench):
    """Once the daemon has read all that was sent."""
    bench.client.stop()
    return bench.client.history()["counters"]["switches"]


@pytest.mark.parametrize("knows_the_clock", [False, True])
@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_select_that_timed_out_is_never_applied(lab, bench, knows_the_clock, step_s):
    lab.raise_flag()
    lab.restart(bench, shim=shims.STEPPED_CLOCK.format(step_s=step_s))
    with beamctl.Client.from_station(bench.station, timeout_s=1) as client:
        if knows_the_clock:
            client.stop()
        with paused(bench), pytest.raises(beamctl.OfflineError):
            client.select("left")
        assert switches(bench) == 0 and is_safe(bench)
        assert client.select("left")["verified"]


async def test_a_cancelled_select_is_never_applied(bench):
    async with beamctl.AsyncClient.from_station(bench.station) as client:
        await client.stop()
        with paused(bench), pytest.raises(TimeoutError):
            await asyncio.wait_for(client.select("left"), 1)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(client.select("left", at=time.time() + 1.5), 0.5)
        await asyncio.sleep(1.5)
    assert switches(bench) == 0 and is_safe(bench)


def test_ctrl_c_withdraws_a_timed_select(lab, bench):
    listener = lab.listen(bench)
    words = "select", "left", "--at", time.time() + 600, "--station", bench.station
    with subprocess.Popen(command(*words)) as select:
        until(lambda: any(body["clock"][0] for body in listener.bodies("request/select")))
        select.send_signal(signal.SIGINT)
    assert listener.last("response/select")["error"]["code"] == "expired"


def test_a_switch_that_outlasts_its_client_is_undone(lab):
    bench = lab.start([FRONT, REAR | {"timeout_s": 5}])
    bench.client.select("left")
    with beamctl.Client.from_station(bench.station, timeout_s=0.5) as client:
        client.stop()
        bench.boards["rear"].delay(1)
        with pytest.raises(beamctl.OfflineError):
            client.select("right")
    bench.client.stop()
    assert bench.client.status()["beam"] == "left" and bench.figures("left").met


@pytest.mark.parametrize("knows_the_clock", [False, True])
def test_a_select_that_the_network_holds_up_does_not_undo_anothers_safe(
    lab, bench, knows_the_clock
):
    is_held, may_pass = threading.Event(), threading.Event()

    def holds_up(packet, to_broker):
        if b"request/select" in packet:
            is_held.set()
            may_pass.wait(20)
        return True

    def operator():
        is_held.wait(20), time.sleep(0.3), bench.client.safe(), may_pass.set()

    relay = lab.enter_context(Relay(bench.port, holds_up))
    threading.Thread(target=operator).start()
    with beamctl.Client("lab1", "127.0.0.1", relay.port) as client:
        if knows_the_clock:
            client.stop()
        with pytest.raises(beamctl.RefusedError, match="later safe"):
            client.select("left")
        assert is_safe(bench) and client.select("left")["verified"]


def test_plain_selects_that_wait_at_the_broker_do_not_undo_a_direct_safe(lab, bench):
    may_pass = threading.Event()
    relay = Relay(
        bench.port, lambda packet, _: b"request/select" not in packet or may_pass.wait(20)
    )
    lab.restart(bench, mqtt={"port": lab.enter_context(relay).port})
    bench.client.steer(3)
    listener = lab.listen(bench)
    with paused(bench):
        for id in range(5):
            listener.send("select", {"beam": "left", "id": id})
        safe = subprocess.Popen(command("safe", "--direct", "--station", bench.station))
        until(lambda: list(bench.folder.glob("*.safe-*")))
    until(lambda: is_safe(bench))
    may_pass.set()
    assert safe.wait() == 0
    assert [listener.reply("select", id)["error"]["code"] for id in range(5)] == ["cancelled"] * 5
    assert is_safe(bench) and listener.ask("select", "left")["ok"]


def test_a_daemon_that_stood_still_reads_a_later_safe_before_it_switches(lab, bench):
    listener = lab.listen(bench)
    with paused(bench):
        listener.send("select", {"beam": "left", "id": 1})
        for _ in range(15):
            listener.send("history", {})
        listener.send("safe", "")
        time.sleep(1)
    assert listener.reply("select", 1)["error"]["code"] == "cancelled" and switches(bench) == 0


def test_a_plain_select_is_dropped_if_the_broker_gave_up_on_the_daemon_meanwhile(lab, bench):
    listener = lab.listen(bench)
    with paused(bench):
        listener.send("select", "left")
        time.sleep(1)
        bench.broker.stop(), bench.broker.start()
    until(lambda: bench.daemon.log.count("online at") == 2)
    assert switches(bench) == 0


@pytest.mark.parametrize("shim", ["", OLD_DAEMON], ids=["stamped", "an older daemon"])
async def test_the_first_switches_to_a_daemon_keep_their_order(lab, bench, shim):
    async with beamctl.AsyncClient.from_station(bench.station) as client:
        await client.select("left")
        await asyncio.to_thread(lab.restart, bench, shim=shim)
        await asyncio.gather(*(client.codes(element=n) for n in range(1, 9)))
        told = [e["text"] for e in (await client.history())["events"] if e["kind"] == "switch"]
    assert told[-8:] == [f"element {n} alone" for n in range(1, 9)]


def test_a_hold_that_an_older_daemon_passes_over_is_an_error(lab, bench):
    lab.restart(bench, shim=OLD_DAEMON)
    bench.client.select("left")
    done = run("safe", "--hold", "--station", bench.station)
    assert done.returncode == 1 and "not confirmed a hold" in done.stderr and is_safe(bench)
