"""This machine's serial ports, from what the system says of them. None is opened, since that
alone resets an Arduino."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from beamctl.station.schema import StationFile
from beamctl.storage.schema import load_toml

# Linux names a port after its adapter, and after the socket that the adapter is plugged into.
BY_ID, BY_PATH = Path("/dev/serial/by-id"), Path("/dev/serial/by-path")


@dataclass(frozen=True)
class SerialPort:
    port: str
    stable_name: str | None
    """A value for a station's `port` that keeps its meaning when the ports are numbered anew."""
    usb_id: str | None
    serial_number: str | None
    device: str | None
    board: str | None
    """The station's board that is on this port."""


def serial_ports(station: Path | None = None) -> list[SerialPort]:
    boards = load_toml(station, StationFile).boards if station else []
    found = sorted(comports())
    ports = []
    for info in found:
        stable = _stable_name(info, found)
        names = {_resolved(info.device), _resolved(stable or info.device)}
        board = next((b.name for b in boards if b.port and _resolved(b.port) in names), None)
        usb_id = None if info.vid is None else f"{info.vid:04x}:{info.pid or 0:04x}"
        described = " ".join(filter(None, (info.manufacturer, info.product))) or info.description
        device = None if described in ("n/a", info.name) else described
        ports.append(SerialPort(info.device, stable, usb_id, info.serial_number, device, board))
    return ports


def _stable_name(info: ListPortInfo, found: Sequence[ListPortInfo]) -> str | None:
    """Cheap adapters have no serial number, or share one. Only their socket tells them apart."""
    alike = [o for o in found if (o.vid, o.serial_number) == (info.vid, info.serial_number)]
    # The ports of one adapter differ only in their interface, which follows the colon.
    adapters = {(other.location or other.device).split(":")[0] for other in alike}
    is_unique = bool(info.serial_number) and len(adapters) == 1
    for folder in (BY_ID, BY_PATH) if is_unique else (BY_PATH,):
        for link in sorted(folder.glob("*")):
            if _resolved(str(link)) == _resolved(info.device):
                return str(link)
    # Elsewhere, pyserial can find a port by its adapter's serial number.
    if is_unique and len(alike) == 1 and re.fullmatch(r"[\w-]+", info.serial_number or ""):
        return f"hwgrep://SER={info.serial_number}( |$)"
    return None


def _resolved(port: str) -> str:
    if windows := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", port, re.IGNORECASE):
        return windows[1].upper()
    return os.path.realpath(port)
