"""A broker of its own, on a free loopback port."""

import os
import shutil
import socket
import time
from pathlib import Path
from typing import Any, Self

from beamctl.errors import BeamctlError, InputError
from beamctl.sim.reaper import ReapedProcess

HOST = "127.0.0.1"
_START_S = 10
_MOST_PAYLOAD = 8 << 20


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return int(server.getsockname()[1])


def find_mosquitto() -> str | None:
    """Its installers put it where an ordinary user's PATH does not lead."""
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    folders += [rf"{programs}\mosquitto"] if (programs := os.environ.get("PROGRAMFILES")) else []
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


class LocalBroker:
    """Mosquitto where it is installed, else the embedded broker, or the other way round.

    `settings` are Mosquitto's, for the listener. It can be stopped and started on the same port.
    """

    def __init__(
        self, folder: Path, *, prefer_embedded: bool = False, settings: str = "allow_anonymous true"
    ) -> None:
        self.port, self._folder, self._settings = free_port(), folder, settings
        self._mosquitto = find_mosquitto()
        self._embedded: Any = None
        self._process: ReapedProcess | None = None
        if prefer_embedded or self._mosquitto is None:
            try:
                from iotcore import Broker
            except ImportError:
                if self._mosquitto is None:
                    raise InputError("No broker: install beamctl[demo], or Mosquitto.") from None
            else:
                self._embedded = Broker(self.port, HOST, max_payload_size=_MOST_PAYLOAD)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        if self._embedded is not None:
            try:
                self._embedded.start()
            except (OSError, RuntimeError) as error:
                raise BeamctlError(f"The embedded broker did not start: {error}.") from None
            return
        config, log = self._folder / "mosquitto.conf", self._folder / "mosquitto.log"
        config.write_text(
            # Only for root, whom it would otherwise leave for a user who cannot see the folder.
            f"user root\nset_tcp_nodelay true\nlistener {self.port} {HOST}\n{self._settings}\n"
        )
        with log.open("ab") as output:
            self._process = ReapedProcess(
                [str(self._mosquitto), "-c", config],
                stdout=output,
                stderr=output,
            )
        deadline = time.monotonic() + _START_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((HOST, self.port)) == 0:
                    return
            time.sleep(0.01)
        self.stop()
        raise BeamctlError(f"Mosquitto did not start: {log.read_text(errors='replace')[-500:]}")

    def stop(self) -> None:
        """As in a power cut: no will is sent, and what was retained is lost."""
        if self._embedded is not None:
            self._embedded.stop()
        elif self._process is not None:
            self._process.kill()
            self._process.wait()
