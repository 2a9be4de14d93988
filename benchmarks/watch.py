"""What the watch on the bench costs where nothing is wrong: more readings, and false alarms."""

import tempfile
from pathlib import Path

import numpy as np

import beamctl
from beamctl.runs import sweep
from beamctl.runs.quick_steering import QuickSteering
from beamctl.runs.tune import tune
from benchmarks import workbench as wb
from tests.measurement import faults
from tests.runs import channels

SEEDS = range(100)
MOST_SHARE = 0.1
METER = {"driver": "power-meter", "instrument__second_azimuth_deg": 25}
# The measurement, about how many readings it takes, and its range.
MEASUREMENTS = {
    "`calibrate`, analyser": ("calibrate", 550, {"simulation__phase_error_deg": 2}),
    "`calibrate`, power meter": ("calibrate", 500, METER | {"bits": 3}),
    "`calibrate --check`": ("check", 27, {}),
    "`measure --beam`": ("beam", 91, {}),
    "`measure --elements`": ("elements", 1150, {"bits": 2}),
}


def measured(name: str, seed: int) -> tuple[float, bool]:
    """The share of readings that the watch adds, and whether it raised an alarm."""
    method, readings, keys = MEASUREMENTS[name]
    noise_db = float(np.random.default_rng(seed).uniform(-60, -45))
    keys = keys | {"simulation__seed": seed, "simulation__noise_db": noise_db}
    with tempfile.TemporaryDirectory() as folder:
        make = faults.Range if method == "check" else faults.Range.with_cables
        site = make(Path(folder), **keys)
        site.fault = faults.ordinary(seed, readings)
        try:
            outcome = getattr(site, method)()
        except beamctl.BeamctlError:
            return 0, True
    return outcome.taken / outcome.planned - 1, any("instrument" in w for w in outcome.warnings)


def heard(name: str, seed: int) -> tuple[float, bool]:
    """A receiver with 0.5 dB of jitter, which on odd seeds reports whole decibels."""
    with tempfile.TemporaryDirectory() as folder:
        channel = channels.cables(channels.line(Path(folder)), seed)
    channel.jitter_db, channel.resolution_db = 0.5, 1.0 if seed % 2 else 0.01
    try:
        if name == "`sweep`":
            channel.paths = channels.plane_wave(channel.array, seed - 50)
            steering = QuickSteering(channel.array, channel.start, (0, 0))
            plan = sweep.of_angles(steering, range(-60, 61, 2), [0], str)
            channel.follow(plan.run(ends_on_best=True, repeats=False))
            return channel.readings / 61 - 1, False
        goal = {"seeks_most": True, "readings": 164, "max_drop_db": 1}
        channel.follow(tune(channel.array, channel.start, channel.wanted, **goal))
    except beamctl.RefusedError:
        return 0, True
    return channel.readings / 164 - 1, False


def run() -> bool:
    rows = []
    for name in (*MEASUREMENTS, "`sweep`", "`tune`"):
        trial = measured if name in MEASUREMENTS else heard
        shares, alarms = np.transpose(wb.side_by_side(trial, [(name, seed) for seed in SEEDS]))
        rows.append((name, 100 * np.median(shares), 100 * shares.max(), int(alarms.sum())))
    wb.table(("", "% more readings, median", "Most", f"False alarms in {len(SEEDS)}"), rows)
    return all(most <= 100 * MOST_SHARE and not alarms for *_, most, alarms in rows)
