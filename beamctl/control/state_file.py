"""The last confirmed beam or safe state, kept on disk."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from beamctl.errors import InputError
from beamctl.profile.codebook import Beam
from beamctl.station.station import Station
from beamctl.storage.atomic import sync_folder, write_json
from beamctl.storage.schema import FORMAT, Record, load_json
from beamctl.storage.text import MIB

log = logging.getLogger(__name__)
# Beams that follow each other faster than this share one write, which spares an SD card.
_REST_S = 0.1


class Aim(Record):
    """A named beam's mask, moved to another direction."""

    like: str
    azimuth_deg: float
    elevation_deg: float


class Steered(Record):
    """Its codes are in no codebook, and hold only for the profile that they were computed for."""

    aim: Aim
    fingerprint: str
    result: Beam


class Stored(Record):
    format: int = FORMAT
    beam: str | None
    """None is the safe state."""
    steered: Steered | None = None


SAFE = Stored(beam=None)


def state_file_of(station: Station) -> "StateFile":
    return StateFile(station.state_dir / f"{station.file.id}.state.json")


class StateFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, "state file")
        self._wanted: Stored | None = None
        self._written: Stored | None = None
        self._writer: asyncio.Task[None] | None = None

    async def recall(self) -> Stored:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._read)

    def keep_soon(self, stored: Stored) -> None:
        self._wanted = stored
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._catch_up())

    def keep_safe(self) -> "asyncio.Future[bool]":
        """Starts at once. The result says whether a restart would now find the array safe."""
        self._wanted = SAFE
        return self._flush()

    async def close(self) -> None:
        if self._writer is not None:
            self._writer.cancel()
        await self._flush()
        self._thread.shutdown()

    async def _catch_up(self) -> None:
        flushed = None
        while self._wanted is not flushed:
            flushed = self._wanted
            await self._flush()
            await asyncio.sleep(_REST_S)

    def _flush(self) -> "asyncio.Future[bool]":
        return asyncio.get_running_loop().run_in_executor(self._thread, self._write, self._wanted)

    def _read(self) -> Stored:
        try:
            return load_json(self._path, Stored, 4 * MIB) if self._path.exists() else SAFE
        except InputError as error:
            log.warning("the stored state is damaged, which means safe. %s", error)
            return SAFE

    def _write(self, stored: Stored | None) -> bool:
        if stored is None or stored == self._written:
            return True
        self._written = None
        try:
            write_json(self._path, {"format": FORMAT} | stored.model_dump(exclude_defaults=True))
            self._written = stored
        except InputError as error:
            log.error("%s A restart will find the array safe.", error)
            # On a full disk a file can still be deleted, and no file means safe.
            try:
                self._path.unlink(missing_ok=True)
                sync_folder(self._path.parent)
            except OSError:
                return False
        return True
