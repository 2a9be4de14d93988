"""The compiled firmware in simavr. Chips are modelled here from their data sheets' words."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import serial

import beamctl
from beamctl.sim.broker import LocalBroker
from beamctl.sim.process import DaemonProcess
from tests.drivers.scripted import WRONG_LINES, line
from tests.rigs import PENCIL, any_codes, write_profile, write_station
from tests.tools import ROOT, missing, tool, until

DATA, CLOCK, PHASE_LATCH = 11, 13, 12


def number(bits):
    return int("".join(map(str, bits)), 2)


def pe44820(bits, _):
    code, option, address = number(bits[-13:-5][::-1]), bits[-5], number(bits[-4:][::-1])
    assert option == code >> 6 & 1
    return {address: code}


def chain(width, code_of=lambda word: word):
    """The first chip holds the bits that came last."""
    return lambda bits, _: {
        n: code_of(number(bits[::-1][n * width :][:width][::-1])) for n in range(3)
    }


# Each chip's bits, and from the bits shifted so far and a latch pin, the codes that it takes.
CHIPS = {
    "PE4312": (6, lambda bits, pin: {pin - 2: number(bits[-6:])}),
    "PE43711": (7, lambda bits, pin: {pin - 2: number(bits[-8:][::-1])}),
    "HMC624A": (6, lambda bits, pin: {pin - 2: 63 - number(bits[-6:])}),
    "shiftRegisters(6, ACTIVE_LOW)": (6, chain(8, lambda word: 63 - word)),
    "PE44820": (8, pe44820),
    "MAPS_010164": (6, chain(6)),
    "shiftRegisters(4, ACTIVE_HIGH)": (4, chain(8)),
}


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    tool("avr-g++")
    for needed in ("/usr/include/simavr", "/usr/share/arduino/hardware/arduino/avr"):
        if not Path(needed).exists():
            missing("libsimavr-dev and arduino-core-avr")
    source = Path(__file__).with_name("uno.c")
    libraries = "-lsimavr", "-lelf", "-lutil"
    subprocess.run([tool("gcc"), "-O2", "-o", folder / "uno", source, *libraries], check=True)
    return folder


def boot(workshop, lab, boot_ms=0, **settings):
    """Builds the sketch with other settings in its header, and runs it. Returns its port."""
    sketch = shutil.copytree(ROOT / "drivers/firmware/beamctl_board", lab.folder / "sketch")
    header = (sketch / "config.h").read_text()
    for name, value in settings.items():
        header = re.sub(f"#define {name} .*", f"#define {name} {value}", header)
    (sketch / "config.h").write_text(header)
    places = f"SKETCH={sketch}", f"BUILD={lab.folder}", f"CORE_BUILD={workshop}"
    subprocess.run([tool("make"), "-s", "-C", ROOT / "drivers/firmware", *places], check=True)
    edges = lab.folder / "edges"
    words = [workshop / "uno", lab.folder / "board.elf", str(boot_ms)]
    uno = lab.enter_context(subprocess.Popen(words, stdout=lab.enter_context(edges.open("w"))))
    lab.callback(uno.kill)
    return until(lambda: re.search(r"port (\S+)\n", edges.read_text()))[1]


def latched(lab, attenuator, shifter):
    """The three attenuators' and three shifters' codes after each latch edge."""
    levels, bits, codes, history = {}, [], ({}, {}), []
    for pin, level in re.findall(r"^(\d+) (\d)$", (lab.folder / "edges").read_text(), re.M):
        pin, rises = int(pin), level == "1" and not levels.get(int(pin))
        levels[pin] = int(level)
        if rises and pin == CLOCK:
            assert not any(high for other, high in levels.items() if other not in (DATA, CLOCK))
            bits = [*bits[-40:], levels.get(DATA, 0)]
        elif rises and pin != DATA:
            chip = shifter if pin == PHASE_LATCH else attenuator
            codes[pin == PHASE_LATCH].update(CHIPS[chip][1](bits, pin))
            history.append(tuple([part.get(n) for n in range(3)] for part in codes))
    return history


@pytest.mark.parametrize(
    ("attenuator", "shifter", "boot_ms"),
    [
        ("PE4312", "MAPS_010164", 1500),
        ("PE43711", "PE44820", 0),
        ("HMC624A", "shiftRegisters(4, ACTIVE_HIGH)", 0),
        ("shiftRegisters(6, ACTIVE_LOW)", "PE44820", 0),
    ],
)
def test_the_daemons_codes_reach_the_chips(workshop, lab, attenuator, shifter, boot_ms):
    port = boot(
        workshop,
        lab,
        boot_ms,
        ATTENUATOR_CHIP=attenuator,
        ATTENUATOR_COUNT=3,
        ATTENUATOR_LATCH_PINS="{2}" if "shift" in attenuator else "{2, 3, 4}",
        PHASE_SHIFTER_CHIP=shifter,
        PHASE_SHIFTER_COUNT=3,
    )
    highest, steered = 2 ** CHIPS[attenuator][0] - 1, {"azimuth_deg": 22, "sidelobes_from_deg": 45}
    profile = write_profile(
        lab.folder,
        array__geometry__columns=3,
        attenuator__bits=CHIPS[attenuator][0],
        phase_shifter__bits=CHIPS[shifter][0],
        beams={"a": PENCIL | steered, "b": PENCIL | {"azimuth_deg": -9}},
    )
    any_codes(beamctl.load_profile(profile)).save(lab.folder / "codes.json")
    board = {"name": "uno", "port": port, "serial": "A1", "timeout_s": 1, "boot_s": 5}
    board |= {"attenuators": [1, 2, 3], "phase_shifters": [1, 2, 3]}
    mqtt = {"port": lab.enter_context(LocalBroker(lab.folder)).port}
    station = write_station(lab.folder, [board], mqtt=mqtt, codebook="codes.json")
    daemon = DaemonProcess(station, lab.folder / "log")
    lab.callback(daemon.stop)
    daemon.start()
    assert latched(lab, attenuator, shifter)[-1] == ([highest] * 3, [0] * 3)
    with beamctl.Client.from_station(station) as client:
        for beam in "aba":
            *before, old = latched(lab, attenuator, shifter)
            assert client.select(beam)["verified"]
            *between, new = latched(lab, attenuator, shifter)[len(before) :]
            state = client.status()
            assert new == (state["attenuator_codes"], state["phase_codes"]) != old
            for levels, phases in between:
                floors = [o if phases == old[1] else n for o, n in zip(old[0], new[0], strict=True)]
                assert all(level >= floor for level, floor in zip(levels, floors, strict=True))


def wait_for_boot(uno):
    """What is sent before the sketch has opened its port is lost, in whole or in part."""
    patience_s, uno.timeout = uno.timeout, 0.2
    until(lambda: uno.write(line("FE READ")) and uno.readline())
    uno.timeout = patience_s
    uno.write(line("FF READ"))
    until(lambda: uno.readline().startswith(b"FF OK"))


def test_only_a_latch_moves_a_pin(workshop, lab):
    port = boot(
        workshop, lab, ATTENUATOR_COUNT=2, ATTENUATOR_LATCH_PINS="{2, 3}", PHASE_SHIFTER_COUNT=2
    )
    quiet = [(line("01 LOAD 0102 0304"), line("01 OK")), *WRONG_LINES]
    quiet += [(line("0A SET " + "0" * 300), line("0A ERR SYNTAX"))]
    quiet += [(line("0B READ"), line("0B OK 3F3F 0000"))]
    with serial.Serial(port, 115200, timeout=10) as uno:
        wait_for_boot(uno)
        uno.write(b"*IDN?\n")
        assert uno.readline() == b"beamctl,reference,A1,1\n"
        edges = (lab.folder / "edges").read_text()
        for sent, reply in quiet:
            uno.write(sent)
            assert uno.readline() == reply
        assert (lab.folder / "edges").read_text() == edges
        uno.write(line("0C LATCH"))
        assert uno.readline() == line("0C OK 0102 0304")
        assert (lab.folder / "edges").read_text() != edges


def test_the_shipped_header_describes_nine_elements(workshop, lab):
    with serial.Serial(boot(workshop, lab), 115200, timeout=10) as uno:
        wait_for_boot(uno)
        uno.write(line("01 INFO"))
        assert uno.readline() == line("01 OK 9 6 9 6")
