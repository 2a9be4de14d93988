"""Promise 16: a client's safe is sent until it is answered, and waits behind nothing."""

import asyncio
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import beamctl
from tests.relay import Relay
from tests.rigs import is_safe
from tests.tools import command


def test_safe_is_sent_again_when_it_is_lost(lab, bench):
    bench.client.select("left")
    copies = []

    def loses_three(packet, to_broker):
        copies.extend([packet] * (to_broker and b"request/safe" in packet))
        return b"request/safe" not in packet or len(copies) > 3

    relay = lab.enter_context(Relay(bench.port, loses_three))
    with beamctl.Client("lab1", "127.0.0.1", relay.port) as client:
        assert client.safe()["verified"] and is_safe(bench) and len(copies) >= 4


def test_safe_waits_for_a_daemon_that_restarts_and_no_longer_than_its_time(bench):
    bench.client.select("left")
    bench.daemon.stop()
    with (
        beamctl.Client.from_station(bench.station, timeout_s=0.5) as hasty,
        pytest.raises(beamctl.OfflineError),
    ):
        hasty.safe()
    starter = threading.Timer(2, bench.daemon.start)
    starter.start()
    assert bench.client.safe()["verified"]
    starter.join()
    assert is_safe(bench)


async def test_switches_that_wait_for_the_broker_are_never_sent_after_safe(bench):
    loop, full = asyncio.get_running_loop(), threading.Event()
    loop.set_default_executor(ThreadPoolExecutor(1))
    async with beamctl.AsyncClient.from_station(bench.station) as client:
        await client.select("left")
        blocker = loop.run_in_executor(None, full.wait, 30)
        bench.broker.stop()
        await anext(state async for state in client.states() if not state["connected"])
        earlier = asyncio.create_task(client.select("right"))
        safe = asyncio.create_task(client.safe())
        with pytest.raises(beamctl.RefusedError) as refusal:
            await earlier
        bench.broker.start()
        assert (await safe)["verified"] and refusal.value.code == "cancelled"
        assert (await client.status())["condition"] == "safe" and not blocker.done()
        full.set()


def test_the_command_waits_for_a_broker_that_restarts(bench):
    bench.client.select("left")
    bench.broker.stop()
    words = command("safe", "--station", bench.station)
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as safe:
        assert "--direct" in safe.stderr.readline()
        bench.broker.start()
    assert safe.returncode == 0 and is_safe(bench)
