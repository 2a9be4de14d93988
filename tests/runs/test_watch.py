"""A run names an instrument that has gone wrong, and outlasts a fault that passes."""

import numpy as np
import pytest

from beamctl import RefusedError
from beamctl.runs import sweep
from beamctl.runs.quick_steering import QuickSteering
from beamctl.runs.step import Reading
from beamctl.runs.track import Track
from beamctl.runs.tune import tune
from tests.measurement import faults
from tests.runs import channels

SOURCE_DEG = 30


def faulty(folder, fault, seed=0, **changes):
    channel = channels.cables(channels.line(folder), seed)
    channel.paths, read = channels.plane_wave(channel.array, SOURCE_DEG), channel.read
    vars(channel).update({"floor": 0.02} | changes)

    def spoilt(setting):
        field = fault(channel.readings, 10 ** (read(setting).level_db / 20))
        return Reading(float(20 * np.log10(abs(field))))

    channel.read = spoilt
    return channel


def run_of(kind, channel):
    steering = QuickSteering(channel.array, channel.start, (0, 0))
    if kind == "sweep":
        plan = sweep.of_angles(steering, range(-60, 61), [0], str)
        return plan.run(ends_on_best=True, repeats=False)
    if kind == "track":
        return Track(steering).run()
    goal = {"seeks_most": True, "readings": 240, "max_drop_db": 1}
    return tune(channel.array, channel.start, channel.wanted, **goal)


@pytest.mark.parametrize("kind", ["sweep", "tune"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: faults.frozen(50), "whatever the codes"),
        (lambda: faults.lost(50, floor=0.01), "only noise|from what it read before"),
        (lambda: faults.stepped(50, factor=0.1), r"reads -(19|20)\.\d dB from"),
        (lambda: faults.behind(0), "a reading behind|from what it read before"),
    ],
    ids=["frozen", "lost", "level", "behind"],
)
def test_a_fault_that_lasts_refuses_the_run(tmp_path, kind, fault, words):
    channel = faulty(tmp_path, fault())
    with pytest.raises(RefusedError, match=words) as caught:
        channel.follow(run_of(kind, channel))
    assert caught.value.code == "instrument" and (kind == "sweep" or channel.readings <= 240)


@pytest.mark.parametrize("kind", ["sweep", "tune"])
@pytest.mark.parametrize(
    "fault", [lambda: faults.lost(80, 25, 0.01), lambda: faults.wild(40, 100)], ids=["lost", "wild"]
)
def test_a_fault_that_passes_does_not_mislead_the_run(tmp_path, kind, fault):
    channel = faulty(tmp_path, fault())
    assert channel.short_db(channel.follow(run_of(kind, channel))[0]) < 0.4


def test_a_tune_whose_source_goes_at_the_very_end_is_refused(tmp_path):
    channel = faulty(tmp_path, faults.stepped(225, factor=0.01))
    with pytest.raises(RefusedError, match="from what it read before"):
        channel.follow(run_of("tune", channel))


def test_a_track_refuses_an_instrument_that_is_behind(tmp_path):
    channel = faulty(tmp_path, faults.behind(0))
    run = run_of("track", channel)
    with pytest.raises(RefusedError, match="a reading behind"):
        step = next(run)
        while channel.readings < 200:
            step = run.send(channel.read(step.setting))


def test_a_link_that_fades_by_decibels_raises_no_alarm(tmp_path):
    for seed in range(10):
        channel = faulty(tmp_path, faults.sound, seed, jitter_db=1.5, resolution_db=1)
        aim = channel.follow(run_of("sweep", channel))[0].aim
        assert aim[0] == pytest.approx(SOURCE_DEG, abs=4)
