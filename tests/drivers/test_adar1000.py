"""Expected bytes and registers come from iiod's protocol and the chip's data sheet."""

import logging
import subprocess
import threading
from contextlib import closing

import pytest

from beamctl_drivers.boards.adar1000 import Adar1000Board
from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.errors import LinkError, MismatchError, PreemptedError, ReplyError
from beamctl_drivers.iio.adar1000_map import STATES
from beamctl_drivers.iio.client import Access, IioClient, find
from beamctl_drivers.links.link import LoggedLink
from beamctl_drivers.simulated import adar1000
from beamctl_drivers.simulated.adar1000 import SimulatedAdar1000
from beamctl_drivers.simulated.ports import InProcessLink
from beamctl_drivers.simulated.shared_port import SharedPort
from tests.drivers.iio_parts import SPEC, chip_twin, client_at, driver_of, real_iiod
from tests.drivers.scripted import Scripted
from tests.tools import tool

BEAM = Codes((0, 27, 126, 127), (0, 32, 64, 96))
OTHER = Codes((5, 6, 7, 8), (22, 127, 1, 45))
SAFE = Codes((127,) * 4, BEAM.phases)
XML = (
    b'<context name="local"><device id="iio:device3" name="adar1000_0" label="BEAM0">'
    b'<attribute name="rx_load_spi"/><debug-attribute name="direct_reg_access"/></device></context>'
)
HELLO = [(b"VERSION\r\n", b"0.24.v0.24  \n"), (b"PRINT\r\n", b"%d\n%s\n" % (len(XML), XML))]


def write(attribute, value):
    size = len(value) + 1
    return f"WRITE iio:device3 {attribute} {size}\r\n{value}\0".encode(), b"%d\n" % size


def together(*exchanges):
    return tuple(b"".join(side) for side in zip(*exchanges, strict=True))


def registers(held):
    return together(
        *(
            exchange
            for address, value in held.items()
            for exchange in (
                write("DEBUG direct_reg_access", f"0x{address:X}"),
                (b"READ iio:device3 DEBUG direct_reg_access\r\n", b"5\n0x%02X\0\n" % value),
            )
        )
    )


def test_the_exact_bytes_of_a_first_beam_on_a_chip_that_has_just_powered_up():
    def staged(gains, attenuations, phases):
        return [
            write(f"INPUT voltage{n} {key}", value)
            for n, values in enumerate(zip(gains, attenuations, phases, strict=True))
            for key, value in zip(("hardwaregain", "attenuation", "phase"), values, strict=True)
        ]

    def register(text):
        return write("DEBUG direct_reg_access", text)

    addresses = [*range(0x10, 0x1C), 0x2E, 0x34, 0x35, 0x31, 0x38, 0x0A]
    gains, vectors = [0xFF, 0xE4, 0x81, 0x00], [0x3F, 0x20, 0x21, 0x3D, 0x1F, 0x20, 0x01, 0x1D]
    latch = write("rx_load_spi", "1"), register("0xA 0x0")
    on = {"bias_current_rx_lna": "8", "bias_current_rx": "22", "bias_mem_enable": "0"}
    on |= {"tr_source": "0", "rx_lna_enable": "1", "rx_vm_enable": "1", "rx_vga_enable": "1"}
    on |= {f"INPUT voltage{n} powerdown": "0" for n in range(4)}
    on |= {"tx_en": "0", "tr_spi": "0", "rx_en": "1"}
    link = Scripted(
        *HELLO,
        registers({0x0A: 0}),
        registers(dict.fromkeys(addresses, 0)),
        together(
            *map(register, ("0x401 0x2", "0x400 0x55")),
            *staged("0000", "0000", ["0.0000"] * 4),
            *(write(flag, "0") for flag in ("beam_mem_enable", "sequencer_enable")),
            *latch,
        ),
        together(*(write(*setting) for setting in on.items())),
        together(
            register("0xA 0xB3"),
            *staged(
                ["127", "100", "1", "0"], "1110", ["0.0000", "90.0000", "180.0000", "270.0000"]
            ),
        ),
        together(*latch),
        registers(
            dict(zip(addresses, [*gains, *vectors, 0x7F, 8, 22, 0x20, 0x60, 0], strict=True))
        ),
    )
    board = Adar1000Board(IioClient(link, 5), {}, SPEC, "BEAM0", "rx")
    assert board.open() == "ADAR1000 BEAM0 (adar1000_0), rx, iiod 0.24.v0.24"
    board.set(BEAM)
    assert not link.left and board.unverified is None


def test_the_phase_states_are_the_data_sheets():
    sheet = {1: (0x3F, 0x21), 22: (0x2F, 0x3A), 33: (0x01, 0x3D), 58: (0x1E, 0x28)}
    sheet |= {65: (0x1F, 0x01), 100: (0x26, 0x1D), 116: (0x39, 0x10), 127: (0x3F, 0x01)}
    assert {state: STATES[state] for state in sheet} == sheet and len(set(STATES)) == 128
    assert STATES == adar1000.STATES


