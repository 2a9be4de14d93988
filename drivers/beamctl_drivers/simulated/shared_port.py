"""A loopback socket for a simulated server, which takes any number of clients at once."""

import contextlib
import socket
import threading

from beamctl_drivers.simulated.device import MOST_PENDING
from beamctl_drivers.simulated.ports import SocketPort


class SharedPort(SocketPort):
    def _while_plugged(self, session: int) -> None:
        clients: list[threading.Thread] = []
        with socket.create_server(("127.0.0.1", self.port)) as server:
            self.port = server.getsockname()[1]
            self.address = f"socket://127.0.0.1:{self.port}"
            self._ready.set()
            while self._readable(server.fileno(), session):
                with contextlib.suppress(OSError):
                    given = server.accept()[0], session
                    clients = [client for client in clients if client.is_alive()]
                    clients.append(threading.Thread(target=self._converse, args=given, daemon=True))
                    clients[-1].start()
        for client in clients:
            client.join()

    def _converse(self, client: socket.socket, session: int) -> None:
        """Each client's unfinished command is kept apart from the others'."""
        pending = b""
        with contextlib.suppress(OSError), client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._readable(client.fileno(), session) and (data := client.recv(1 << 16)):
                commands, pending = self._device.split(pending[-MOST_PENDING:] + data)
                for command in commands:
                    self._answer(command, client.sendall)
