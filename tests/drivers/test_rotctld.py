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


def opened(*exchanges):
    link = Scripted(at(0), (b"+\\dump_state\n", STATE), *exchanges)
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
    rotator, _ = opened(at(0), (b"+P 9.00 7.00\n", b"set_pos: 9.00 7.00\nRPRT -%d\n" % number))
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
