"""What to tell the owner of a Phaser whose Raspberry Pi has not been prepared."""

from beamctl_drivers.links.tcp_link import PortRefusedError, UnknownHostError

_PREPARE = "a new image on its SD card and Analog Devices' set-up script, as docs/phaser.md says"
_HOST_NAMES, _PLUTO_PORT = ("phaser", "phaser.local"), 50901
NO_DEVICES = f"A Phaser gets its devices from {_PREPARE}"


def connection_hint(error: UnknownHostError | PortRefusedError) -> str:
    """Empty unless the address is a Phaser's."""
    if isinstance(error, UnknownHostError) and error.host.lower().rstrip(".") in _HOST_NAMES:
        return f"A Phaser gets that name from {_PREPARE}"
    if isinstance(error, PortRefusedError) and error.port == _PLUTO_PORT:
        return f"A Phaser opens that port once its PlutoSDR is plugged in. It needs {_PREPARE}"
    return ""
