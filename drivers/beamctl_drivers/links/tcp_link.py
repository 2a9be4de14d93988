"""A connection to a server. pyserial's `socket://` would sleep 0.3 s at each close."""

import socket

from beamctl_drivers.errors import LinkError

_CONNECT_S = _WRITE_S = 2.0


class UnknownHostError(LinkError):
    def __init__(self, host: str) -> None:
        super().__init__("no host has that name. Is it on, and on this network?")
        self.host = host


class PortRefusedError(LinkError):
    def __init__(self, port: int, server: str) -> None:
        super().__init__(f"connection refused. Is {server} running there?")
        self.port = port


class TcpLink:
    """`server` names the program at the other end, for messages."""

    def __init__(self, host: str, port: int, server: str) -> None:
        self._address, self._server = (host, port), server
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self.close()
        try:
            self._socket = socket.create_connection(self._address, _CONNECT_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ConnectionRefusedError:
            raise PortRefusedError(self._address[1], self._server) from None
        except (socket.gaierror, UnicodeError):
            raise UnknownHostError(self._address[0]) from None
        except OSError as error:
            cause = error.strerror or "no answer"
            raise LinkError(f"cannot connect ({cause}). Is the host on?") from None

    def close(self) -> None:
        peer, self._socket = self._socket, None
        if peer is not None:
            peer.close()

    def write(self, data: bytes) -> None:
        try:
            self._timed(_WRITE_S).sendall(data)
        except OSError as error:
            raise self._lost(error.strerror or "it takes no data") from None

    def read(self, timeout_s: float) -> bytes:
        try:
            data = self._timed(timeout_s).recv(1 << 16)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as error:
            raise self._lost(str(error.strerror)) from None
        if not data:
            raise self._lost("it closed the connection")
        return data

    def _timed(self, timeout_s: float) -> socket.socket:
        if self._socket is None:
            raise LinkError("the connection is closed")
        self._socket.settimeout(timeout_s)
        return self._socket

    def _lost(self, cause: str) -> LinkError:
        self.close()
        return LinkError(f"{self._server} is gone ({cause}). Check the host and its network")
