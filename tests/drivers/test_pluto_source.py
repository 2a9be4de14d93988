"""The source is found and kept, whatever it does and whatever another program has left behind."""

import re

import numpy as np
import pytest

from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.iio.client import Access, IioClient, find
from beamctl_drivers.instruments.pluto import Pluto
from beamctl_drivers.simulated.pluto import SimulatedPluto
from beamctl_drivers.simulated.ports import InProcessLink
from tests.drivers.iio_parts import FIELDS, Kit

# The twin gives 4,000 counts of 2,047 for a field of 1, and the kit's gain is 6 dB.
LEVEL = abs(sum(FIELDS)) * 4000 / 2047 * 10 ** (6 / 20)
HEARD = pytest.approx(LEVEL, 0.01)
RAMP, OSCILLATOR_PIN = "OUTPUT altvoltage0 ramp_mode", "OUTPUT voltage6 raw"


def another_program(twin, device, *settings):
    client = IioClient(InProcessLink(twin), 1)
    with client.turn(twin) as devices:
        found = find(devices, device, "device", settings[0][0])
        client.access(found, [Access(*setting) for setting in settings])


def named_hz(message):
    return float(re.search(r"at ([\d.]+) GHz", str(message))[1]) * 1e9


def opened(source_hz=10.3e9, **keys):
    (kit := Kit(source_hz, **keys)).pluto.open(source_hz)
    return kit


def test_a_ramp_that_was_left_on_is_stopped():
    kit = Kit()
    another_program(kit.host, "adf4159", (RAMP, "continuous_triangular"))
    kit.pluto.open(10.3e9)
    assert [kit.pluto.read() for _ in range(5)] == [HEARD] * 5


@pytest.mark.parametrize("ending", [[], [("enable", 0)]], ids=["left on", "only switched off"])
def test_a_tdd_engine_that_waits_for_a_trigger_is_released(ending):
    kit = opened()
    gate = ("OUTPUT channel1 enable", 1), ("OUTPUT channel1 polarity", 0)
    another_program(kit.twin, "iio-axi-tdd-0", *gate, ("enable", 1), *ending)
    with pytest.raises(ReplyError, match="timed out"):
        kit.pluto.read()
    kit.pluto.open(10.3e9)
    assert kit.pluto.read() == HEARD and kit.twin.attributes("adi-iio-fakedev")["enable"] == "0"


@pytest.mark.parametrize(
    ("device", "setting"),
    [
        ("one-bit-adc-dac", (OSCILLATOR_PIN, 0)),
        ("adf4159", ("OUTPUT altvoltage0 powerdown", 1)),
        ("adf4159", ("OUTPUT altvoltage0 frequency", 3_000_000_000)),
        ("adf4159", (RAMP, "continuous_sawtooth")),
    ],
)
def test_an_oscillator_that_is_taken_away_between_readings_is_no_null(device, setting):
    kit = opened()
    another_program(kit.host, device, setting)
    assert kit.pluto.read() == HEARD


def test_receivers_that_are_retuned_between_readings_are_an_error_until_reopened():
    kit = opened()
    another_program(kit.twin, "ad9361-phy", ("OUTPUT altvoltage0 frequency", 2_000_000_000))
    with pytest.raises(ReplyError, match="another program has retuned it"):
        kit.pluto.read()
    kit.pluto.open(10.3e9)
    assert kit.pluto.read() == HEARD


def test_the_oscillator_is_off_after_a_power_cycle_and_stays_on_after_a_reading():
    kit = opened()
    kit.host.reset()
    kit.twin.reset()
    assert kit.host.attributes("one-bit-adc-dac")[OSCILLATOR_PIN] == "0"
    kit.pluto.open(10.3e9)
    assert kit.pluto.read() == HEARD
    kit.pluto.close()
    assert kit.host.attributes("one-bit-adc-dac")[OSCILLATOR_PIN] == "1"


@pytest.mark.parametrize(
    ("source_hz", "wanted_hz", "if_hz"),
    [(10.3e9, 2.2e9, 2.2e9), (10.525e9, 2.2e9, 2.1e9), (10.69e9, 3e9, 1.9e9), (10.1e9, 1e8, 5e8)],
)
def test_the_if_gives_way_to_the_oscillators_range(source_hz, wanted_hz, if_hz):
    kit = opened(source_hz, if_hz=wanted_hz)
    assert kit.pluto.read() == HEARD
    assert float(kit.twin.attributes("ad9361-phy")["OUTPUT altvoltage0 frequency"]) == if_hz


def test_the_if_stays_while_the_source_drifts_across_the_end_of_the_range():
    kit, used = opened(10.497e9), set()
    for _ in range(30):
        kit.twin.source_hz += 0.3e6
        assert kit.pluto.read() == HEARD
        used.add(kit.twin.attributes("ad9361-phy")["OUTPUT altvoltage0 frequency"])
    assert len(used) == 1


