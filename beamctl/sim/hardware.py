"""A station's boards and instrument as simulated twins, served on ports of this machine."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import tomli_w

from beamctl.measurement.probe import ProbePlan
from beamctl.sim.array import SimulatedArray
from beamctl.station.board_plan import plans_for
from beamctl.station.schema import DeviceTable
from beamctl.station.station import Station
from beamctl.storage.atomic import write_atomically
from beamctl.storage.schema import beside
from beamctl_drivers.simulated.device import SimulatedDevice
from beamctl_drivers.simulated.ports import PtyPort, SocketPort

INSTRUMENT = "[instrument]"
_LOOPBACK = re.compile(
    r"(?:socket://|tcpip\d*::)(?:127\.0\.0\.1|localhost)::?(\d+)(?:::socket)?", re.IGNORECASE
)


class Twins:
    """One for each board of a station, whatever it is plugged into, and one for its instrument."""

    def __init__(self, station: Station) -> None:
        self.plans = plans_for(station)
        self.boards = {plan.table.name: plan.twin() for plan in self.plans}
        self.array = SimulatedArray(station, self.boards)
        self.instrument: SimulatedDevice | None = None
        if (table := station.file.instrument) is not None:
            self.array.move_probe(table.azimuth_deg)
            self.instrument = ProbePlan(station).twin(self.array.at_probe)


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
        """By device, the `port` or `visa` key that reaches it."""

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            for plan in self.plans:
                self._serve(plan.table.name, plan.table, self.boards[plan.table.name])
            if self.instrument is not None and self._station.file.instrument is not None:
                self._serve(INSTRUMENT, self._station.file.instrument, self.instrument)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def write_station(self, path: Path, **changes: Any) -> None:
        """The same station on the twins. Its state is kept apart from the real array's."""
        station = self._station
        data = station.file.model_dump(exclude_defaults=True)
        data |= {"profile": str(station.profile.path.absolute()), "state_dir": str(self._folder)}
        mqtt = data.get("mqtt", {})
        files = ("codebook", "password_file", "ca_file", "cert_file", "key_file")
        for table in (data, mqtt, mqtt.get("tls", {})):
            for key in table.keys() & files:
                if not table[key].startswith("$"):
                    table[key] = str(beside(station.path, table[key]).absolute())
        tables = {table["name"]: table for table in data["boards"]}
        for name, table in (tables | {INSTRUMENT: data.get("instrument")}).items():
            if table is not None:
                for key in ("port", "visa", "simulated", "visa_library"):
                    table.pop(key, None)
                table |= self.addresses[name]
        for plan in self.plans:
            if plan.dialect_path is not None and "." in plan.table.driver:
                tables[plan.table.name]["driver"] = str(plan.dialect_path.absolute())
        write_atomically(path, tomli_w.dumps(data | changes))

    def _serve(self, name: str, table: DeviceTable, device: SimulatedDevice) -> None:
        if table.is_networked:
            own = _LOOPBACK.fullmatch(table.address) if self._in_place else None
            served = SocketPort(device, self._baud, int(own[1]) if own else 0)
            self._stack.enter_context(served)
            port, visa = served.address, f"TCPIP::127.0.0.1::{served.port}::SOCKET"
        else:
            path = self._own_path(table) or self._folder / f"port{len(self.addresses) + 1}"
            # A simulator that was killed leaves its link behind.
            if path.is_symlink():
                path.unlink()
            self._stack.enter_context(PtyPort(device, path, self._baud))
            port, visa = str(path), f"ASRL{path}::INSTR"
        self.addresses[name] = {"visa": visa} if table.visa else {"port": port}

    def _own_path(self, table: DeviceTable) -> Path | None:
        path = Path(table.port or "")
        usable = self._in_place and path.is_absolute() and not path.is_relative_to("/dev")
        return path if usable and not path.exists() and os.access(path.parent, os.W_OK) else None
