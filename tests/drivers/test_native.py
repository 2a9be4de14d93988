import binascii

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.boards.native import NativeBoard
from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.simulated.native import SimulatedNativeBoard
from beamctl_drivers.simulated.ports import InProcessLink
from tests.drivers.scripted import WRONG_LINES, Scripted, line

SPEC = BoardSpec(2, 5, 1, 6, timeout_s=0.05, boot_s=0)
HELLO = [(b"*IDN?\n", b"beamctl,uno,A17,1\n"), (line("01 INFO"), line("01 OK 2 5 1 6"))]
CODES = Codes((31, 10), (63,))


def opened(*exchanges):
    link = Scripted(*HELLO, *exchanges)
    board = NativeBoard(link, SPEC)
    board.open()
    return board, link


def test_the_checksum_is_the_standard_one():
    assert binascii.crc_hqx(b"123456789", 0xFFFF) == 0x29B1 == int(line("123456789")[-5:], 16)


def test_the_exact_bytes():
    board, link = opened(
        (line("02 SET 1F0A 3F"), line("02 OK 1F0A 3F")),
        (line("03 LOAD 1F0A 3F"), line("03 OK")),
        (line("04 LATCH"), line("04 OK 1F0A 3F")),
        (line("05 READ"), line("04 OK 0000 00") + line("05 OK 1F0A 3F")),
    )
    board.set(CODES), board.load(CODES), board.latch(CODES)
    assert board.read() == CODES and not link.left


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (line("02 OK 1F0B 3F"), "channel 2 holds code 11, not 10"),
        (line("01 OK 1F0A 3F"), "no reply"),
        (line("02 OK 1F0A 3F").replace(b"3F", b"3E"), "garbled"),
        (line("02 ERR RANGE"), "RANGE"),
        (line("02 OK 1F 3F"), "wrong channels"),
    ],
)
def test_nothing_but_the_right_read_back_is_success(reply, cause):
    with pytest.raises(ReplyError, match=cause):
        opened((line("02 SET 1F0A 3F"), reply))[0].set(CODES)


@pytest.mark.parametrize("parts", ["3 5 1 6", "2 6 1 6", "2 5 1 8"])
def test_other_channels_or_bits_are_refused(parts):
    with pytest.raises(MismatchError):
        NativeBoard(Scripted(HELLO[0], (line("01 INFO"), line(f"01 OK {parts}"))), SPEC).open()


def test_tags_skip_00():
    board = NativeBoard(InProcessLink(SimulatedNativeBoard(SPEC)), SPEC)
    board.open()
    assert {board.read() for _ in range(600)} == {Codes((31, 31), (0,))}


@pytest.mark.parametrize(("sent", "reply"), WRONG_LINES)
def test_the_simulated_board_refuses_a_wrong_line(sent, reply):
    board = SimulatedNativeBoard(BoardSpec(2, 6, 2, 6))
    assert board.receive(sent) == [(0, reply)] and board.attenuator_codes == [63, 63]


@given(st.binary(max_size=200))
def test_noise_changes_no_code(noise):
    board = SimulatedNativeBoard(SPEC)
    board.receive(noise + b"\n")
    assert len(board.history) == 1
