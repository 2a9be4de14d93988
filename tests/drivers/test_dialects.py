"""The expected bytes are the vendors' commands, not what the dialect files say."""

import pytest

from beamctl.errors import InputError
from beamctl.station.dialect_file import load_dialect
from beamctl_drivers.boards.board import BoardSpec, Codes
from beamctl_drivers.boards.dialect_board import DialectBoard
from beamctl_drivers.dialects import SHIPPED
from beamctl_drivers.dialects.grammar import Grammar
from beamctl_drivers.errors import ReplyError
from beamctl_drivers.links.serial_link import SerialLink
from beamctl_drivers.links.visa_link import VisaLink
from beamctl_drivers.simulated.dialect_board import SimulatedDialectBoard
from beamctl_drivers.simulated.ports import InProcessLink, PtyPort, SocketPort
from tests.drivers.scripted import Scripted
from tests.rigs import EVERY
from tests.tools import ROOT

FILES = SHIPPED | {"example": ROOT / "drivers/examples/phase-shifter.toml"}
MINI_HELLO = [(b":MN?\r", b"\nMN=RC4DAT-6G-95\r\n"), (b":SN?\r", b"SN=11901\r\n")]
ADAURA_STATUS = b"status\r\nChannel 1: %.2f\r\nChannel 2: 3.0\r\n"


def mini_reads(first):
    return [(b":CHAN:1:ATT?\r", first + b"\r\n"), (b":CHAN:2:ATT?\r", b"3.00\r\n")]


# From 0 and 3 dB to 10.25 and 3 dB, so only the first channel is written.
EXCHANGES = {
    "minicircuits": [
        *MINI_HELLO,
        *mini_reads(b"0"),
        (b":CHAN:1:SETATT:10.25\r", b"1\r\n"),
        *mini_reads(b"10.25"),
    ],
    "weinschel": [
        (b"*IDN?\r", b"API Weinschel, 8321, 004, V1.73\r"),
        (b"ATTN? 1\r", b"0\r"),
        (b"ATTN? 2\r", b">ATTN? 2\r\n3\r\n>"),
        (b"ATTN 1 10.25\r", b""),
        (b"ATTN? 1\r", b"10.25\r"),
        (b"ATTN? 2\r", b"3\r"),
    ],
    "adaura": [
        (b"info", b"info\r\nModel: AD-USB2\r\nFW Ver: 1.2\r\nSN: R3-01\r\nDHCP: Off\r\n"),
        (b"status", ADAURA_STATUS % 0),
        (b"set 1 10.25", b"set 1 10.25\r\nChannel 1 successfully set to 10.25\r\n"),
        (b"status", ADAURA_STATUS % 10.25),
    ],
    "jfw": [
        (b"RA 1\r\n", b"Connection Open 50PA\r\nAtten #1 = 0dB\r\n"),
        (b"RA 2\r\n", b"Atten #2 = 3dB\r\n"),
        (b"SA -R 1 10.25\r\n", b"[12:00:01] Atten #1 = 10.25dB\r\n"),
        (b"RA 1\r\n", b"Atten #1 = 10.25dB\r\n"),
        (b"RA 2\r\n", b"Atten #2 = 3dB\r\n"),
    ],
}


def grammar_of(path, attenuators=2, shifters=0, bits=6, **options):
    options = {"step_db": 0.25, "timeout_s": 0.3, "boot_s": 0} | options
    return Grammar(load_dialect(path), BoardSpec(attenuators, bits, shifters, bits, **options))


def set_through(grammar, exchanges, codes):
    link = Scripted(*exchanges)
    board = DialectBoard(link, grammar, grammar.dialect.terminator)
    board.open(), board.set(codes)
    return link.left


@pytest.mark.parametrize("name", EXCHANGES)
def test_the_exact_bytes(name):
    assert not set_through(grammar_of(FILES[name]), EXCHANGES[name], Codes((41, 12), ()))


def test_the_exact_bytes_of_single_channel_units():
    mini = [*MINI_HELLO, (b":ATT?\r", b"0\r"), (b":SETATT=10\r", b"1\r"), (b":ATT?\r", b"10.0\r")]
    relays = [(b"*IDN?\r\n", b"Keysight,J7211B,MY1,1.0\n"), (b"ATT?\r\n", b"+0\n")]
    for name, exchanges in (
        ("minicircuits", mini),
        ("keysight-j7211", [*relays, (b"ATT 010\r\n", b""), (b"ATT?\r\n", b"+10\n")]),
    ):
        assert not set_through(grammar_of(FILES[name], 1, step_db=1), exchanges, Codes((10,), ()))


