import pytest

from beamctl_drivers.errors import ReplyError
from beamctl_drivers.instruments.nanovna import NanoVna
from beamctl_drivers.instruments.scpi import SCRIPTS, ScpiInstrument
from tests.drivers.scripted import Scripted

PAIRS = "+1.0E-01,-2.0E-01,+3.0E-01,-4.0E-01"
# Each instrument's command for the frequency, its commands for a reading, and their replies.
READINGS = {
    "keysight-pna": (
        "SENS:FREQ:CW",
        {"SENS1:SWE:MODE SING": "", "*OPC?": "+1", "CALC1:DATA? SDATA": PAIRS},
        0.2 - 0.3j,
    ),
    "keysight-ena": (
        "SENS1:FREQ:STAR",
        {"TRIG:SING": "", "*OPC?": "+1", "CALC1:DATA:SDAT?": PAIRS},
        0.2 - 0.3j,
    ),
    "rs-znb": ("SENS1:FREQ:CW", {"INIT1:IMM; *WAI": "", "CALC1:DATA? SDAT": PAIRS}, 0.2 - 0.3j),
    "power-meter in dbm": ("SENS:FREQ", {"INIT:IMM": "", "FETC?": "-1.0E+01"}, 0.01),
    "power-meter in w": ("SENS:FREQ", {"INIT:IMM": "", "FETC?": "1.0E-04"}, 0.01),
}


def scripted(name, reading, error='+0,"No error"'):
    setup = {command.format(f=3200000000): "" for command in SCRIPTS[name].setup}
    assert f"{READINGS[name][0]} 3200000000" in setup
    said = {"*IDN?": "Maker,M,1,1", "*CLS": ""} | setup | {"SYST:ERR?": error} | reading
    link = Scripted(*((f"{c}\n".encode(), f"{r}\n".encode()) for c, r in said.items()))
    instrument = ScpiInstrument(link, SCRIPTS[name], 0.2)
    instrument.open(3.2e9)
    return instrument


@pytest.mark.parametrize("name", READINGS)
def test_a_scpi_reading(name):
    assert scripted(name, READINGS[name][1]).read() == pytest.approx(READINGS[name][2])


def test_a_refused_set_up_and_a_missing_value_are_errors():
    with pytest.raises(ReplyError, match="out of range"):
        scripted("rs-znb", {}, '-222,"Data out of range"')
    with pytest.raises(ReplyError, match="no value"):
        scripted("power-meter in w", {"INIT:IMM": "", "FETC?": "9.91e37"}).read()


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
