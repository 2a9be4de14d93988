"""The daemon's resident memory over 100,000 switches, and then under a flood."""

import asyncio
import json
import threading
from collections.abc import Iterator

import paho.mqtt.client as paho
import psutil

import beamctl
from benchmarks import workbench as wb

SENDERS, STAGE, FLOOD = 8, 20_000, 50_000


async def switch(bench: beamctl.Bench) -> None:
    async with beamctl.AsyncClient.from_station(bench.station) as client:

        async def sender(beam: str) -> None:
            for _ in range(STAGE // SENDERS):
                await client.select(beam)

        await asyncio.gather(*map(sender, ("left", "right") * (SENDERS // 2)))


def flood(bench: beamctl.Bench, first_id: int) -> None:
    """As fast as they can be sent, waiting for no reply. The broker drops some of them."""
    client, done = paho.Client(paho.CallbackAPIVersion.VERSION2), threading.Event()
    client.on_message = lambda *_: done.set()
    client.connect("127.0.0.1", bench.port)
    client.subscribe("beamctl/bench/response/status")
    client.loop_start()
    for number in range(first_id, first_id + FLOOD):
        client.publish("beamctl/bench/request/select", json.dumps({"beam": "left", "id": number}))
    while not done.wait(0.5):
        client.publish("beamctl/bench/request/status")
    client.disconnect()
    client.loop_stop()


def megabytes(bench: beamctl.Bench) -> Iterator[tuple[str, float]]:
    daemon = psutil.Process(bench.daemon.process.pid)
    for stage in range(1, 6):
        asyncio.run(switch(bench))
        yield f"{stage * STAGE:,} switches", daemon.memory_info().rss / 2**20
    for stage in range(6):
        flood(bench, stage * FLOOD)
        yield f"Flood {stage + 1}", daemon.memory_info().rss / 2**20


def run() -> bool:
    with wb.station(2) as bench:
        names, sizes = zip(*megabytes(bench), strict=True)
    wb.table(("After", *names), [("MB", *sizes), ("Ratio", *(size / sizes[2] for size in sizes))])
    # The first floods fill the bounded store of answers. After that, nothing may grow.
    return sizes[4] <= 1.05 * sizes[2] and sizes[-1] <= 1.05 * sizes[-4]
