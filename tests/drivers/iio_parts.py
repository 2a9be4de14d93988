"""A Phaser's twins on a loopback port, and Debian's real iiod in front of them."""

import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import numpy as np

from beamctl_drivers.boards.adar1000 import Adar1000Board
from beamctl_drivers.boards.board import BoardSpec
from beamctl_drivers.iio.client import IioClient
from beamctl_drivers.instruments.pluto import Pluto
from beamctl_drivers.links.tcp_link import TcpLink
from beamctl_drivers.simulated.adar1000 import SimulatedAdar1000, phaser_host
from beamctl_drivers.simulated.pluto import SimulatedPluto
from beamctl_drivers.simulated.ports import InProcessLink
from tests.tools import tool

SPEC = BoardSpec(4, 7, 4, 7)
FIELDS = 0.06 * np.exp(0.7j), 0.03 * np.exp(-1.1j)


class Kit:
    """The driver of a PlutoSDR behind the mixers, with `fields` in place of the two chips."""

    def __init__(self, source_hz=10.3e9, gain_db=6, if_hz=2.2e9):
        self.fields, self.host, self.blocks = list(FIELDS), phaser_host(), 0
        self.twin = SimulatedPluto(self._arriving, source_hz, self.host)
        radio, mixer = (IioClient(InProcessLink(device), 1) for device in (self.twin, self.host))
        self.pluto = Pluto(radio, gain_db, mixer, if_hz)

    def _arriving(self):
        self.blocks += 1
        return self.fields


def chip_twin(path="rx", label="BEAM0"):
    return SimulatedAdar1000(SPEC, phaser_host(), label, path)


def client_at(port, timeout_s=5):
    return IioClient(TcpLink("127.0.0.1", port, "iiod"), timeout_s)


def driver_of(twin, client=None, name=None):
    client = client or IioClient(InProcessLink(twin.host), 0.05)
    return Adar1000Board(client, {}, SPEC, name or twin.label, twin.path.name)


@contextmanager
def real_iiod(context):
    """Gives a port. As a server, iiod would listen on every address and announce itself by mDNS.
    So each connection is handed to one that speaks on its standard input, as under inetd."""
    words, processes = [tool("iiod"), "--interactive", "--uri", context], []

    def accept():
        with suppress(OSError):
            while True:
                with server.accept()[0] as peer:
                    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    processes.append(subprocess.Popen(words, stdin=peer, stdout=peer))

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=accept, daemon=True)).start()
        try:
            yield server.getsockname()[1]
        finally:
            server.shutdown(socket.SHUT_RDWR)
            thread.join()
            for process in processes:
                process.kill()
                process.wait()
