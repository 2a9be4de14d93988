"""A station's boards, instrument and turntable as twins, served on ports of this machine."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import tomli_w

from beamctl.errors import InputError
from beamctl.measurement.probe import ProbePlan
from beamctl.measurement.turntable import azimuth_at
from beamctl.profile.locations import find_profile
from beamctl.sim.array import SimulatedArray
from beamctl.station.board_plan import plans_for
from beamctl.station.device_schema import NATIVE, DeviceTable, PositionerTable
from beamctl.station.station import Station
from beamctl.storage.atomic import write_atomically
from beamctl.storage.schema import beside
from beamctl_drivers.simulated.device import SimulatedDevice
from beamctl_drivers.simulated.ports import PtyPort, SocketPort
from beamctl_drivers.simulated.rotctld import SimulatedRotctld
from beamctl_drivers.simulated.shared_port import SharedPort
from beamctl_drivers.system import HAS_PSEUDO_TERMINALS

INSTRUMENT, POSITIONER = "[instrument]", "[positioner]"
_LOOPBACK = re.compile(
    r"(?:socket://|tcpip\d*::|ip:)?(?:127\.0\.0\.1|localhost)::?(\d+)(?:::socket)?", re.IGNORECASE
)


class Twins:
    """One for each device of a station, whatever it is plugged into."""

    def __init__(self, station: Station) -> None:
        self.plans = plans_for(station)
        self.boards = {plan.table.name: plan.twin() for plan in self.plans}
        self.array = SimulatedArray(station, self.boards)
        self.move_probe = self.array.move_probe
        self.instrument: SimulatedDevice | None = None
        self.positioner: SimulatedRotctld | None = None
        if station.file.instrument is not None:
            host = next(iter(self.boards.values())).host
            self.instrument = ProbePlan(station).kind.twin(self.array, host)
        if (turntable := station.file.positioner) is not None:
            self.move_probe(0.0)
            self.positioner = SimulatedRotctld(
                lambda reading: self.move_probe(azimuth_at(turntable, reading)), turntable.zero_deg
            )


def twins_for(station: Station) -> Twins | None:
    """None for a real station. A simulated array may stand on a real turntable, but nothing else is
    mixed."""
    devices, positioner = [ProbePlan(station).table, *station.file.boards], station.file.positioner
    if all(device.simulated for device in devices):
        return Twins(station)
    if any(device.simulated for device in devices):
        raise InputError(f"{station.path}: simulate the instrument and every board, or none.")
    if positioner is not None and positioner.simulated:
        raise InputError(f"{station.path}: positioner: a simulated one cannot turn a real array.")
    return None


class SimulatedHardware(Twins):
    """A networked device gets a loopback socket, and any other a pseudo-terminal in `folder`.

    With `in_place`, a device whose own address is a free loopback port, or a free path outside
    /dev, is served right there.
    """

    def __init__(
        self, station: Station, folder: Path, *, baud: int | None = None, in_place: bool = False
    ) -> None:
        super().__init__(station)
        self._station, self._folder = station, folder.absolute()
        self._baud, self._in_place = baud, in_place
        self.addresses: dict[str, dict[str, str]] = {}
        """By device, the keys that reach it."""
        self._ports: dict[SimulatedDevice, int] = {}

    def __enter__(self) -> Self:
        file = self._station.file
        with ExitStack() as self._stack:
            for plan in self.plans:
                self._serve(plan.table.name, plan.table, self.boards[plan.table.name].host)
            if self.instrument is not None and file.instrument is not None:
                self._serve(INSTRUMENT, file.instrument, self.instrument)
            if self.positioner is not None and file.positioner is not None:
                port = self._listen(file.positioner, self.positioner)
                self.addresses[POSITIONER] = {"host": "127.0.0.1", "port": str(port)}
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def write_station(self, path: Path, **changes: Any) -> None:
        """The same station on the twins. Its state is kept apart from the real array's."""
        station = self._station
        data = station.file.model_dump(exclude_defaults=True, exclude={"simulated", "iio"})
        data |= {"profile": str(station.profile.path.absolute()), "state_dir": str(self._folder)}
        mqtt = data.get("mqtt", {})
        files = ("codebook", "password_file", "ca_file", "cert_file", "key_file")
        for table in (data, mqtt, mqtt.get("tls", {})):
            for key in table.keys() & files:
                if not table[key].startswith("$"):
                    table[key] = str(beside(station.path, table[key]).absolute())
        if true := data.get("simulation", {}).get("profile"):
            found = find_profile(true.replace("\\", "/"), station.path.parent)
            data["simulation"]["profile"] = str(found.absolute())
        tables = {table["name"]: table for table in data["boards"]}
        tables |= {INSTRUMENT: data.get("instrument"), POSITIONER: data.get("positioner")}
        for name, keys in self.addresses.items():
            for key in ("port", "visa", "iio", "simulated", "visa_library"):
                tables[name].pop(key, None)
            tables[name] |= keys
        if (turntable := tables[POSITIONER]) is not None:
            turntable |= {"port": int(turntable["port"]), "settle_s": turntable.get("settle_s", 0)}
        if (instrument := tables[INSTRUMENT]) and (stand_in := ProbePlan(station).kind.stand_in):
            instrument.pop("options", None)
            instrument["driver"] = stand_in
        for plan in self.plans:
            if plan.is_external:
                tables[plan.table.name].pop("options", None)
                tables[plan.table.name]["driver"] = NATIVE
            if plan.dialect_path is not None and "." in plan.table.driver:
                tables[plan.table.name]["driver"] = str(plan.dialect_path.absolute())
            # On a socket, a serial board's driver would take up its dialect's network terminator.
            if not HAS_PSEUDO_TERMINALS and plan.terminator in ("", "\n", "\r", "\r\n"):
                tables[plan.table.name]["terminator"] = plan.terminator
        write_atomically(path, tomli_w.dumps(data | changes))

    def _serve(self, name: str, table: DeviceTable, device: SimulatedDevice) -> None:
        if table.is_networked or not HAS_PSEUDO_TERMINALS:
            number = self._listen(table, device)
            port, visa = f"socket://127.0.0.1:{number}", f"TCPIP::127.0.0.1::{number}::SOCKET"
            if table.uses_iio:
                self.addresses[name] = {"iio": f"ip:127.0.0.1:{number}"}
                return
        else:
            path = self._own_path(table) or self._folder / f"port{len(self.addresses) + 1}"
            # A simulator that was killed leaves its link behind.
            if path.is_symlink():
                path.unlink()
            self._stack.enter_context(PtyPort(device, path, self._baud))
            port, visa = str(path), f"ASRL{path}::INSTR"
        self.addresses[name] = {"visa": visa} if table.visa else {"port": port}

    def _listen(self, table: DeviceTable | PositionerTable, device: SimulatedDevice) -> int:
        """The chips of one host share its port."""
        if device not in self._ports:
            own = _LOOPBACK.fullmatch(table.address) if self._in_place else None
            kind, baud = (SharedPort, None) if device.serves_many else (SocketPort, self._baud)
            served = kind(device, baud, int(own[1]) if own else 0)
            self._ports[device] = self._stack.enter_context(served).port
        return self._ports[device]

    def _own_path(self, table: DeviceTable) -> Path | None:
        path = Path(table.port or "")
        usable = self._in_place and path.is_absolute() and not path.is_relative_to("/dev")
        return path if usable and not path.exists() and os.access(path.parent, os.W_OK) else None
