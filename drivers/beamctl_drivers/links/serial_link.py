"""A serial port, or anything that a pyserial URL names."""

import contextlib
import errno
import socket
import time
from collections.abc import Iterator

import serial

from beamctl_drivers.errors import LinkError
from beamctl_drivers.system import PORT_ERRORS, can_read, keep_dtr

_POLL_S = 0.01
_WRITE_TIMEOUT_S = 2.0
_ERRORS: tuple[type[Exception], ...] = (*PORT_ERRORS, ValueError, NotImplementedError)
_CAUSES = {
    errno.ENOENT: "no such port. Is it plugged in? See `beamctl doctor --ports`",
    errno.EACCES: "permission denied. Add your user to the dialout group",
    errno.EAGAIN: "another program holds this port",
    errno.EBUSY: "another program holds this port",
    errno.ECONNREFUSED: "connection refused. Check the address, and that no other client is on it",
}
# On Windows, pyserial keeps the system's error only as text. A port in use is "denied" there.
_WINDOWS_CAUSES = {"FileNotFoundError(": errno.ENOENT, "PermissionError(": errno.EBUSY}


class SerialLink:
    """A port is waited for in short reads of one byte, which is the same on every system. A socket
    is waited for directly, since pyserial cannot say how much it holds."""

    def __init__(self, address: str, baud: int, *, rts: bool = True) -> None:
        self._address, self._baud, self._rts = address, baud, rts
        self._port: serial.Serial | None = None
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self.close()
        with self._translated():
            port = serial.serial_for_url(self._address, self._baud, do_not_open=True)
            port.exclusive, port.rts = True, self._rts
            is_socket = self._address.lower().startswith("socket://")
            is_direct = is_socket or isinstance(port, serial.Serial)
            port.timeout = 0 if is_socket else _POLL_S
            # rfc2217:// refuses a write timeout.
            port.write_timeout = _WRITE_TIMEOUT_S if is_direct else None
            port.open()
            self._port, self._socket = port, getattr(port, "_socket", None) if is_socket else None
            if is_direct:
                tune(port)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            # pyserial leaves a socket open when its peer has gone first.
            peer = getattr(port, "_socket", None)
            with contextlib.suppress(*PORT_ERRORS):
                port.close()
            if peer is not None:
                peer.close()

    def write(self, data: bytes) -> None:
        with self._translated():
            self._opened().write(data)

    def read(self, timeout_s: float) -> bytes:
        with self._translated():
            port = self._opened()
            if self._socket is not None:
                return port.read(4096) if can_read(self._socket, timeout_s) else b""
            deadline = time.monotonic() + timeout_s
            while not port.in_waiting and time.monotonic() < deadline:
                if first := port.read(1):
                    return first + port.read(port.in_waiting)
            return port.read(port.in_waiting)

    def _opened(self) -> serial.Serial:
        if self._port is None:
            raise LinkError("the port is closed")
        return self._port

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except _ERRORS as error:
            cause = cause_of(error, opening=self._port is None)
            self.close()
            raise LinkError(cause) from None


def cause_of(error: Exception, *, opening: bool) -> str:
    """What a library's error means, with the mend where there is a usual one."""
    if not opening:
        return f"the link is lost, or a second program reads from it ({error})"
    # pyserial's URL handlers keep the system's error only as their own one's context.
    numbers = [getattr(link, "errno", None) for link in (error, error.__context__)]
    numbers += [number for text, number in _WINDOWS_CAUSES.items() if text in str(error)]
    return next((_CAUSES[n] for n in numbers if n in _CAUSES), " ".join(str(error).split()))


def tune(port: serial.Serial) -> None:
    """Settings that only some ports have."""
    if (peer := getattr(port, "_socket", None)) is not None:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return
    # An FTDI adapter otherwise holds each reply for 16 ms.
    with contextlib.suppress(OSError, ValueError, AttributeError, NotImplementedError):
        port.set_low_latency_mode(True)  # type: ignore[attr-defined, unused-ignore]
    keep_dtr(port)