@pytest.mark.parametrize(
    ("path", "gains", "enables", "switches"), [("rx", 0x10, 0x2E, 0x20), ("tx", 0x1C, 0x2F, 0x42)]
)
def test_either_path_is_staged_then_latched_and_safe_has_the_attenuator_in(
    path, gains, enables, switches
):
    board = driver_of(twin := chip_twin(path))
    board.open()
    board.load(BEAM)
    assert twin.attenuator_codes == [127] * 4 and board.read() is None
    board.latch(BEAM)
    assert twin.history[-1] == BEAM == board.read()
    assert (twin.registers[enables], twin.registers[0x31]) == (0x7F, switches)
    assert board.quiet(SAFE) == SAFE == twin.history[-1]
    assert twin.registers[gains : gains + 4] == bytes(4) and twin.hazards == []


def test_safe_does_not_switch_a_transmitter_on():
    board = driver_of(twin := chip_twin("tx"))
    assert board.quiet(SAFE) == SAFE == board.read() and twin.registers[0x31] == 0


@pytest.mark.parametrize("has_registers", [True, False])
def test_a_glitch_is_noticed_though_the_cache_hides_it(has_registers):
    twin = chip_twin()
    if not has_registers:
        del twin.linux.values["DEBUG direct_reg_access"]
    (board := driver_of(twin)).open()
    assert (board.unverified is None) == has_registers
    board.set(OTHER)
    assert board.read() == OTHER
    twin.reset()
    assert twin.linux.read("INPUT voltage3 phase") == "126.056200" and board.read() is None
    board.set(OTHER)
    assert twin.history[-1] == OTHER and twin.hazards == []
    assert twin.registers[0x400:0x402] == (b"\x55\x02" if has_registers else b"\0\0")


@pytest.mark.parametrize("has_registers", [True, False])
@pytest.mark.parametrize(
    ("path", "own", "stage", "usual"), [("rx", 0x35, 0x34, 8), ("tx", 0x36, 0x37, 6)]
)
def test_the_currents_are_set_on_a_chip_that_is_already_on(path, own, stage, usual, has_registers):
    twin = chip_twin(path)
    if not has_registers:
        del twin.linux.values["DEBUG direct_reg_access"]
    driver_of(twin).set(BEAM)
    board = Adar1000Board(IioClient(InProcessLink(twin.host), 1), {}, SPEC, "BEAM0", path, 85)
    assert twin.registers[own] == 22 and board.read() is None
    board.set(BEAM)
    assert twin.registers[own] == 85 and board.read() == BEAM
    twin.registers[stage] = 1
    assert board.read() is None
    board.set(BEAM)
    assert (twin.registers[stage], twin.history[-1], twin.hazards) == (usual, BEAM, [])


def test_a_glitch_between_load_and_latch_is_no_success():
    (board := driver_of(twin := chip_twin())).open()
    board.load(BEAM)
    twin.reset()
    with pytest.raises(ReplyError, match="power"):
        board.latch(BEAM)


def test_a_restart_trusts_what_was_latched_and_not_what_was_only_staged():
    (board := driver_of(twin := chip_twin())).open()
    board.set(BEAM)
    assert driver_of(twin).read() == BEAM
    board.load(SAFE)
    assert twin.history[-1] == BEAM and driver_of(twin).read() is None


def test_a_wrong_phase_is_found_in_the_registers_and_the_known_misprint_is_mended():
    (board := driver_of(twin := chip_twin())).open()
    twin.phase_table[22] = (0x2F, 0x03)
    board.set(OTHER)
    assert twin.history[-1] == OTHER
    twin.phase_table[64] = twin.phase_table[65]
    with pytest.raises(ReplyError, match="channel 3 holds code 65, not 64"):
        board.set(BEAM)


@pytest.mark.parametrize("old_form", ["-0.000100", "-0.100000 dB", "100.000000 dB"])
def test_a_gain_is_read_in_the_forms_of_older_linux_drivers(old_form):
    twin = chip_twin()
    del twin.linux.values["DEBUG direct_reg_access"]
    read = twin.linux.read
    twin.linux.read = lambda name: old_form if name.endswith("gain") else read(name)
    driver_of(twin).set(codes := Codes((27,) * 4, BEAM.phases))
    assert twin.history[-1] == codes


def test_an_array_may_use_only_the_phases_and_fewer_bits():
    spec = BoardSpec(0, 0, 4, 2)
    twin = SimulatedAdar1000(spec, chip_twin().host, "BEAM1", "rx")
    board = Adar1000Board(IioClient(InProcessLink(twin.host), 1), {}, spec, "BEAM1", "rx")
    board.set(codes := Codes((), (0, 1, 2, 3)))
    assert twin.registers[0x10:0x1C].hex() == "ffffffff3f20213d1f20011d" and board.read() == codes