def test_the_exact_bytes_of_the_example():
    exchanges = [(b"ID?\n", b"phase board 7\n"), (b"PH?\n", b"PH 00,00\n"), (b"PH 1 2A\n", b"OK\n")]
    exchanges.append((b"PH?\n", b"PH 00, 2a\n"))
    assert not set_through(grammar_of(FILES["example"], 0, 2), exchanges, Codes((), (0, 42)))


@pytest.mark.parametrize(("reply", "cause"), [(b"2\r\n", "clamped"), (b"0\r\n", "refused")])
def test_mini_circuits_failures_are_named(reply, cause):
    exchanges = [*MINI_HELLO, *mini_reads(b"0"), (b":CHAN:1:SETATT:10.25\r", reply)]
    with pytest.raises(ReplyError, match=cause):
        set_through(grammar_of(FILES["minicircuits"]), exchanges, Codes((41, 12), ()))


@pytest.mark.parametrize(
    ("word", "sent"),
    [
        ("", b"\x01\x03"),
        ("invert = true", b"\x02\x00"),
        ('bit_order = "lsb_first"\nbits = 8', b"\x80\xc0"),
        ('table = [0, 0x123, 2, 0x1FF]\nbyte_order = "little"', b"\x23\x01\xff\x01"),
    ],
)
def test_raw_bytes(tmp_path, word, sent):
    path = tmp_path / "board.toml"
    path.write_text(
        f'format = 1\nmode = "bytes"\n[phase_shifter]\n{word}\n'
        '[[set]]\nsend = "A5 {phase_shifters} 0D"\nreply = "06 ??"\n'
    )
    grammar, codes = grammar_of(path, 0, 2, bits=2), Codes((), (1, 3))
    assert not set_through(grammar, [(b"\xa5" + sent + b"\r", b"\x06\n")], codes)
    with pytest.raises(ReplyError, match="unexpected"):
        set_through(grammar, [(b"\xa5" + sent + b"\r", b"\x15\n")], codes)
    twin = SimulatedDialectBoard(grammar, "")
    assert twin.receive(b"\xa5" + sent + b"\r") and twin.phase_codes == [1, 3]


def twin_of(name):
    counts = {"example": (0, 3), "keysight-j7211": (1, 0)}.get(name, (3, 0))
    grammar = grammar_of(FILES[name], *counts, step_db=1)
    codes = Codes(*((21, 1, 63)[:count] for count in counts))
    return grammar, SimulatedDialectBoard(grammar, grammar.dialect.terminator), codes


@pytest.mark.parametrize("link", ["serial", "serial socket", "visa serial", "visa socket"])
@pytest.mark.parametrize("name", FILES)
def test_any_dialect_runs_over_any_link(tmp_path, name, link):
    grammar, twin, codes = twin_of(name)
    with SocketPort(twin) if "socket" in link else PtyPort(twin, tmp_path / "port") as port:
        visa = (
            f"TCPIP::127.0.0.1::{port.port}::SOCKET"
            if "socket" in link
            else f"ASRL{port.address}::INSTR"
        )
        kind, address = (VisaLink, visa) if "visa" in link else (SerialLink, port.address)
        opened = kind(address, 115200, rts=grammar.dialect.rts)
        board = DialectBoard(opened, grammar, grammar.dialect.terminator)
        board.open(), board.set(codes)
        assert board.read() == twin.history[-1] == codes
        board.close()


@pytest.mark.parametrize("flaw", [{"highest": 20}, {"step": 2}])
@pytest.mark.parametrize("name", SHIPPED)
def test_a_clamped_or_rounded_value_is_an_error(name, flaw):
    grammar, twin, codes = twin_of(name)
    vars(twin).update(flaw)
    board = DialectBoard(InProcessLink(twin), grammar, grammar.dialect.terminator)
    board.open()
    with pytest.raises(ReplyError, match="holds 20 dB, not 21 dB"):
        board.set(codes)


def test_a_late_reply_cannot_pass_for_a_reading():
    grammar, twin, codes = twin_of("minicircuits")
    board = DialectBoard(InProcessLink(twin), grammar, "\r")
    board.open()
    twin.delay(0.45)
    with pytest.raises(ReplyError):
        board.set(codes)
    assert board.read() == Codes((21, 63, 63), ())


