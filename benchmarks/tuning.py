"""`tune` beside the searches that users write, on hidden channels, and what it costs."""

import json
import resource
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import paho.mqtt.client as paho
import serial

import beamctl
from beamctl.protocol.connection import NO_DELAY
from beamctl.runs.step import Setting
from beamctl.runs.tune import default_readings, tune
from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.space import Space
from beamctl_drivers.boards.wire import framed
from benchmarks import workbench as wb
from tests.runs import channels
from tests.runs.channels import Channel

SEEDS, READING_S, PACED_READINGS = 21, 0.01, 1000
CASES = ("room", 600), ("room", 1000), ("cables", 100), ("interferer", 200)
Search = Callable[[Channel, int, int], Setting]


def fitted_paths(channel: Channel, readings: int, sign: int) -> Setting:
    run = tune(
        channel.array,
        channel.start,
        channel.wanted,
        seeks_most=sign > 0,
        readings=readings,
        max_drop_db=1,
    )
    return channel.follow(run)[0]


def _turned(channel: Channel, steps: np.ndarray) -> Setting:
    return replace(channel.start, phases=(channel.start.phases + steps) % channel.array.parts.turns)


def one_at_a_time(channel: Channel, readings: int, sign: int) -> Setting:
    """Each element in turn tries a step to each side, which halves from round to round."""
    count, turns = channel.array.count, channel.array.parts.turns
    steps, best_db = np.zeros(count, int), channel.read(channel.start).level_db
    for number in range(readings - 1):
        sides = min(turns - 1, 2)
        lap, place = divmod(number, count * sides)
        tried = steps.copy()
        tried[place // sides] += max(turns // 3 >> lap, 1) * (-1) ** place
        if sign * ((level_db := channel.read(_turned(channel, tried)).level_db) - best_db) > 0:
            steps, best_db = tried, level_db
    return _turned(channel, steps)


def conditional_sample_mean(channel: Channel, readings: int, sign: int) -> Setting:
    """Each element takes the state, of up to four, with the best mean power among random codes."""
    states = min(turns := channel.array.parts.turns, 4)
    drawn = channel.rng.integers(states, size=(readings, channel.array.count))
    levels_db = [channel.read(_turned(channel, row * turns // states)).level_db for row in drawn]
    powers = 10 ** (np.array(levels_db) / 10)
    means = [powers @ (drawn == state) / (drawn == state).sum(axis=0) for state in range(states)]
    return _turned(channel, np.argmax(sign * np.array(means), axis=0) * turns // states)


def epso_on_readings(channel: Channel, readings: int, sign: int) -> Setting:
    count, turns, best = channel.array.count, channel.array.parts.turns, (np.inf, channel.start)

    def cost(points: np.ndarray) -> np.ndarray:
        nonlocal best
        costs = np.full(len(points), np.inf)
        for row, point in enumerate(points[: readings - channel.readings]):
            setting = _turned(channel, np.rint(point * turns).astype(int))
            costs[row] = -sign * channel.read(setting).level_db
            best = min(best, (costs[row], setting), key=lambda each: each[0])
        return costs

    space = Space(cost, np.ones(count, bool), np.zeros(count, bool), seeds=np.zeros((1, count)))
    # A round of 12 particles takes 20 readings.
    for _ in Epso(particles=12, rounds=readings // 20).run(space, channel.rng):
        pass
    return best[1]


SEARCHES: dict[str, Search] = {
    "tune": fitted_paths,
    "One element at a time": one_at_a_time,
    "Conditional sample mean": conditional_sample_mean,
    "EPSO on the readings": epso_on_readings,
}


def shortfalls(scene: str, readings: int, search: str) -> list[tuple[float, float]]:
    """By seed: dB short of the best. Or the interferer against the beam, and the beam's loss."""
    with wb.scratch() as folder:
        array = (channels.surface if scene == "room" else channels.line)(folder)
    found = []
    for seed in range(SEEDS):
        channel = getattr(channels, scene)(array, seed)
        setting = SEARCHES[search](channel, readings, -1 if scene == "interferer" else 1)
        assert channel.readings <= readings
        if scene != "interferer":
            found.append((channel.short_db(setting), 0.0))
        else:
            before, after = 20 * np.log10(
                [abs(channel.weights(s).sum()) for s in (channel.start, setting)]
            )
            found.append((channel.level_db(setting) - after, before - after))
    return found


def cost_of_fitting(side: int) -> tuple[int, int, float, float, float]:
    """Elements, readings, the fit's share of a tune's time, peak megabytes, and dB short."""
    with wb.scratch() as folder:
        channel = channels.room(array := channels.surface(folder, side), 0)
    began, readings = time.perf_counter(), default_readings(array)
    setting = fitted_paths(channel, readings, 1)
    fit_s, megabytes = (
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    return (
        array.count,
        readings,
        fit_s / (fit_s + readings * READING_S),
        megabytes,
        channel.short_db(setting),
    )


def _bare_pace(bench: beamctl.Bench, port: str) -> float:
    """Writes codes, waits for the board, asks the receiver and waits for that. Nothing else."""
    answers, ready = SimpleQueue(), threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: answers.put(json.loads(message.payload))
    client.on_subscribe = lambda *_: ready.set()
    client.connect("127.0.0.1", bench.port)
    client.socket().setsockopt(*NO_DELAY)
    client.subscribe("beamctl/bench/reading/answer", 1)
    client.loop_start(), ready.wait()
    with serial.Serial(port, 115200, timeout=1) as board:
        began = time.perf_counter()
        for number in range(PACED_READINGS):
            board.write(line := framed("01", f"SET {'00' * 16} {f'{number % 64:02X}' * 16}"))
            assert b" OK " in board.read(len(line) - 1)
            client.publish("beamctl/bench/reading/ask", json.dumps({"id": number}), 1)
            answers.get()
        pace = PACED_READINGS / (time.perf_counter() - began)
    client.disconnect(), client.loop_stop()
    return pace


def paces(baud: int | None) -> tuple[float, float, float]:
    """Readings a second of a sweep and of a bare loop, over one board and one receiver."""
    board = {"name": "all", "simulated": True, "attenuators": "1-16", "phase_shifters": "1-16"}
    data = {"format": 1, "id": "bench", "profile": str(wb.case_path("scan16")), "boards": [board]}
    with wb.scratch() as folder:
        station: Path = wb.written(folder / "s.toml", data | {"instrument": {"driver": "mqtt"}})
        with beamctl.Bench(station, baud=baud) as bench:
            bench.client.provide_readings(bench.level_db)
            bench.client.sweep()
            began = time.perf_counter()
            count = len(
                bench.client.sweep(azimuth_deg=(-60, 60), step_deg=120 / PACED_READINGS)["points"]
            )
            ours = count / (time.perf_counter() - began)
            bench.daemon.stop()
            bare = _bare_pace(bench, bench.hardware.addresses["all"]["port"])
    return ours, bare, ours / bare


def run() -> bool:
    jobs = [(*case, search) for case in CASES for search in SEARCHES]
    found = dict(zip(jobs, map(np.array, wb.side_by_side(shortfalls, jobs)), strict=True))

    def cell(figures: np.ndarray) -> str:
        return f"{np.median(figures):.2f}, {figures.max():.2f}"

    rows = [(*case, *(cell(found[*case, search][:, 0]) for search in SEARCHES)) for case in CASES]
    rows.append(("its cost to the beam", "", *(cell(found[*CASES[-1], s][:, 1]) for s in SEARCHES)))
    wb.table(("Scene", "Readings", *SEARCHES), rows)
    costs = [wb.side_by_side(cost_of_fitting, [(side,)])[0] for side in (16, 32)]
    wb.table(("Elements", "Readings", "Share of the time", "Peak MB", "dB short"), costs)
    paced = [("Unpaced", *paces(None)), ("115200 baud", *paces(115200))]
    wb.table(("Board", "Readings a second", "Bare loop", "Ratio"), paced)
    is_near = np.median(found["room", 600, "tune"][:, 0]) <= 1
    return (
        is_near
        and costs[0][2] < 1 / 3
        and costs[1][3] < 500
        and all(row[3] >= 0.5 for row in paced)
    )
