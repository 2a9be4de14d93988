"""The replies in the scripts are those of Hamlib 4.5.4."""

import pytest

from beamctl_drivers.errors import ReplyError
from beamctl_drivers.positioners.rotctld import Rotctld
from beamctl_drivers.simulated.ports import InProcessLink
from beamctl_drivers.simulated.rotctld import SimulatedRotctld
from tests.drivers.scripted import Scripted

STATE = (
    b"dump_state:\nrotctld Protocol Ver: 1\nRotor Model: 1\nMinimum Azimuth: -180.000000\n"
    b"Maximum Azimuth: 450.000000\nMinimum Elevation: 0.000000\nMaximum Elevation: 90.000000\n"
    b"South Zero: 0\nrot_type=AzEl\ndone\nRPRT 0\n"
)


def at(azimuth):
    return b"+p\n", b"get_pos:\nAzimuth: %.2f\nElevation: 7.00\nRPRT 0\n" % azimuth


def opened(*exchanges, state=STATE):
    link = Scripted(at(0), (b"+\\dump_state\n", state), *exchanges)
    (rotator := Rotctld(link, 0.5, 0, 5)).open()
    return rotator, link


def test_the_exact_bytes_of_a_turn_that_overshoots():
    aim = b"+P 12.50 7.00\n", b"set_pos: 12.50 7.00\nRPRT 0\n"
    way = map(at, (0, 6, 12.4, 13.5, 12.7, 12.7))
    rotator, link = opened(at(0), aim, *way, (b"+S\n", b"stop:\nRPRT 0\n"))
    assert rotator.range_deg == (-180, 450) and rotator.turn(12.5, lambda: None) == 12.7
    rotator.stop()
    assert not link.left


def test_a_step_under_the_tolerance_waits_for_the_move():
    rotator, _ = opened(at(0), (b"+P 0.40 7.00\n", b"RPRT 0\n"), *map(at, (0, 0, 0.4, 0.4)))
    assert rotator.turn(0.4, lambda: None) == 0.4


@pytest.mark.parametrize(("number", "cause"), [(5, "does not answer"), (21, "out of its range")])
def test_a_refusal_is_named(number, cause):
    refusal = b"+P 9.00 7.00\n", b"set_pos: 9.00 7.00\nRPRT -%d\n" % number
    rotator, _ = opened(at(0), *[refusal] * (3 if number == 5 else 1))
    with pytest.raises(ReplyError, match=cause):
        rotator.turn(9, lambda: None)


def test_the_twin_confirms_before_it_moves_and_can_stall():
    twin = SimulatedRotctld(lambda _: None)
    assert twin.receive(b"P 30 0\nP 451 0\nwhat\n") == [(0, b"RPRT 0\n"), (0, b"RPRT -1\n")]
    assert twin.angle_deg == 0
    twin.blocked_deg = 20
    (rotator := Rotctld(InProcessLink(twin), 0.5, 0.01, 0.05)).open()
    with pytest.raises(ReplyError, match="stalled at 20° on its way to 40°"):
        rotator.turn(40, lambda: None)


def on_twin(**keys):
    twin = SimulatedRotctld(lambda _: None)
    vars(twin).update(keys)
    (rotator := Rotctld(InProcessLink(twin), 0.5, 0, 0.2)).open()
    return rotator, twin


@pytest.mark.parametrize(
    ("keys", "target_deg", "furthest_deg"),
    [({"runs_away": True}, 30, 54), ({"runs_away": True}, -30, 18), ({"model": 603}, -90, 18)],
    ids=["past its target", "the wrong way", "a whole turn added"],
)
def test_a_turntable_that_moves_away_is_stopped_at_once(keys, target_deg, furthest_deg):
    rotator, twin = on_twin(**keys)
    with pytest.raises(ReplyError, match=f"moves away from {target_deg}°, so it was stopped"):
        rotator.turn(target_deg, lambda: None)
    assert twin.target_deg == twin.angle_deg <= furthest_deg


def test_a_turntable_that_moves_between_two_turns_is_stopped():
    rotator, twin = on_twin()
    rotator.turn(10, lambda: None)
    twin.angle_deg, twin.target_deg = 40, 400
    with pytest.raises(ReplyError, match="moved by itself, from 10° to 40°"):
        rotator.turn(12, lambda: None)
    assert twin.target_deg == twin.angle_deg


def test_one_wild_position_stops_nothing():
    way = map(at, (10, 200, 20, 40, 22, 30, 40, 40))
    rotator, _ = opened(at(0), (b"+P 40.00 7.00\n", b"RPRT 0\n"), *way)
    assert rotator.turn(40, lambda: None) == 40


@pytest.mark.parametrize(
    "state",
    [
        STATE.replace(b"Model: 1", b"Model: 601"),
        b"dump_state:\n1\n611\nmin_az=-180.000000\nmax_az=450.000000\ndone\nRPRT 0\n",
    ],
)
def test_a_gs232_reaches_no_negative_angle_whatever_it_announces(state):
    assert opened(state=state)[0].range_deg == (0, 450)


@pytest.mark.parametrize("elevation_deg", [-0.4, 90.3])
def test_an_elevation_that_reads_just_out_of_range_does_not_stop_the_turn(elevation_deg):
    assert on_twin(elevation_deg=elevation_deg)[0].turn(10, lambda: None) == 10


def test_a_position_that_is_missed_is_asked_for_again_but_not_for_ever():
    rotator, twin = on_twin()
    twin.missed_polls = 2
    assert rotator.turn(10, lambda: None) == 10
    twin.drop()
    assert rotator.turn(20, lambda: None) == 20
    twin.missed_polls = 3
    with pytest.raises(ReplyError, match="does not answer rotctld"):
        rotator.turn(30, lambda: None)
