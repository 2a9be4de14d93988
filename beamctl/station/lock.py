"""One process at a time drives a station."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from beamctl.errors import StationInUseError
from beamctl.station.wiring import Wiring
from beamctl.system import locked

_PID_BYTES = 20


def lock_path(wiring: Wiring, folder: Path | None = None) -> Path:
    return (folder or wiring.state_dir) / f"{wiring.file.id}.lock"


@contextlib.contextmanager
def station_lock(wiring: Wiring, folder: Path | None = None) -> Iterator[None]:
    """The system frees the lock when its holder dies, however it dies. A full or read-only state
    folder is no reason to leave an array unserved, so the station file stands in for the lock."""
    path = lock_path(wiring, folder)
    descriptor = _opened(path)
    if descriptor is None:
        path, descriptor = wiring.path, os.open(wiring.path, os.O_RDONLY)
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, descriptor)
        try:
            stack.enter_context(locked(descriptor, lock_path(wiring, folder)))
        except (BlockingIOError, PermissionError):
            holder = os.read(descriptor, _PID_BYTES).decode(errors="replace").strip()
            who = f"process {holder}" if holder.isdecimal() else "it"
            raise StationInUseError(
                f"{wiring.path}: a daemon or calibration is already running for {wiring.file.id} "
                f"({who} holds {path}). Stop it first."
            ) from None
        with contextlib.suppress(OSError):
            os.write(descriptor, f"{os.getpid():<{_PID_BYTES - 1}}\n".encode())
        yield


def _opened(path: Path) -> int | None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    for flags in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):
        with contextlib.suppress(OSError):
            return os.open(path, flags, 0o644)
    return None
