"""A VISA resource, used as a plain stream of bytes.

VISA's own terminators are left off: with them a stray greeting puts every reply one behind.
"""

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from beamctl_drivers.errors import LinkError
from beamctl_drivers.links.serial_link import cause_of, tune
from beamctl_drivers.system import can_read, claim

_OPEN_MS = _WRITE_MS = 2000
_LOOK_MS = 20


class VisaLink:
    def __init__(self, address: str, baud: int, library: str = "@py", *, rts: bool = True) -> None:
        self._address, self._baud, self._library, self._rts = address, baud, library, rts
        self._resource: Any = None
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self.close()
        with self._translated(opening=True):
            # The manager is one object for the whole process, so it is never closed here.
            manager: Any = pyvisa.ResourceManager(self._library)
            self._resource = resource = manager.open_resource(self._address, open_timeout=_OPEN_MS)
            session = getattr(manager.visalib, "sessions", {}).get(resource.session)
            below = getattr(session, "interface", None)
            if isinstance(resource, pyvisa.resources.SerialInstrument):
                self._open_serial(below)
            elif isinstance(resource, pyvisa.resources.TCPIPSocket) and isinstance(
                below, socket.socket
            ):
                self._open_socket(below)

    def close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    def write(self, data: bytes) -> None:
        with self._translated():
            self._timed(_WRITE_MS).write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        with self._translated():
            if self._socket is not None:
                return self._read_socket(self._socket, timeout_s)
            streams = pyvisa.resources.SerialInstrument, pyvisa.resources.TCPIPSocket
            if isinstance(self._resource, streams):
                return self._read_stream(timeout_s)
            # GPIB, USB and VXI-11 hand over whole messages, and only when asked something.
            with _timeout_is_silence():
                if timeout_s > 0:
                    return bytes(self._timed(max(1000 * timeout_s, 1)).read_raw()) + b"\n"
            return b""

    def _open_serial(self, port: Any) -> None:
        if hasattr(port, "in_waiting"):
            # pyvisa-py lets a port be opened twice.
            claim(port)
            tune(port)
        self._resource.baud_rate = self._baud
        self._resource.end_input = pyvisa.constants.SerialTermination.none
        if port is not None and not self._rts:
            with contextlib.suppress(OSError):
                port.rts = False

    def _open_socket(self, peer: socket.socket) -> None:
        """pyvisa-py reports a refused connection as open, and cannot set TCP_NODELAY."""
        self._socket = peer
        if refusal := peer.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(refusal, os.strerror(refusal))
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.settimeout(_WRITE_MS / 1000)

    def _read_socket(self, peer: socket.socket, timeout_s: float) -> bytes:
        """pyvisa-py takes a closed peer for a silent one, and spins until its timeout."""
        if not can_read(peer, timeout_s):
            return b""
        if not (arrived := peer.recv(4096, socket.MSG_PEEK)):
            raise ConnectionError("the device closed the connection")
        return bytes(self._resource.read_bytes(len(arrived)))

    def _read_stream(self, timeout_s: float) -> bytes:
        """Never asks for more than has arrived: a read that times out loses what it had."""
        deadline, resource = time.monotonic() + timeout_s, self._resource
        is_serial = isinstance(resource, pyvisa.resources.SerialInstrument)
        while True:
            if is_serial and (count := resource.bytes_in_buffer):
                return bytes(self._timed(_WRITE_MS).read_bytes(count))
            if timeout_s > 0 or not is_serial:
                with _timeout_is_silence():
                    return bytes(self._timed(_LOOK_MS if timeout_s > 0 else 0).read_bytes(1))
            if time.monotonic() >= deadline:
                return b""

    def _timed(self, milliseconds: float) -> Any:
        if self._resource is None:
            raise LinkError("the resource is closed")
        self._resource.timeout = milliseconds
        return self._resource

    @contextlib.contextmanager
    def _translated(self, *, opening: bool = False) -> Iterator[None]:
        try:
            yield
        # The back ends let everything through, down to a bare Exception.
        except Exception as error:
            self.close()
            cause = cause_of(error, opening=opening)
            if opening and self._address.upper().startswith("USB") and self._library == "@py":
                cause = f"{cause.rstrip('.')}. USB instruments need libusb, and beamctl's usb extra"
            raise LinkError(cause) from None


@contextlib.contextmanager
def _timeout_is_silence() -> Iterator[None]:
    try:
        yield
    except pyvisa.VisaIOError as error:
        if error.error_code != StatusCode.error_timeout:
            raise
