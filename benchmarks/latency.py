"""From request to reply on Mosquitto, beside a bare responder that makes the same exchange."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import count

import numpy as np
import paho.mqtt.client as paho

from beamctl.protocol.connection import NO_DELAY
from beamctl.sim.broker import LocalBroker, find_mosquitto
from beamctl_drivers.simulated.native import SimulatedNativeBoard
from beamctl_drivers.simulated.ports import PtyPort
from benchmarks import workbench as wb

ROUNDS, EACH, PAIRS = 50, 20, 7
# A program that times its switches, a round at a time. Both releases can run it.
_SWITCHER = f"""
import sys, time, beamctl
with beamctl.Client("bench", "127.0.0.1", int(sys.argv[1])) as array:
    for _ in sys.stdin:
        times = []
        for beam in ("left", "right") * {EACH // 2}:
            time.sleep(0.002)
            started = time.perf_counter()
            array.select(beam)
            times.append(1000 * (time.perf_counter() - started))
        print(*times, flush=True)
"""


def milliseconds(port: int, *names: str) -> list[np.ndarray]:
    """By responder, the median and the 99th percentile. They take turns."""
    client, replies, ids = paho.Client(paho.CallbackAPIVersion.VERSION2), [], count()
    client.on_message = lambda _, __, message: replies.append(json.loads(message.payload))
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(*NO_DELAY)
    client.subscribe("beamctl/+/response/select", 1)
    times: dict[str, list[float]] = {name: [] for name in names}
    for name in names * ROUNDS:
        for beam in ("left", "right") * (EACH // 2):
            # Each request finds the responder idle.
            time.sleep(0.002)
            started = time.perf_counter()
            payload = json.dumps({"beam": beam, "id": next(ids)})
            client.publish(f"beamctl/{name}/request/select", payload, 1)
            while not replies:
                client.loop(1)
            times[name].append(1000 * (time.perf_counter() - started))
            assert replies.pop()["ok"]
    client.disconnect()
    return [np.percentile(times[name], [50, 99]) for name in names]


def beside_floor(baud: int | None, *, watched: bool = True) -> tuple[float, ...]:
    """The bench's own client hears the daemon's messages, and nothing hears the floor's."""
    with wb.station(1, baud) as bench:
        if not watched:
            bench.client.__exit__()
        twin = SimulatedNativeBoard(bench.boards["board0"].spec)
        with PtyPort(twin, bench.folder / "floor", baud) as port:
            words = [sys.executable, "-m", "benchmarks.floor", str(bench.port), port.address]
            with subprocess.Popen(words, stdout=subprocess.PIPE, cwd=wb.ROOT) as floor:
                try:
                    floor.stdout.readline()
                    ours, bare = milliseconds(bench.port, "bench", "floor")
                finally:
                    floor.kill()
    return *ours, *bare, ours[0] / bare[0]


def beside_last_release(*, no_delay: bool, rounds: int) -> tuple[float, ...]:
    """Each release's Python client switches its own daemon, and they take turns."""
    with ExitStack() as stack:
        folder, switchers = stack.enter_context(wb.scratch()), []
        for tree in (wb.released(wb.LAST_RELEASE, folder), wb.ROOT):
            bench = stack.enter_context(wb.station(1))
            bench.client.__exit__(), bench.daemon.stop()
            settings = f"allow_anonymous true\nset_tcp_nodelay {str(no_delay).lower()}"
            bench.port = stack.enter_context(LocalBroker(bench.folder, settings=settings)).port
            bench.rewrite_station()
            sources = wb.importing_from(tree)
            bench.daemon.start(sources)
            words = [sys.executable, "-P", "-c", _SWITCHER, str(bench.port)]
            pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
            switcher = subprocess.Popen(words, env=os.environ | sources, text=True, **pipes)
            switchers.append(stack.enter_context(switcher))
        times: list[list[float]] = [[], []]
        for turn in (0, 1, 1, 0) * (rounds // 2):
            print(file=switchers[turn].stdin, flush=True)
            times[turn] += map(float, switchers[turn].stdout.readline().split())
    then, now = np.median(times, axis=1)
    return then, now, now / then


def run() -> bool:
    if find_mosquitto() is None:
        sys.exit("This benchmark needs Mosquitto.")
    rows = [("Unpaced", *beside_floor(None)), ("115200 baud", *beside_floor(115200))]
    rows.append(("Unpaced, no second subscriber", *beside_floor(None, watched=False)))
    wb.table(("Board", "Median ms", "p99", "Floor median", "Floor p99", "Ratio"), rows)
    # Where the system happens to put a process moves its time by a tenth, so there are several.
    pairs = [beside_last_release(no_delay=True, rounds=ROUNDS // 2) for _ in range(PAIRS)]
    releases = [
        ("set_tcp_nodelay true", *np.median(pairs, axis=0)),
        ("Default", *beside_last_release(no_delay=False, rounds=ROUNDS // 5)),
    ]
    wb.table(("Mosquitto", f"Median ms at {wb.LAST_RELEASE}", "Now", "Ratio"), releases)
    medians, restarts = [], []
    for boards in (2, 8):
        with wb.station(boards, 115200) as bench:
            medians.append(milliseconds(bench.port, "bench")[0][0])
            for _ in range(3):
                bench.daemon.stop()
                started = time.perf_counter()
                bench.daemon.start()
                restarts.append(time.perf_counter() - started)
    wb.table(
        ("Two boards, ms", "Eight boards, ms", "Ratio", "Restart to online, s"),
        [(*medians, medians[1] / medians[0], np.median(restarts))],
    )
    is_no_slower = all(row[-1] <= 1 for row in releases)
    return (
        is_no_slower
        and rows[0][-1] <= 1.6
        and rows[1][-1] <= 1.1
        and medians[1] <= 1.5 * medians[0]
    )
