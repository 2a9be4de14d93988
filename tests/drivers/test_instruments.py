"""Every byte here is written out from the makers' command sets, and none comes from a driver."""

import pytest

from beamctl_drivers.errors import ReplyError
from beamctl_drivers.instruments.nanovna import NanoVna
from beamctl_drivers.instruments.scpi import SCRIPTS, ScpiInstrument
from beamctl_drivers.simulated.instruments import SimulatedScpiInstrument
from beamctl_drivers.simulated.ports import InProcessLink
from tests.drivers.scripted import Scripted

IDENTITY, NO_ERROR = b"Maker,M,1,1\n", b'+0,"No error"\n'
PAIRS = b"+1.0E-01,-2.0E-01,+3.0E-01,-4.0E-01\n"
SET_UPS = {
    "keysight-pna": b"CALC1:PAR:EXT 'm',S21\nCALC1:PAR:SEL 'm'\nCALC1:PAR:MOD S21\n"
    b"SENS1:SWE:TYPE CW\nSENS:FREQ:CW 3200000000\nSENS1:SWE:POIN 2\nSENS1:BWID 1000\n"
    b"SENS1:AVER OFF\nTRIG:SOUR IMM\nFORM ASC,0\n",
    "keysight-ena": b"CALC1:PAR1:DEF S21\nCALC1:PAR1:SEL\nFORM:DATA ASC\n"
    b"SENS1:FREQ:STAR 3200000000\nSENS1:FREQ:STOP 3200000000\nSENS1:SWE:POIN 2\n"
    b"SENS1:AVER OFF\nTRIG:SOUR BUS\nINIT1:CONT 1\n",
    "rs-znb": b"CALC1:PAR:SDEF 'm','S21'\nCALC1:PAR:SEL 'm'\nSENS1:SWE:TYPE POIN\n"
    b"SENS1:FREQ:CW 3200000000\nSENS1:SWE:POIN 2\nSENS1:BAND 1000\nSENS1:AVER:STAT OFF\n"
    b"INIT:CONT:ALL OFF\nOUTP1 ON\n",
    "power-meter in dbm": b"SENS:FREQ 3200000000\nINIT:CONT OFF\nUNIT:POW DBM\n",
    "power-meter in w": b"SENS:FREQ 3200000000\nINIT:CONT OFF\n",
}
READINGS = {
    "keysight-pna": {
        b"SENS1:SWE:MODE SING\n": b"",
        b"*OPC?\n": b"+1\n",
        b"CALC1:DATA? SDATA\n": PAIRS,
    },
    "keysight-ena": {b"TRIG:SING\n": b"", b"*OPC?\n": b"+1\n", b"CALC1:DATA:SDAT?\n": PAIRS},
    "rs-znb": {b"INIT1:IMM; *WAI\n": b"", b"CALC1:DATA? SDAT\n": PAIRS},
    "power-meter in dbm": {b"INIT:IMM\n": b"", b"FETC?\n": b"-1.0E+01\n"},
    "power-meter in w": {b"INIT:IMM\n": b"", b"FETC?\n": b"1.0E-04\n"},
}


def scripted(name, reading, identity=IDENTITY, error=NO_ERROR):
    set_up = [(line, b"") for line in (b"*CLS\n", *SET_UPS[name].splitlines(keepends=True))]
    link = Scripted((b"*IDN?\n", identity), *set_up, (b"SYST:ERR?\n", error), *reading.items())
    instrument = ScpiInstrument(link, SCRIPTS[name], 0.2)
    assert instrument.open(3.2e9) == "Maker,M,1,1"
    return instrument


def twin_told(name, commands):
    """What it fetches after those commands, where the array gives 0.2 − 0.3j."""
    twin = SimulatedScpiInstrument(name, lambda: 0.2 - 0.3j, 3.2e9)
    replies = twin.receive(commands + b"".join(READINGS[name]) + b"SYST:ERR?\n")
    assert replies[-1][1] == NO_ERROR
    return [float(number) for number in replies[-2][1].split(b",")]


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_exact_bytes_of_a_scpi_reading(name):
    expected = 0.01 if "meter" in name else 0.2 - 0.3j
    assert scripted(name, READINGS[name]).read() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["keysight-pna", "keysight-ena", "rs-znb"])
def test_an_analysers_twin_measures_what_it_was_told_to(name):
    right = SET_UPS[name]
    assert twin_told(name, right) == [0.2, -0.3] * 2 and len(twin_told(name, b"")) == 402
    for old, new in ((b"S21", b"S11"), (b"3200", b"3100"), (b" OFF\n", b" ON\n")):
        wrong = right.replace(old, new).replace(b"ALL ON", b"ALL OFF")
        assert twin_told(name, wrong) != [0.2, -0.3] * 2


def test_a_power_meters_twin_gives_the_unit_that_it_was_told_to():
    """|0.2 − 0.3j|² of a milliwatt."""
    for name, level in (("power-meter in dbm", -8.8606), ("power-meter in w", 0.13e-3)):
        assert twin_told(name, SET_UPS[name]) == [pytest.approx(level, rel=1e-4)]


def test_a_trace_that_someone_left_on_another_parameter_is_set_right():
    twin = SimulatedScpiInstrument("keysight-pna", lambda: 0.5j, 3.2e9)
    twin.receive(b"CALC1:PAR:EXT 'm',S11\n")
    (instrument := ScpiInstrument(InProcessLink(twin), SCRIPTS["keysight-pna"], 1)).open(3.2e9)
    assert instrument.read() == 0.5j
    twin.receive(b"SYST:PRES\n")
    with pytest.raises(ReplyError, match="402 numbers, and it was set up for 4"):
        instrument.read()


@pytest.mark.parametrize("late", [b"-4.1E+01\n", b"+1\n" + PAIRS, NO_ERROR, IDENTITY])
def test_a_late_reply_puts_no_later_one_behind(late):
    name = "power-meter in dbm"
    instrument = scripted(name, READINGS[name], late + IDENTITY, NO_ERROR + b"-7.0E+01\n")
    assert instrument.read() == pytest.approx(0.01)


def test_a_refused_set_up_a_missing_value_and_a_reply_out_of_step_are_errors():
    with pytest.raises(ReplyError, match="out of range"):
        scripted("rs-znb", {}, error=b'-222,"Data out of range"\n')
    with pytest.raises(ReplyError, match="no value"):
        scripted("power-meter in w", {b"INIT:IMM\n": b"", b"FETC?\n": b"9.91e37\n"}).read()
    with pytest.raises(ReplyError, match="out of step"):
        scripted("keysight-ena", {b"TRIG:SING\n": b"", b"*OPC?\n": PAIRS}).read()


def test_a_nanovna_reading():
    scan = b"scan 2400000000 2400000000 2 5\r"
    link = Scripted(
        (b"\r", b"\r\nch> "),
        (b"version\r", b"version\r\n1.2.52\r\nch> "),
        (scan, scan + b"\n2400000000 0.1 -0.2 \r\n2400000000 0.3 -0.4 \r\nch> "),
    )
    instrument = NanoVna(link, 0.2)
    assert instrument.open(2.4e9) == "NanoVNA 1.2.52"
    assert instrument.read() == pytest.approx(0.2 - 0.3j)
