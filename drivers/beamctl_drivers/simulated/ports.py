"""Where a simulated device is reached: in process, on a pseudo-terminal or on a loopback socket."""

import contextlib
import os
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Self

from beamctl_drivers.errors import LinkError
from beamctl_drivers.simulated.device import SimulatedDevice
from beamctl_drivers.system import can_read, pseudo_terminal

_LOOK_S = 0.02
_BITS_PER_BYTE = 10


class InProcessLink:
    def __init__(self, device: SimulatedDevice) -> None:
        self._device = device
        self._session: int | None = None
        self._replies: deque[tuple[float, bytes]] = deque()

    def open(self) -> None:
        self._session = self._device.session
        self._check()

    def close(self) -> None:
        self._session = None
        self._replies.clear()

    def write(self, data: bytes) -> None:
        self._check()
        now = time.monotonic()
        self._replies.extend((now + late, reply) for late, reply in self._device.receive(data))

    def read(self, timeout_s: float) -> bytes:
        self._check()
        wait = self._replies[0][0] - time.monotonic() if self._replies else float("inf")
        if min(wait, timeout_s) > 0:
            time.sleep(min(wait, timeout_s))
        return self._replies.popleft()[1] if wait <= timeout_s else b""

    def _check(self) -> None:
        if not self._device.plugged or self._session != self._device.session:
            raise LinkError("the simulated device is unplugged")


class ServedPort(ABC):
    """Serves a device from a thread. With `baud`, bytes take as long as on a real line."""

    address: str

    def __init__(self, device: SimulatedDevice, baud: int | None) -> None:
        self._device, self._baud = device, baud
        self._stop, self._ready = threading.Event(), threading.Event()
        self._failure: OSError | None = None
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._ready.wait(5)
        if self._failure is not None:
            self.__exit__()
            raise self._failure
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _serve(self) -> None:
        while not self._stop.is_set():
            if self._device.plugged:
                try:
                    self._while_plugged(self._device.session)
                except OSError as error:
                    # Later on, its port may be some client's own for a moment.
                    self._failure = error
                    self._ready.set()
                    self._stop.wait(_LOOK_S)
            else:
                self._ready.set()
                self._stop.wait(_LOOK_S)

    @abstractmethod
    def _while_plugged(self, session: int) -> None: ...

    def _readable(self, descriptor: int, session: int) -> bool:
        """Waits for input. False once the device is unplugged or the port is stopped."""
        while True:
            ready = can_read(descriptor, _LOOK_S)
            if self._stop.is_set() or self._device.session != session:
                return False
            if ready:
                return True

    def _answer(self, data: bytes, send: Callable[[bytes], object]) -> None:
        self._pace(data)
        for late, reply in self._device.receive(data):
            if late:
                self._stop.wait(late)
            self._pace(reply)
            send(reply)

    def _pace(self, data: bytes) -> None:
        if self._baud:
            time.sleep(len(data) * _BITS_PER_BYTE / self._baud)


class PtyPort(ServedPort):
    """`path` is a link that follows the device from one pseudo-terminal to the next."""

    def __init__(self, device: SimulatedDevice, path: Path, baud: int | None = None) -> None:
        super().__init__(device, baud)
        self._path, self.address = path, str(path)

    def _while_plugged(self, session: int) -> None:
        with pseudo_terminal() as (inside, name):
            self._path.symlink_to(name)
            self._ready.set()
            try:
                while self._readable(inside, session):
                    with contextlib.suppress(BlockingIOError):
                        self._answer(os.read(inside, 4096), lambda reply: os.write(inside, reply))
            finally:
                self._path.unlink(missing_ok=True)


class SocketPort(ServedPort):
    """Takes one client at a time on 127.0.0.1, as most instruments do."""

    def __init__(self, device: SimulatedDevice, baud: int | None = None, port: int = 0) -> None:
        """Where `port` is 0 or taken, a free one is chosen. It stays the same after that."""
        super().__init__(device, baud)
        self.port = 0
        with contextlib.suppress(OSError, OverflowError), socket.create_server(("127.0.0.1", port)):
            self.port = port

    def _while_plugged(self, session: int) -> None:
        with socket.create_server(("127.0.0.1", self.port)) as server:
            self.port = server.getsockname()[1]
            self.address = f"socket://127.0.0.1:{self.port}"
            self._ready.set()
            while self._readable(server.fileno(), session):
                with contextlib.suppress(OSError), server.accept()[0] as client:
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    while self._readable(client.fileno(), session) and (data := client.recv(4096)):
                        self._answer(data, client.sendall)