def test_several_makes_drive_one_array_and_safe_db_reaches_further(lab):
    bench = lab.start(
        [
            {"name": "a", "driver": "jfw", "attenuators": [8, 0, 1], "port": "socket://x:1"},
            {"name": "b", "driver": "adaura", "attenuators": [2, 3, 4], "safe_db": 95},
            {"name": "c", "driver": "weinschel", "attenuators": [7, 6, 5], "visa": "ASRL9::INSTR"},
            {"name": "d", "driver": str(FILES["example"]), "phase_shifters": EVERY},
        ]
    )
    assert bench.client.select("right")["verified"] and bench.figures("right").met
    assert bench.boards["a"].attenuator_codes[1] == 63
    assert bench.client.safe()["verified"]
    assert b"Channel 3: 95" in bench.boards["b"].answer(b"status")


def test_a_format_that_rounds_is_refused():
    with pytest.raises(ValueError, match=r"would send 0\.25 db as 000"):
        grammar_of(FILES["keysight-j7211"], 1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('[[set]]\nsend = "A {attenuatr}"', 'set.1..send: .*Did you mean "attenuator"'),
        ('[[set]]\nsend = "A {attenuator.real}"', "stray"),
        ('[[set]]\nsend = "A"', "names no"),
        ('mode = "bytes"\n[[set]]\nsend = "G1 {attenuator}"', "neither two hex digits"),
        ("baud = 9600", "set is missing"),
    ],
)
def test_a_wrong_dialect_is_refused_with_its_place(tmp_path, body, message):
    (tmp_path / "board.toml").write_text(f"format = 1\n{body}\n")
    with pytest.raises(InputError, match=f"board.toml: .*{message}"):
        load_dialect(tmp_path / "board.toml")


def test_a_command_without_a_reply_is_waited_for_before_the_next_channel_opens():
    hello = [(b"*IDN?\r", b"API,8321,4,V1\r"), (b"ATTN? 1\r", b"9\r"), (b"ATTN? 2\r", b"9\r")]
    first, second = (b"ATTN? 1\r", b"1\r"), (b"ATTN? 2\r", b"2\r")
    exchanges = [*hello, (b"ATTN 1 1\r", b""), first, (b"ATTN 2 2\r", b""), first, second]
    assert not set_through(grammar_of(FILES["weinschel"]), exchanges, Codes((4, 8), ()))


def test_quiet_tries_every_channel_and_leaves_a_higher_attenuation_alone():
    reads = [
        (b":CHAN:%d:ATT?\r" % n, b"%s\r\n" % db) for n, db in enumerate([b"0", b"90", b"0"], 1)
    ]
    writes = [(b":CHAN:1:SETATT:15.75\r", b"0\r\n"), (b":CHAN:3:SETATT:15.75\r", b"1\r\n")]
    after = [*reads[:2], (b":CHAN:3:ATT?\r", b"15.75\r\n")]
    link = Scripted(*MINI_HELLO, *reads, *writes, *MINI_HELLO, *after)
    board = DialectBoard(link, grammar_of(FILES["minicircuits"], 3), "\r")
    board.open()
    with pytest.raises(ReplyError, match="channel 1 holds 0 dB"):
        board.quiet(Codes((63,) * 3, ()))
    assert not link.left


def test_a_device_that_never_stops_sending_is_given_up_soon_and_still_gets_safe(monkeypatch):
    """By a clock that moves only with what is read, a millisecond for each piece."""
    clock, sent = [0.0], []

    class Endless(Scripted):
        write = sent.append

        def read(self, timeout_s):
            clock[0] += 0.001
            return b"noise\r\n"

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    board = DialectBoard(Endless(), grammar_of(FILES["minicircuits"]), "\r")
    for call in (board.open, board.read, lambda: board.quiet(Codes((63, 63), ()))):
        began = clock[0]
        with pytest.raises(ReplyError, match="without pause"):
            call()
        assert clock[0] - began < 0.5
    assert sent == [b":CHAN:1:SETATT:15.75\r", b":CHAN:2:SETATT:15.75\r"]


def test_without_attenuators_in_the_array_quiet_sets_the_phases():
    for attenuator_bits, held in ((6, (9, 9)), (0, (1, 2))):
        grammar = Grammar(load_dialect(FILES["example"]), BoardSpec(0, attenuator_bits, 2, 6))
        twin = SimulatedDialectBoard(grammar, "\n")
        board = DialectBoard(InProcessLink(twin), grammar, "\n")
        board.open()
        board.set(Codes((), (9, 9)))
        assert board.quiet(Codes((), (1, 2))) == twin.history[-1] == Codes((), held)
