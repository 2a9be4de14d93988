"""All that the drivers do differently on Linux, macOS and Windows.

Each call asks for what it needs and not for the system's name, so a test can take that away.
"""

import contextlib
import os
import select
import selectors
import socket
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any


def _if_present(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        return None


_fcntl, _termios, _tty = map(_if_present, ("fcntl", "termios", "tty"))
_os: Any = os
# select() fails on descriptors past 1023, and macOS's poll() on terminals.
_CAN_POLL = hasattr(select, "poll") and sys.platform != "darwin"
_Selector: Any = getattr(selectors, "PollSelector" if _CAN_POLL else "SelectSelector")

PORT_ERRORS: tuple[type[Exception], ...] = (OSError, _termios.error) if _termios else (OSError,)
"""termios.error, which an unplugged port raises, is no OSError."""
HAS_PSEUDO_TERMINALS = bool(_tty and _termios) and hasattr(os, "openpty")


def can_read(source: socket.socket | int, timeout_s: float) -> bool:
    """Waits for input. On Windows, `source` has to be a socket."""
    with _Selector() as selector:
        selector.register(source, selectors.EVENT_READ)
        return bool(selector.select(timeout_s))


@contextlib.contextmanager
def pseudo_terminal() -> Iterator[tuple[int, str]]:
    """The device's end as a descriptor, and the path of the port."""
    inside, outside = _os.openpty()
    try:
        _tty.setraw(outside)
        _os.set_blocking(inside, False)
        yield inside, _os.ttyname(outside)
    finally:
        os.close(inside)
        os.close(outside)


def claim(port: Any) -> None:
    """Takes the lock that pyserial takes on a port. Windows opens a port only once anyway."""
    if _fcntl:
        _fcntl.flock(port.fd, _fcntl.LOCK_EX | _fcntl.LOCK_NB)


def keep_dtr(port: Any) -> None:
    """DTR stays up after a close, so the next open resets no Arduino. Windows has no such thing."""
    if _termios:
        with contextlib.suppress(*PORT_ERRORS):
            settings = _termios.tcgetattr(port.fileno())
            settings[2] &= ~_termios.HUPCL
            _termios.tcsetattr(port.fileno(), _termios.TCSANOW, settings)
