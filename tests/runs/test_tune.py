from dataclasses import replace

import numpy as np
import pytest

from beamctl import RefusedError
from beamctl.runs.goals import Least
from beamctl.runs.quick_steering import gains_at
from beamctl.runs.tune import tune
from tests.runs import channels


def tuned(channel, readings, *, most=True, max_drop_db=1.0):
    run = tune(
        channel.array,
        channel.start,
        channel.wanted,
        seeks_most=most,
        readings=readings,
        max_drop_db=max_drop_db,
    )
    setting, reply = channel.follow(run)
    assert reply["readings"] == channel.readings == len(reply["levels_db"]) <= readings
    assert np.array_equal(setting.attenuators, channel.start.attenuators)
    return setting, reply


def drop_db(channel, setting):
    before, after = (abs(channel.weights(each).sum()) for each in (channel.start, setting))
    return 20 * np.log10(before / after)


@pytest.mark.parametrize("seed", range(3))
def test_a_line_with_any_cables_reaches_its_best(tmp_path, seed):
    channel = channels.cables(channels.line(tmp_path), seed)
    setting, reply = tuned(channel, 100)
    assert channel.short_db(setting) < 0.1
    assert reply["before_db"] == pytest.approx(channel.level_db(channel.start), abs=0.8)
    assert reply["after_db"] == pytest.approx(channel.level_db(setting), abs=0.5)


def test_an_instrument_that_gives_the_phase_needs_half_the_readings(tmp_path):
    channel = replace(channels.cables(channels.line(tmp_path), 0), gives_phase=True)
    assert channel.short_db(tuned(channel, 28)[0]) < 0.1


@pytest.mark.parametrize(("side", "bits", "readings"), [(16, 1, 1000), (8, 2, 356)])
def test_a_surface_among_echoes_comes_near_its_best(tmp_path, side, bits, readings):
    channel = channels.room(channels.surface(tmp_path, side, bits), 0)
    assert channel.short_db(tuned(channel, readings)[0]) < 0.8


@pytest.mark.parametrize("seed", range(3))
def test_an_interferer_is_nulled_and_the_beam_stays(tmp_path, seed):
    channel = channels.interferer(channels.line(tmp_path), seed)
    setting, _ = tuned(channel, 200, most=False)
    peak_db = 20 * np.log10(abs(channel.weights(channel.start).sum()))
    assert channel.level_db(setting) < peak_db - 60 and drop_db(channel, setting) <= 1


def test_with_the_true_paths_no_null_is_left_shallow_by_the_steps_of_the_codes(tmp_path):
    array, levels_db = channels.line(tmp_path), []
    for seed in range(200):
        channel = channels.interferer(array, seed)
        goal = Least(gains_at(array, channel.start), channel.start.phases, channel.wanted, 1)
        phases = goal.best(np.append(channel.paths, 0), channel.rng)
        levels_db.append(channel.level_db(replace(channel.start, phases=phases)))
    # The receiver's own noise is 67 dB under the beam.
    assert max(levels_db) < 20 * np.log10(channel.floor)


@pytest.mark.parametrize("max_drop_db", [0.5, 3])
def test_an_interferer_in_the_main_lobe_costs_the_beam_no_more_than_is_allowed(
    tmp_path, max_drop_db
):
    channel = channels.interferer(array := channels.line(tmp_path), 0)
    channel.paths = channels.plane_wave(array, 3)
    setting, reply = tuned(channel, 200, most=False, max_drop_db=max_drop_db)
    assert reply["improved"] and max_drop_db / 2 < drop_db(channel, setting) <= max_drop_db


def test_a_one_bit_surface_nulls_an_interferer_too(tmp_path):
    channel = channels.room(array := channels.surface(tmp_path, 8), 1)
    channel.floor, channel.resolution_db = channel.floor / 30, 0.1
    setting, reply = tuned(channel, 400, most=False)
    before, after = (
        abs(channels.horn(array) @ channel.weights(s)) for s in (channel.start, setting)
    )
    assert reply["after_db"] < reply["before_db"] - 15 and 20 * np.log10(before / after) < 1.1


@pytest.mark.parametrize("readings", [12, 24])
def test_the_old_codes_stay_unless_fresh_readings_show_the_new_ones_better(tmp_path, readings):
    channel = channels.cables(channels.line(tmp_path), 0)
    channel.paths = np.ones(16)
    setting, reply = tuned(channel, readings)
    assert setting is channel.start and not reply["improved"]
    assert reply["after_db"] == reply["before_db"]


def test_dead_elements_and_a_beam_that_the_model_does_not_light_are_no_trouble(tmp_path):
    array = channels.line(
        tmp_path, array__failed_elements=[3], array__element={"kind": "cosine", "exponent": 1}
    )
    channel = channels.cables(array, 0)
    channel.paths[2] = 0
    run = tune(array, channel.start, np.zeros(16), seeks_most=True, readings=100, max_drop_db=1)
    assert channel.short_db(channel.follow(run)[0]) < 0.1


def test_a_receiver_that_gives_one_value_is_refused_early(tmp_path):
    channel = channels.cables(channels.line(tmp_path), 0)
    channel.resolution_db = 1000
    with pytest.raises(RefusedError, match="reads 0 dB whatever the codes"):
        tuned(channel, 2000)
    assert channel.readings < 400
