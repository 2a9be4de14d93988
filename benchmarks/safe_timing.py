"""From publishing `safe` until a sound board holds it, idle and while the daemon is busy."""

import gc
import json
import random
import sys
import threading
import time
from collections.abc import Callable

import numpy as np
import paho.mqtt.client as paho

import beamctl
from beamctl.protocol.connection import NO_DELAY
from benchmarks import workbench as wb

TRIALS, TIMEOUT_S, BACKLOG = 200, 0.1, 30
_PING_ID = "trial"


class Trials:
    """Board 0 is sound and timed by its own clock. Board 1 has the faults."""

    def __init__(self, bench: beamctl.Bench) -> None:
        self.bench, self.random = bench, random.Random(0)
        self.sound, self.other = bench.boards.values()
        self.landed, self.heard, self.landed_at = threading.Event(), threading.Event(), 0.0
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.connect("127.0.0.1", bench.port)
        self.client.socket().setsockopt(*NO_DELAY)
        self.client.subscribe("beamctl/bench/response/ping")
        self.client.on_message = lambda _, __, message: self._take_ping(json.loads(message.payload))
        apply = self.sound.apply

        def timed(codes: tuple[tuple[int, ...], ...]) -> None:
            apply(codes)
            if min(codes[0]) == self.sound.spec.safe_code and not self.landed.is_set():
                self.landed_at = time.perf_counter()
                self.landed.set()

        self.sound.apply = timed

    def _take_ping(self, reply: dict[str, object]) -> None:
        """The bench's client pings too, and an answer to that proves nothing here."""
        if reply["id"] == _PING_ID:
            self.heard.set()

    def send(self, verb: str, **body: object) -> None:
        self.client.publish(f"beamctl/bench/request/{verb}", json.dumps(body))

    def milliseconds(self, disturb: Callable[["Trials"], None]) -> float | None:
        """None if the board was safe already, because a fault came first."""
        self.other.mend(), self.other.plug()
        self.bench.client.select("left")
        self.landed.clear(), self.heard.clear()
        disturb(self)
        # Once the daemon answers this, it has taken in all that was sent before.
        self.send("ping", id=_PING_ID)
        while not self.heard.is_set():
            self.client.loop(1)
        time.sleep(self.random.uniform(0.002, 0.02))
        began, was_loud = time.perf_counter(), not self.landed.is_set()
        self.send("safe")
        assert self.landed.wait(20)
        self.other.mend()
        self.bench.client.safe()
        return 1000 * (self.landed_at - began) if was_loud else None


def idle(_: Trials) -> None:
    pass


def selects(trials: Trials) -> None:
    for beam in ("right", "left") * BACKLOG:
        trials.send("select", beam=beam)


def steers(trials: Trials) -> None:
    for angle in range(BACKLOG):
        trials.send("steer", azimuth_deg=angle)
        trials.send("pattern")


def sequence(trials: Trials) -> None:
    trials.bench.client.sequence([("left", 0.04), ("right", 0.04)], repeat=True)
    time.sleep(0.025)


def reloading(trials: Trials) -> None:
    for cached in trials.bench.folder.glob("codebook-*.json"):
        cached.unlink()
    trials.send("reload")
    time.sleep(trials.random.uniform(0, 0.6))


def silent_board(trials: Trials) -> None:
    trials.other.drop(1000)
    trials.send("select", beam="right")


CONDITIONS = idle, selects, steers, sequence, reloading, silent_board


def rows_at(baud: int | None) -> list[tuple[object, ...]]:
    with wb.station(2, baud, timeout_s=TIMEOUT_S, boot_s=0) as bench:
        trials = Trials(bench)
        gc.freeze()
        exchange_ms = np.median([bench.client.safe()["apply_ms"] for _ in range(21)])
        times: dict[str, list[float | None]] = {each.__name__: [] for each in CONDITIONS}
        # They take turns, so that all see the same machine.
        for disturb in CONDITIONS * TRIALS:
            times[disturb.__name__].append(trials.milliseconds(disturb))
        trials.client.disconnect()
    found = {name: np.percentile([*filter(None, ms)], [50, 99]) for name, ms in times.items()}
    limit_ms = 3 * found["idle"][1] + exchange_ms
    return [(baud or "Unpaced", name, *ms, limit_ms) for name, ms in found.items()]


def run() -> bool:
    # The boards' threads share this interpreter with a client that reads every reply.
    sys.setswitchinterval(1e-4)
    rows = rows_at(None) + rows_at(115200)
    wb.table(("Baud", "While", "Median ms", "p99", "Limit"), rows)
    return all(p99 <= limit for *_, p99, limit in rows)
