"""All that beamctl does differently on Linux, macOS and Windows. The drivers have their own.

Each call asks for what it needs and not for the system's name, so a test can take that away.
"""

import codecs
import contextlib
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import unicodedata
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

try:
    _fcntl: Any = import_module("fcntl")
except ImportError:
    _fcntl = None
_os: Any = os
_signal: Any = signal
Handler = Callable[..., object] | int | None

LOOK_ALIKES = "beamctl.look_alikes"
"""For `errors=`: what a legacy code page lacks is spelt in ASCII, so no sign or name is lost."""
_IN_ASCII = {"−": "-", "–": "-", "°": " deg", "±": "+-", "×": "x", "·": ".", "…": "...", "─": "-"}


@contextlib.contextmanager
def locked(descriptor: int, path: Path) -> Iterator[None]:
    """Locks the open file at `path` until the block ends or the process dies. Raises
    `BlockingIOError` if another holds it.

    Without flock, an empty SQLite database beside it is locked. SQLite knows each system's call,
    and leaves the file itself readable, which a lock on Windows would not.
    """
    if _fcntl:
        _fcntl.flock(descriptor, _fcntl.LOCK_EX | _fcntl.LOCK_NB)
        yield
        return
    import sqlite3

    with contextlib.ExitStack() as stack:
        try:
            database = sqlite3.connect(f"{path}.db", timeout=0, isolation_level=None)
            stack.callback(database.close)
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            # A folder that cannot be written is no reason to leave an array unserved.
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise BlockingIOError from None
        yield


def sync_file(descriptor: int) -> None:
    os.fsync(descriptor)
    # macOS's fsync leaves the data in the drive's cache. Not every file system has this one.
    if hasattr(_fcntl, "F_FULLFSYNC"):
        with contextlib.suppress(OSError):
            _fcntl.fcntl(descriptor, _fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """A rename or a deletion survives a power cut only once its folder is on disk too. Windows
    opens no folder."""
    if hasattr(os, "O_DIRECTORY"):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)


def anyone_can_read(path: Path) -> bool:
    """Windows keeps access rights elsewhere, and gives every file the same mode."""
    return hasattr(os, "getuid") and path.exists() and bool(path.stat().st_mode & 0o004)


def on_signals(handler: Handler, *names: str) -> dict[int, Handler]:
    """For those of the signals that this system has. Returns their handlers so far."""
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    return {number: signal.signal(number, handler) for number in numbers}


def away_from_ctrl_c(*, session: bool = False) -> dict[str, Any]:
    """Options for a child process. In a `session` it does not hear the terminal close either."""
    if flag := getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0):
        return {"creationflags": flag}
    return {"start_new_session": True} if session else {"process_group": 0}


@contextlib.contextmanager
def ctrl_c_put_off() -> Iterator[None]:
    """Until the block ends. A child that starts in it never hears Ctrl-C, except on Windows."""
    heard: list[int] = []
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
            stack.callback(signal.signal, signal.SIGINT, before)
        if mask := getattr(signal, "pthread_sigmask", None):
            stack.callback(mask, _signal.SIG_SETMASK, mask(_signal.SIG_BLOCK, [signal.SIGINT]))
        yield
    if heard:
        signal.raise_signal(signal.SIGINT)


def ask_to_stop(child: "subprocess.Popen[bytes]") -> None:
    """On Windows SIGTERM kills. Ctrl-Break asks, if there is a console to carry it."""
    try:
        child.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
    except OSError:
        child.terminate()


def be_nice(niceness: int) -> None:
    """On Linux this is for the calling thread alone. A service's sandbox may forbid it."""
    with contextlib.suppress(OSError, AttributeError):
        _os.setpriority(_os.PRIO_PROCESS, 0, niceness)


def acknowledge_at_once(peer: socket.socket) -> None:
    """Sends TCP's delayed acknowledgement now. Only Linux can."""
    if (option := getattr(socket, "TCP_QUICKACK", None)) is not None:
        with contextlib.suppress(OSError):
            peer.setsockopt(socket.IPPROTO_TCP, option, 1)


def most_pool_workers() -> int:
    """Windows waits for 63 handles at most, and a process pool needs two for itself."""
    return 61 if hasattr(subprocess, "CREATE_NEW_PROCESS_GROUP") else sys.maxsize


def shell_word(text: str) -> str:
    return subprocess.list2cmdline([text]) if os.sep == "\\" else shlex.quote(text)


def _look_alikes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        return "\ufffd", getattr(error, "end", 0)
    spelt = ""
    for character in error.object[error.start : error.end]:
        name = unicodedata.name(character, "").split()
        greek = name[-1].lower() if name[:3] == ["GREEK", "SMALL", "LETTER"] else None
        spelt += _IN_ASCII.get(character) or greek or ascii(character)[1:-1]
    return spelt, error.end


codecs.register_error(LOOK_ALIKES, _look_alikes)
