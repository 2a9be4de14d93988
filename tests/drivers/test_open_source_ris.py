"""Expected bytes come from the surface's own manual: its highest bit is the top left element."""

from contextlib import closing

import pytest

from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.boards.open_source_ris import OpenSourceRisBoard
from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.links.serial_link import SerialLink
from beamctl_drivers.simulated.open_source_ris import SimulatedOpenSourceRis
from beamctl_drivers.simulated.ports import InProcessLink, PtyPort
from tests.drivers.scripted import Scripted

SPEC = BoardSpec(0, 0, 256, 1, timeout_s=0.3, boot_s=0)
OFF = b"#0X" + b"0" * 64 + b"\n"
GREETING = b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: 12\n\n#READY!\n"


def lit(*elements):
    return Codes((), tuple(int(n in elements) for n in range(1, 257)))


def test_the_exact_bytes_of_three_corners():
    """The top left, the top right, and the bottom left with its neighbour."""
    pattern = b"8001" + b"0000" * 14 + b"C000"
    link = Scripted(
        (b"\n", b""),
        (b"?Pattern\n", GREETING + OFF),
        (b"?SerialNo\n", b"#SerNo:  12\n"),
        (b"!0x" + pattern + b"\n", b"#OK\n"),
        (b"?Pattern\n", b"#0X" + pattern + b"\n"),
    )
    board = OpenSourceRisBoard(link, SPEC)
    assert board.open() == board.hardware_id == "Open Source RIS 12"
    board.set(lit(241, 256, 1, 2))
    assert not link.left


def test_firmware_without_a_serial_number_is_served_and_a_pattern_that_is_lost_is_not():
    hello = [(b"\n", b""), (b"?Pattern\n", OFF), (b"?SerialNo\n", b""), (b"\n", b"")]
    lost = [(b"!0x" + b"0" * 63 + b"1\n", b"#OK\n"), (b"?Pattern\n", GREETING + OFF)]
    board = OpenSourceRisBoard(Scripted(*hello, *lost), SPEC)
    assert board.open() == "Open Source RIS" and board.hardware_id is None
    with pytest.raises(ReplyError, match="channel 16 holds code 0, not 1"):
        board.set(lit(16))


def test_another_surface_and_another_device_are_named():
    wanted = BoardSpec(0, 0, 256, 1, serial="7")
    with pytest.raises(MismatchError, match="serial number is '1'"):
        OpenSourceRisBoard(InProcessLink(SimulatedOpenSourceRis(SPEC)), wanted).open()
    with pytest.raises(ReplyError, match=r"no reply to \?Pattern\. Is this the surface's port"):
        OpenSourceRisBoard(Scripted((b"\n", b""), (b"?Pattern\n", b"ch> \n")), SPEC).open()


def test_the_twin_keeps_the_firmwares_traps():
    twin, on = SimulatedOpenSourceRis(SPEC), b"!0x" + b"f" * 64
    assert twin.receive(b"?Vext\n")[0][1].endswith(b"\n#READY!\n#09.14 V\n")
    for spoilt in (on + b"\r\n", on + b" \n", on[:-1] + b"\n", on + b"\n?Pattern\n", b"*IDN?\n"):
        assert twin.receive(spoilt) == [] and not any(twin.phase_codes)
    assert twin.receive(on + b"\n") == [(0, b"#OK\n")] and all(twin.phase_codes)
    assert twin.receive(b"!reset\n")[0][1].count(b"\n") == 8 and not any(twin.phase_codes)


def test_over_a_real_port_it_outlives_a_reset_and_half_a_command(tmp_path):
    twin, spec = SimulatedOpenSourceRis(SPEC), BoardSpec(0, 0, 256, 1, timeout_s=3)
    twin.receive(b"!0x12")
    with (
        PtyPort(twin, tmp_path / "port") as port,
        closing(OpenSourceRisBoard(SerialLink(port.address, 115200), spec)) as board,
    ):
        board.open()
        board.set(lit(5, 77))
        assert twin.history[-1] == lit(5, 77)
        twin.reset()
        assert board.read() == lit()
