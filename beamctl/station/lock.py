"""One process at a time drives a station."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager

from beamctl.errors import InputError, StationInUseError
from beamctl.station.station import Station


@contextmanager
def station_lock(station: Station) -> Iterator[None]:
    """The kernel frees the lock when its holder dies, however it dies."""
    path = station.state_dir / f"{station.file.id}.lock"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"{station.path}: state_dir: {path.parent}: {error.strerror}.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.read(descriptor, 20).decode(errors="replace").strip()
            raise StationInUseError(
                f"{station.path}: a daemon or calibration is already running for {station.file.id} "
                f"(process {holder} holds {path}). Stop it first."
            ) from None
        os.pwrite(descriptor, f"{os.getpid():<19}\n".encode(), 0)
        yield
    finally:
        os.close(descriptor)
