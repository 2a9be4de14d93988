"""A Phaser straight from its box lacks its name, its devices and its PlutoSDR's port."""

import socket
from unittest.mock import Mock

import pytest

from beamctl_drivers.errors import LinkError, MismatchError
from beamctl_drivers.iio.client import IioClient
from beamctl_drivers.instruments.pluto import Pluto
from beamctl_drivers.links.tcp_link import TcpLink
from beamctl_drivers.simulated.iiod import SimulatedIiod
from beamctl_drivers.simulated.ports import InProcessLink
from tests.drivers.iio_parts import Kit, chip_twin, driver_of


@pytest.mark.parametrize(
    ("host", "port", "failure", "is_hinted"),
    [
        ("Phaser.local", 30431, socket.gaierror, True),
        ("radar.invalid", 30431, socket.gaierror, False),
        ("radar.invalid", 50901, ConnectionRefusedError, True),
        ("radar.invalid", 30431, ConnectionRefusedError, False),
    ],
)
def test_only_a_phasers_address_gets_the_hint(monkeypatch, host, port, failure, is_hinted):
    monkeypatch.setattr(socket, "create_connection", Mock(side_effect=failure))
    with pytest.raises(LinkError) as why, IioClient(TcpLink(host, port, "iiod"), 1).turn(None):
        pass
    assert ("SD card" in str(why.value)) == is_hinted


def test_a_host_without_the_kits_devices_gets_the_hint():
    bare = IioClient(InProcessLink(SimulatedIiod()), 1)
    with pytest.raises(MismatchError, match=r"no ADAR1000 called 'BEAM0'\. .* set-up script"):
        driver_of(chip_twin(), bare).open()
    with pytest.raises(MismatchError, match="set-up script"):
        Pluto(IioClient(InProcessLink(Kit().twin), 1), 6, bare, 2.2e9).open(10.3e9)
