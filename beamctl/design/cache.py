"""Finished jobs on disk, one file each, so that a rerun computes only what is missing."""

import contextlib
import hashlib
import time
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

from beamctl.design.jobs import Job
from beamctl.errors import BeamctlWarning, InputError
from beamctl.profile.codebook import Beam
from beamctl.profile.profile import Profile, digest
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Record, load_json

_KEEP_S = 90 * 86_400


class Entry(Record):
    beams: list[Beam]
    checksum: str


@cache
def search_digest() -> str:
    """Changes whenever the search does, so that codes from another release never pass for ours."""
    package = Path(__file__).parent.parent
    sources = sorted(
        path for part in ("array", "masks", "synthesis") for path in (package / part).rglob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class JobCache:
    """A damaged entry is a missing one. Without a folder nothing is kept."""

    def __init__(self, folder: Path | None, profile: Profile) -> None:
        self._folder, self._array = folder, profile.array_fingerprint

    def get(self, job: Job) -> list[Beam] | None:
        if self._folder is not None:
            with contextlib.suppress(InputError, OSError):
                entry = load_json(path := self._folder / self._name(job), Entry)
                if entry.checksum == digest(_plain(entry.beams)):
                    path.touch()
                    return entry.beams
        return None

    def put(self, job: Job, beams: list[Beam]) -> None:
        if self._folder is not None:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                entry = {
                    "format": FORMAT,
                    "beams": _plain(beams),
                    "checksum": digest(_plain(beams)),
                }
                write_json(self._folder / self._name(job), entry)
            except (InputError, OSError) as error:
                warnings.warn(f"Beams are not cached: {error}", BeamctlWarning, stacklevel=1)
                self._folder = None

    def prune(self) -> None:
        """Deletes the entries that no run has used for 90 days."""
        for path in self._folder.glob("job-*.json") if self._folder else ():
            with contextlib.suppress(OSError):
                if path.stat().st_mtime < time.time() - _KEEP_S:
                    path.unlink()

    def _name(self, job: Job) -> str:
        return f"job-{digest([search_digest(), self._array, repr(replace(job, names=()))])}.json"


def _plain(beams: list[Beam]) -> list[dict[str, object]]:
    return [beam.stored() for beam in beams]
