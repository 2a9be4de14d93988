"""One process at a time drives a station."""

import contextlib
import os
from pathlib import Path
from typing import Literal, Self

from beamctl.errors import StationInUseError
from beamctl.system import locked

_PID_BYTES = 20


def lock_path(folder: Path, id: str) -> Path:
    return folder / f"{id}.lock"


class StationLock:
    """The system frees the lock when its holder dies, however it dies. A full or read-only state
    folder is no reason to leave an array unserved, so the station file stands in for the lock."""

    def __init__(self, station: Path, folder: Path, id: str) -> None:
        self._station, self._path, self._id = station, lock_path(folder, id), id
        self._held = contextlib.ExitStack()
        self._file: os.stat_result | None = None
        """The lock file that this process has, unless the station file stands in."""
        self._has_rival = False

    def __enter__(self) -> Self:
        if (descriptor := _opened(self._path)) is not None:
            self._file = self._take(descriptor, self._path)
        else:
            self._take(os.open(self._station, os.O_RDONLY), self._station)
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def renew(self) -> Literal["kept", "taken over"]:
        """Takes the lock again if its file has been deleted or replaced. It says "taken over"
        once, if another process has had the new file."""
        with contextlib.suppress(OSError):
            if self._file is None or os.path.samestat(self._file, self._path.stat()):
                return "kept"
        if (descriptor := _opened(self._path)) is None:
            return "kept"
        try:
            is_foreign = _holder(descriptor) not in ("", str(os.getpid()))
            self._file, is_taken = self._take(descriptor, self._path), True
        except (StationInUseError, OSError) as error:
            is_foreign, is_taken = isinstance(error, StationInUseError), False
        is_news, self._has_rival = is_foreign and not self._has_rival, is_foreign and not is_taken
        return "taken over" if is_news else "kept"

    def _take(self, descriptor: int, path: Path) -> os.stat_result:
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, descriptor)
            try:
                stack.enter_context(locked(descriptor, self._path))
            except (BlockingIOError, PermissionError):
                who = f"process {holder}" if (holder := _holder(descriptor)).isdecimal() else "it"
                raise StationInUseError(
                    f"{self._station}: a daemon or calibration is already running for {self._id} "
                    f"({who} holds {path}). Stop it first."
                ) from None
            with contextlib.suppress(OSError):
                os.lseek(descriptor, 0, os.SEEK_SET)
                os.write(descriptor, f"{os.getpid():<{_PID_BYTES - 1}}\n".encode())
            self._held.close()
            self._held = stack.pop_all()
        return os.fstat(descriptor)


def _holder(descriptor: int) -> str:
    with contextlib.suppress(OSError):
        os.lseek(descriptor, 0, os.SEEK_SET)
        return os.read(descriptor, _PID_BYTES).decode(errors="replace").strip()
    return ""


def _opened(path: Path) -> int | None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    for flags in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):
        with contextlib.suppress(OSError):
            return os.open(path, flags, 0o644)
    return None