@pytest.mark.parametrize("source_hz", [9.902e9, 10.525e9, 10.698e9])
def test_the_search_covers_the_band_that_it_names(source_hz):
    with pytest.raises(MismatchError, match="source is at") as why:
        Kit(source_hz).pluto.open(10.3e9)
    assert named_hz(why.value) == pytest.approx(source_hz, abs=0.5e6)


def test_a_profile_above_the_oscillator_is_named():
    with pytest.raises(MismatchError, match=r"oscillator ends at 12\.7 GHz"):
        Kit().pluto.open(14e9)


def test_a_transmitter_that_was_left_on_is_muted():
    kit = Kit()
    another_program(kit.twin, "ad9361-phy", ("OUTPUT voltage1 hardwaregain", 0))
    another_program(kit.host, "one-bit-adc-dac", ("OUTPUT voltage7 raw", 1))
    # Even the other transmitter, at its power-up setting, would clip the receivers.
    kit.twin.leaks[2.2001e9] = 1.0
    kit.pluto.open(10.3e9)
    assert kit.pluto.read() == HEARD
    assert kit.host.attributes("one-bit-adc-dac")["OUTPUT voltage7 raw"] == "0"


@pytest.mark.parametrize("offset_hz", [-3.75e6, -2e6, -1.4e6, 0.7e6, 1e6, 2e6, 3e6])
def test_a_stronger_stray_tone_neither_hides_the_source_nor_stands_in_for_it(offset_hz):
    for source_hz in 10.3e9 + np.arange(4) * 1e6:
        kit = Kit(source_hz)
        kit.twin.strays[2.2e9 + offset_hz] = 0.1
        assert named_hz(kit.pluto.open(10.3e9)) == pytest.approx(source_hz, abs=0.2e6)
        assert kit.pluto.read() == HEARD
        kit.fields[:] = 0, 0
        assert kit.pluto.read() < LEVEL / 300


def test_a_source_that_jumps_is_heard_in_the_very_next_reading():
    """At 4 MHz down, its image lies where it was."""
    for jump_mhz in (0.55, 0.7, -0.7, -2, -4, 3.1, -7, 12, 20, -20):
        kit = opened()
        kit.twin.image = 0.01
        kit.twin.source_hz += jump_mhz * 1e6
        assert kit.pluto.read() == HEARD and kit.pluto.hears_source, jump_mhz


@pytest.mark.parametrize(("source_hz", "readings"), [(10.322e9, 1), (10.35e9, 4), (10.69e9, 40)])
def test_a_source_that_jumps_far_is_an_error_until_it_is_back(source_hz, readings):
    kit = opened()
    kit.twin.source_hz = source_hz
    with pytest.raises(MismatchError, match="source is at") as why:
        for _ in range(readings):
            kit.pluto.read()
            assert not kit.pluto.hears_source
    assert named_hz(why.value) == pytest.approx(source_hz, abs=0.5e6)
    with pytest.raises(MismatchError, match="source is at"):
        kit.pluto.open(10.3e9)
    kit.twin.source_hz = 10.301e9
    kit.pluto.open(10.3e9)
    assert kit.pluto.read() == HEARD


@pytest.mark.parametrize(
    ("fields", "most_blocks"),
    [((0.05, -0.05), 2), ((0, 0), 34)],
    ids=["of the sum", "of both halves"],
)
def test_a_null_is_a_low_reading_of_few_blocks_however_long_it_lasts(fields, most_blocks):
    """A search of the band takes 400 blocks."""
    kit = opened()
    kit.fields[:] = fields
    for _ in range(45):
        before = kit.blocks
        assert kit.pluto.read() < LEVEL / 1000 and kit.blocks - before <= most_blocks
    kit.pluto.close()
    kit.pluto.open(10.3e9)
    kit.twin.source_hz += 9e6
    kit.fields[:] = FIELDS
    assert kit.pluto.read() == HEARD


def test_without_mixers_a_lost_source_is_found_or_an_error_and_a_null_is_neither():
    fields = list(FIELDS)
    twin = SimulatedPluto(lambda: fields, 2.4e9)
    (pluto := Pluto(IioClient(InProcessLink(twin), 1), 6)).open(2.4e9)
    twin.source_hz += 4e6
    assert pluto.read() == pytest.approx(FIELDS[0] / FIELDS[1], 3e-3)
    fields[0] = 0
    assert abs(pluto.read()) < 2e-3
    fields[:] = FIELDS[0], 0
    with pytest.raises(ReplyError, match=r"second receiver.* is silent"):
        pluto.read()
