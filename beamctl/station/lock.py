"""One process at a time drives a station."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from beamctl.errors import StationInUseError
from beamctl.station.wiring import Wiring

_PID_BYTES = 20

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        # A byte past the process id, which others could not read if it were locked.
        os.lseek(descriptor, _PID_BYTES, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        finally:
            os.lseek(descriptor, 0, os.SEEK_SET)
else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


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
    try:
        try:
            _lock(descriptor)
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
    finally:
        os.close(descriptor)


def _opened(path: Path) -> int | None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    for flags in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):
        with contextlib.suppress(OSError):
            return os.open(path, flags, 0o644)
    return None
