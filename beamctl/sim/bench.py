"""A whole simulated station: a broker, boards on ports, the real daemon and a client."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from beamctl.array.model import decibels
from beamctl.client.blocking import Client
from beamctl.design.evaluation import mask_of
from beamctl.design.synthesize import synthesize
from beamctl.profile.codebook import BeamFigures, Codebook
from beamctl.profile.locations import shipped_folder
from beamctl.sim.broker import HOST, LocalBroker
from beamctl.sim.hardware import SimulatedHardware
from beamctl.sim.process import DaemonProcess
from beamctl.station.station import load_station

# By fingerprint, so that a test suite computes each profile once.
_CODEBOOKS: dict[str, Codebook] = {}


class Bench:
    """Runs a station, by default the demo's, with none of its own ports, broker or state.

    With `baud`, the boards are as slow as a real serial line. Inside `with`, these are public:

    - `client`, a connected `Client`.
    - `host`, `port` and `id`, where other software connects, and `station`, a file that says so.
    - `sources`, by name. The keys of their tables are attributes, which may change at any time.
    - `boards`, by name. Each has `attenuator_codes` and `phase_codes`, in channel order.

    A board can be made to fail:

    - `delay(seconds, count=1)`, `drop(count=1)` and `garble(count=1)` make its next replies late,
      lost or damaged. The daemon retries once. `mend()` forgets these faults.
    - `reset()` has it lose its codes.
    - `unplug()` takes its port away until `plug()`. For an ADAR1000, that is its whole host.

    An ADAR1000's twin also has `registers`, and `hazards`, the writes that could have damaged a
    real array. libiio's tools can connect to it while the daemon does.
    """

    def __init__(
        self, station: str | os.PathLike[str] | None = None, *, baud: int | None = None
    ) -> None:
        self.source = load_station(Path(station or shipped_folder() / "stations/cylinder9.toml"))
        self.id, self.host, self._baud = self.source.file.id, HOST, baud

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # Windows cannot delete a log that a dying process still holds.
            folder = tempfile.TemporaryDirectory(prefix="beamctl-", ignore_cleanup_errors=True)
            self.folder = Path(stack.enter_context(folder))
            self.hardware = SimulatedHardware(self.source, self.folder, baud=self._baud)
            self.boards = stack.enter_context(self.hardware).boards
            self.sources = self.hardware.array.sources
            self.broker = stack.enter_context(self._broker())
            self.port, self.station = self.broker.port, self.folder / "station.toml"
            self.rewrite_station()
            self._cache_codebook()
            self.daemon = DaemonProcess(self.station, self.folder / "daemon.log")
            stack.callback(self.daemon.stop)
            self.daemon.start()
            self.client = stack.enter_context(Client.from_station(self.station))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def codes(self) -> tuple[list[int], list[int]]:
        """The attenuator and phase codes that the boards hold, in element order."""
        return self.hardware.array.codes()

    def figures(self, beam: str) -> BeamFigures:
        """What the simulated array radiates now, against that beam's mask."""
        return self.hardware.array.figures(mask_of(self.source.profile, beam))

    def level_db(self) -> float:
        """One noisy reading of the sources that are on, as a user's own receiver would take it."""
        return float(decibels(abs(self.hardware.array.at_probe())))

    def rewrite_station(self, mqtt: dict[str, Any] | None = None, **changes: Any) -> None:
        kept = {"home_assistant", "home_assistant_prefix"}
        own = self.source.file.mqtt.model_dump(include=kept, exclude_defaults=True)
        own |= {"host": self.host, "port": self.port} | (mqtt or {})
        self.hardware.write_station(self.station, mqtt=own, **changes)

    def _broker(self) -> LocalBroker:
        return LocalBroker(self.folder)

    def _cache_codebook(self) -> None:
        profile = self.source.profile
        if self.source.file.codebook is None:
            if profile.fingerprint not in _CODEBOOKS:
                _CODEBOOKS[profile.fingerprint] = synthesize(profile)
            _CODEBOOKS[profile.fingerprint].save(load_station(self.station).cached_codebook_path)
