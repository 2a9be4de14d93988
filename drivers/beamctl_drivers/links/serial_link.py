"""A serial port, or anything that a pyserial URL names."""

import contextlib
import errno
import select
import socket
import termios
import time
from collections.abc import Iterator

import serial

from beamctl_drivers.errors import LinkError

_POLL_S = 0.01
_WRITE_TIMEOUT_S = 2.0
_CAUSES = {
    errno.ENOENT: "no such port. Is it plugged in? See `ls /dev/serial/by-id`",
    errno.EACCES: "permission denied. Add your user to the dialout group",
    errno.EAGAIN: "another program holds this port",
    errno.EBUSY: "another program holds this port",
    errno.ECONNREFUSED: "connection refused. Check the address, and that no other client is on it",
}


class SerialLink:
    def __init__(self, address: str, baud: int, *, rts: bool = True) -> None:
        self._address, self._baud, self._rts = address, baud, rts
        self._port: serial.Serial | None = None
        self._ready = select.poll()
        self._can_wait = False

    def open(self) -> None:
        self.close()
        with self._translated():
            port = serial.serial_for_url(self._address, self._baud, do_not_open=True)
            port.exclusive, port.rts = True, self._rts
            self._can_wait = type(port) is serial.Serial or self._address.startswith("socket://")
            # rfc2217:// has no descriptor to wait on, and refuses a write timeout.
            port.timeout = 0 if self._can_wait else _POLL_S
            port.write_timeout = _WRITE_TIMEOUT_S if self._can_wait else None
            port.open()
            self._port = port
            if self._can_wait:
                self._ready = select.poll()
                self._ready.register(port.fileno(), select.POLLIN)
                tune(port)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            # pyserial leaves a socket open when its peer has gone first.
            peer = getattr(port, "_socket", None)
            with contextlib.suppress(OSError, termios.error):
                port.close()
            if peer is not None:
                peer.close()

    def write(self, data: bytes) -> None:
        with self._translated():
            self._opened().write(data)

    def read(self, timeout_s: float) -> bytes:
        with self._translated():
            port = self._opened()
            if self._can_wait:
                return port.read(4096) if self._ready.poll(timeout_s * 1000) else b""
            deadline = time.monotonic() + timeout_s
            while not port.in_waiting and time.monotonic() < deadline:
                if first := port.read(1):
                    return first
            return port.read(port.in_waiting)

    def _opened(self) -> serial.Serial:
        if self._port is None:
            raise LinkError("the port is closed")
        return self._port

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        # termios.error, which an unplugged port raises, is no OSError.
        except (OSError, termios.error, ValueError, NotImplementedError) as error:
            cause = cause_of(error, opening=self._port is None)
            self.close()
            raise LinkError(cause) from None


def cause_of(error: Exception, *, opening: bool) -> str:
    """What a library's error means, with the mend where there is a usual one."""
    if not opening:
        return f"the link is lost, or a second program reads from it ({error})"
    # pyserial's URL handlers keep the system's error only as their own one's context.
    numbers = [getattr(link, "errno", None) for link in (error, error.__context__)]
    return next((_CAUSES[n] for n in numbers if n in _CAUSES), " ".join(str(error).split()))


def tune(port: serial.Serial) -> None:
    """Settings that only some ports have."""
    if (peer := getattr(port, "_socket", None)) is not None:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return
    # An FTDI adapter otherwise holds each reply for 16 ms.
    with contextlib.suppress(OSError, ValueError, AttributeError, NotImplementedError):
        port.set_low_latency_mode(True)
    # DTR then stays up after a close, so the next open does not reset an Arduino.
    with contextlib.suppress(termios.error):
        settings = termios.tcgetattr(port.fileno())
        settings[2] &= ~termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
