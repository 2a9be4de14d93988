"""Keeping the cached codebooks of a state folder few. Several stations may share the folder."""

import contextlib
import os
import time
from pathlib import Path

from beamctl.errors import InputError
from beamctl.station.station import Station
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Record, load_json
from beamctl.storage.text import MIB

# An edit that is taken back then costs no new search.
_MOST_PER_STATION = 4
# No list names a codebook from before release 0.3, and its station may only be resting.
_UNLISTED_S = 365 * 86_400


class _ListFile(Record):
    codebooks: list[str]
    """The names of those that a station has used, the present one last."""


def prune_codebooks(station: Station) -> None:
    """Notes the station's present codebook, and deletes those that no station has used of late."""
    folder, present = station.state_dir, station.cached_codebook_path.name
    own = folder / f"{station.file.id}.codebooks.json"
    before = _listed(own)
    kept = [*(name for name in before if name != present), present][-_MOST_PER_STATION:]
    with contextlib.suppress(OSError, InputError):
        if kept != before:
            write_json(own, {"format": FORMAT, "codebooks": kept})
        in_use = {name for path in folder.glob("*.codebooks.json") for name in _listed(path)}
        for path in folder.glob("codebook-*.json"):
            is_old = path.name in before or path.stat().st_mtime < time.time() - _UNLISTED_S
            is_named = os.path.realpath(path) == os.path.realpath(station.codebook_path)
            if is_old and path.name not in in_use and not is_named:
                path.unlink()


def _listed(path: Path) -> list[str]:
    with contextlib.suppress(InputError):
        return load_json(path, _ListFile, MIB).codebooks
    return []