def test_a_latch_that_waits_for_the_connection_is_stopped_by_safe():
    (board := driver_of(twin := chip_twin())).load(BEAM)
    (stop := threading.Event()).set()
    with pytest.raises(PreemptedError):
        board.latch(BEAM, stop)
    assert twin.attenuator_codes == [127] * 4


@pytest.mark.parametrize("mishap", ["drop", "garble"])
def test_a_spoilt_reply_is_an_error_and_spoils_nothing_later(mishap):
    (board := driver_of(twin := chip_twin())).set(BEAM)
    getattr(twin, mishap)()
    with pytest.raises(ReplyError):
        board.set(OTHER)
    board.set(OTHER)
    twin.drop(1000)
    with pytest.raises(ReplyError, match="no reply"):
        board.quiet(SAFE)
    assert twin.history[-1] == SAFE


def test_a_wrong_label_and_a_host_that_is_gone_are_named():
    with SharedPort((twin := chip_twin()).host) as port:
        client = client_at(port.port)
        with (
            closing(driver_of(twin, client, "beam0")) as board,
            pytest.raises(MismatchError) as why,
        ):
            board.open()
        assert str(why.value) == "it has no ADAR1000 called 'beam0'. It has BEAM0 (adar1000_0)"
        (board := driver_of(twin, client, "adar1000_0")).open()
    with pytest.raises(LinkError, match="iiod is gone"):
        board.read()
    with pytest.raises(LinkError, match=r"connection refused\. Is iiod running there"):
        board.open()


def test_the_twin_keeps_the_traps_of_the_linux_driver():
    twin = chip_twin()
    client = IioClient(InProcessLink(twin.host), 0.05)
    with client.turn(twin) as devices:
        chip = find(devices, "BEAM0", "chip", "rx_load_spi")
        gain, phase = "INPUT voltage0 hardwaregain", "INPUT voltage0 phase"
        assert client.access(chip, [Access(gain, 130), Access(gain)]) == ["2"]
        assert client.access(chip, [Access(phase, 359.9), Access(phase)]) == ["0.000000"]
        assert tuple(twin.registers[0x14:0x16]) == (0x3F, 0x01)
        with pytest.raises(ReplyError, match="error -22"):
            client.access(chip, [Access(phase, "1e1")])
        client.access(chip, [Access("OUTPUT voltage2 pa_bias_on", 0)])
    assert twin.hazards == ["OUTPUT voltage2 pa_bias_on"]
    spoilt = twin.host.receive(b"WRITE nobody rx_en 2\r\n1\0VERSION\r\n")
    assert [reply for _, reply in spoilt] == [b"-19\n", b"-22\n"]


def test_every_byte_is_logged(caplog):
    link = LoggedLink(InProcessLink((twin := chip_twin()).host), "kit")
    with caplog.at_level(logging.DEBUG, "beamctl_drivers"):
        driver_of(twin, IioClient(link, 1)).open()
    assert caplog.messages[1:3] == [r"kit <- b'VERSION\r\n'", r"kit -> b'0.25.twin   \n'"]


def test_libiios_own_tools_read_from_the_twin_what_beamctl_set():
    with SharedPort((twin := chip_twin()).host) as port:

        def libiio(name, *words):
            words = tool(name), "-u", f"ip:127.0.0.1:{port.port}", *words
            return subprocess.run(words, capture_output=True, text=True, check=True).stdout.strip()

        def channels(key):
            return [libiio("iio_attr", "-i", "-c", "BEAM0", f"voltage{n}", key) for n in range(4)]

        with closing(driver_of(twin, client_at(port.port))) as board:
            board.set(BEAM)
            assert channels("hardwaregain") == ["127", "100", "1", "0"]
            assert channels("attenuation") == ["1", "1", "1", "0"]
            assert list(map(float, channels("phase"))) == [0, 90, 180, 270]
            assert libiio("iio_attr", "-d", "BEAM0", "rx_en") == "1"
            libiio("iio_attr", "-D", "BEAM0", "direct_reg_access", "0x17")
            assert libiio("iio_attr", "-D", "BEAM0", "direct_reg_access") == "0x3D"
            libiio("iio_attr", "-i", "-c", "BEAM0", "voltage1", "hardwaregain", "90")
            assert board.read().attenuators == (0, 37, 126, 127)


def test_the_driver_works_through_the_real_iiod():
    """With no hardware here, iiod's own context is the twin, which libiio reaches for it."""
    twin = chip_twin("tx")
    with (
        SharedPort(twin.host) as behind,
        real_iiod(f"ip:127.0.0.1:{behind.port}") as port,
        closing(driver_of(twin, client := client_at(port))) as board,
    ):
        assert "twin" not in board.open() and board.unverified is None
        board.set(OTHER)
        assert twin.history[-1] == OTHER == board.read()
        with pytest.raises(ReplyError, match="no such channel"), client.turn(board) as devices:
            client.access(devices[0], [Access("INPUT voltage9 phase")])
        assert board.quiet(SAFE) == SAFE == twin.history[-1]
