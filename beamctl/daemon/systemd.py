"""Telling systemd how the daemon is: one datagram a message."""

import contextlib
import os
import socket

# A lost READY fails the start, so a full queue is waited for. Only the main thread does so.
_PATIENCE_S = 0.5


def notify(message: str) -> None:
    address, family = os.environ.get("NOTIFY_SOCKET"), getattr(socket, "AF_UNIX", None)
    if address and family:
        with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as pipe:
            pipe.settimeout(_PATIENCE_S)
            pipe.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_s() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() else None
