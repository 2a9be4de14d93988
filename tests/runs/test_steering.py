"""The quick steer, and the sweep and the track that rest on it."""

import numpy as np
import pytest

from beamctl import RefusedError
from beamctl.runs import sweep
from beamctl.runs.quick_steering import QuickSteering
from beamctl.runs.step import Setting
from beamctl.runs.track import Track
from tests.rigs import load
from tests.runs import channels
from tests.runs.channels import Channel, plane_wave

PANEL = {"kind": "planar", "columns": 8, "rows": 8, "pitch_wl": 0.5}


def uniform(array, *, floor=0.0, jitter_db=0.0):
    start = Setting(*np.zeros((2, array.count), int))
    channel = Channel(
        array, start, plane_wave(array, 0), np.random.default_rng(0), 0, floor, jitter_db
    )
    return channel, QuickSteering(array, start, (0, 0))


def test_a_quick_steer_gives_the_textbook_phases_and_width(tmp_path):
    channel, steering = uniform(array := channels.line(tmp_path))
    for azimuth_deg in (-47.5, 0, 12):
        channel.paths = plane_wave(array, azimuth_deg)
        setting = steering.toward((azimuth_deg, 0))
        assert channel.level_db(setting) == pytest.approx(20 * np.log10(16), abs=0.01)
        width_deg = np.degrees(0.886 / 8 / np.cos(np.radians(azimuth_deg)))
        assert steering.widths_deg((azimuth_deg, 0))[0] == pytest.approx(width_deg, rel=0.05)


def test_one_bit_is_rounded_once_and_not_twice(tmp_path):
    channel = channels.room(array := channels.surface(tmp_path), 0)
    channel.paths, channel.direct = channels.horn(array) * plane_wave(array, 31, -12), 0
    steering = QuickSteering(array, channel.start, (0, 0))
    # Rounding to one bit leaves 2/π of the field. Twice would leave the square of that.
    once_db = 20 * np.log10(2 / np.pi * np.abs(channel.paths).sum())
    assert channel.level_db(steering.toward((31, -12))) == pytest.approx(once_db, abs=0.7)


def test_codes_that_were_tuned_on_unknown_cables_can_be_steered(tmp_path):
    channel = channels.cables(array := channels.line(tmp_path), 0)
    best = np.rint(np.angle(channel.paths) / (2 * np.pi) * 64).astype(int) % 64
    steering = QuickSteering(array, Setting(channels.TAPER, best), (0, 0), is_tuned=True)
    assert channel.short_db(steering.toward((0, 0))) < 0.02
    channel.paths = channel.paths * plane_wave(array, -25)
    assert channel.short_db(steering.toward((-25, 0))) < 0.05
    # The prediction can know nothing of the cables' losses.
    channel.paths, channel.jitter_db, channel.floor = channel.paths / abs(channel.paths), 0, 0
    plan = sweep.of_angles(steering, range(-34, -15, 3), [0], str)
    for point in channel.follow(plan.run(ends_on_best=True, repeats=False))[1]["points"]:
        assert point["predicted_db"] == pytest.approx(point["level_db"], abs=1)


def test_a_sweep_in_two_angles_ends_on_the_source(tmp_path):
    channel, steering = uniform(array := load(tmp_path, array__geometry=PANEL).array)
    channel.paths = plane_wave(array, 20, -10)
    plan = sweep.of_angles(steering, range(-40, 41, 5), range(-20, 21, 5), str)
    setting, reply = channel.follow(plan.run(ends_on_best=True, repeats=False))
    assert len(reply["points"]) == 17 * 9 <= channel.readings < 1.1 * 17 * 9
    assert (
        setting.aim == (reply["best"]["azimuth_deg"], reply["best"]["elevation_deg"]) == (20, -10)
    )


def test_a_sweeps_prediction_is_the_array_factor_and_ties_go_to_the_middle(tmp_path):
    channel, steering = uniform(channels.line(tmp_path))
    channel.resolution_db = 3
    plan = sweep.of_angles(steering, azimuths := np.arange(-5, 5.1, 0.25), [0], str)
    reply = channel.follow(plan.run(ends_on_best=True, repeats=False))[1]
    factor = np.sinc(8 * np.sin(np.radians(azimuths))) / np.sinc(np.sin(np.radians(azimuths)) / 2)
    predicted = [point["predicted_db"] - reply["best"]["level_db"] for point in reply["points"]]
    assert reply["best"]["azimuth_deg"] == 0
    assert predicted == pytest.approx(20 * np.log10(factor), abs=0.3)


def losses_db(channel, steering, place_at, readings):
    run, losses = Track(steering).run(), []
    step = next(run)
    for number in range(readings):
        channel.paths = place_at(number)
        losses.append(20 * np.log10(channel.array.count) - channel.level_db(step.setting))
        step = run.send(channel.read(step.setting))
    return np.array(losses)


def test_a_track_follows_a_source_and_finds_it_after_a_jump_and_a_pause(tmp_path):
    channel, steering = uniform(array := channels.line(tmp_path), floor=0.1, jitter_db=0.2)

    def place_at(n):
        return plane_wave(array, -30 + 0.04 * n + 35 * (n >= 600)) * (not 900 <= n < 1100)

    losses = losses_db(channel, steering, place_at, 1400)
    assert max(losses[part].mean() for part in np.s_[60:600, 680:900, 1200:]) < 0.5


def test_a_track_tells_the_bearing_of_the_codes_that_a_stop_would_leave(tmp_path):
    channel, steering = uniform(array := channels.line(tmp_path))
    run, gaps = Track(steering).run(), []
    step = next(run)
    for number in range(400):
        channel.paths = plane_wave(array, 24 if number < 200 else -31)
        if step.rest is not None:
            gaps.append(abs(step.progress()["azimuth_deg"] - step.rest.aim[0]))
        step = run.send(channel.read(step.setting))
    assert max(gaps) < 0.5 and step.rest.aim[0] == pytest.approx(-31, abs=1)


def test_a_track_follows_in_two_angles_with_a_receiver_of_whole_decibels(tmp_path):
    channel, steering = uniform(array := load(tmp_path, array__geometry=PANEL).array, jitter_db=0.2)
    channel.resolution_db = 1

    def place_at(n):
        return plane_wave(array, 25 * np.cos(n / 500), 25 * np.sin(n / 500))

    assert losses_db(channel, steering, place_at, 1500)[400:].mean() < 0.6


def test_a_track_does_not_report_a_source_in_noise(tmp_path):
    channel, steering = uniform(channels.line(tmp_path), floor=1)
    with pytest.raises(RefusedError, match="no direction stands out"):
        losses_db(channel, steering, lambda _: np.zeros(16), 100)


def test_a_track_ends_when_the_receiver_sticks(tmp_path):
    channel, steering = uniform(array := channels.line(tmp_path))

    def place_at(n):
        channel.resolution_db = 1000 if n > 100 else 0.01
        return plane_wave(array, 5)

    with pytest.raises(RefusedError, match="whatever the codes"):
        losses_db(channel, steering, place_at, 500)
