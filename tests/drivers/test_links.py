"""The traps of pyserial and PyVISA, on real pseudo-terminals and sockets."""

import os
import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest

from beamctl.sim.broker import free_port
from beamctl_drivers.errors import LinkError, ReplyError
from beamctl_drivers.links.link import Reader
from beamctl_drivers.links.serial_link import SerialLink
from beamctl_drivers.links.visa_link import VisaLink


def to_port(kind, path):
    return kind(f"ASRL{path}::INSTR" if kind is VisaLink else str(path), 9600)


def to_socket(kind, port):
    visa = kind is VisaLink
    return kind(f"TCPIP::127.0.0.1::{port}::SOCKET" if visa else f"socket://127.0.0.1:{port}", 9600)


def soon(seconds=2):
    return time.monotonic() + seconds


@pytest.fixture(params=[SerialLink, VisaLink])
def kind(request):
    return request.param


@pytest.fixture(params=["pty", "socket"])
def wire(request, kind):
    """An open link, and the device's end of it as a file."""
    with ExitStack() as stack:
        if request.param == "pty":
            inside, outside = os.openpty()
            link = stack.enter_context(closing(to_port(kind, os.ttyname(outside))))
            link.open()
            os.close(outside)
        else:
            server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            link = stack.enter_context(closing(to_socket(kind, server.getsockname()[1])))
            link.open()
            inside = server.accept()[0].detach()
        yield link, stack.enter_context(os.fdopen(inside, "r+b", buffering=0))


def test_a_greeting_is_no_reply_and_a_line_in_pieces_is_one(wire):
    link, device = wire
    device.write(b"\n12.")
    threading.Timer(0.1, device.write, [b"5\r\n"]).start()
    assert Reader(link).line(soon()) == "12.5"


def test_half_a_line_is_an_error_and_old_data_is_dropped(wire):
    link, device = wire
    reader = Reader(link)
    device.write(b"12.")
    with pytest.raises(ReplyError, match="unfinished"):
        reader.line(soon(0.2))
    device.write(b"5\n")
    reader.discard(0.2)
    device.write(b"7\n")
    assert reader.line(soon()) == "7"


def test_a_trickle_of_bytes_does_not_extend_the_deadline(wire):
    link, device = wire
    done = threading.Event()

    def trickle():
        while not done.wait(0.02):
            device.write(b"x")

    thread = threading.Thread(target=trickle)
    thread.start()
    with pytest.raises(ReplyError):
        Reader(link).line(soon(0.2))
    done.set(), thread.join()


def test_a_device_that_is_gone_is_a_lost_link_and_no_timeout(wire):
    link, device = wire
    link.write(b"\xff\r")
    assert device.read(1) == b"\xff"
    device.close()
    with pytest.raises(LinkError, match="lost"):
        link.read(5)
    with pytest.raises(LinkError):
        link.write(b"x")


def test_a_refused_or_missing_port_fails_at_open(kind, tmp_path):
    with pytest.raises(LinkError, match="connection refused"):
        to_socket(kind, free_port()).open()
    with pytest.raises(LinkError, match="no such port"):
        to_port(kind, tmp_path / "gone").open()


@pytest.mark.parametrize("second", [SerialLink, VisaLink])
def test_a_port_is_opened_only_once(kind, second):
    inside, outside = os.openpty()
    with closing(to_port(kind, os.ttyname(outside))) as first:
        first.open()
        with pytest.raises(LinkError, match="another program holds"):
            to_port(second, os.ttyname(outside)).open()
        first.write(b"still open")
        assert os.read(inside, 20) == b"still open"
    os.close(inside), os.close(outside)


def test_a_misspelt_resource_is_a_link_error():
    with pytest.raises(LinkError):
        VisaLink("NOSUCH::1", 9600).open()
