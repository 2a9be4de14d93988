"""The interface of a link, and reading whole replies from one against a deadline."""

import logging
import re
import time
from typing import Protocol

from beamctl_drivers.errors import ReplyError

log = logging.getLogger("beamctl_drivers.wire")

_LINE_END = re.compile(rb"[\r\n]")
_MOST_BYTES = 1 << 16
# Long enough for a greeting of 240 characters at 9600 baud. Safe may have to wait this long.
_MOST_CHATTER_S = 0.25


class Link(Protocol):
    """Every call blocks, comes from one thread at a time, and fails with `LinkError` alone."""

    def open(self) -> None: ...

    def close(self) -> None:
        """Never fails, and may be called on a closed link."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, waiting up to `timeout_s` for the first byte."""


class LoggedLink:
    """Logs every byte of another link, at the level DEBUG."""

    def __init__(self, link: Link, name: str) -> None:
        self._link, self._name = link, name

    def open(self) -> None:
        self._link.open()
        log.debug("%s: opened", self._name)

    def close(self) -> None:
        self._link.close()

    def write(self, data: bytes) -> None:
        log.debug("%s <- %r", self._name, data)
        self._link.write(data)

    def read(self, timeout_s: float) -> bytes:
        if data := self._link.read(timeout_s):
            log.debug("%s -> %r", self._name, data)
        return data


class Reader:
    """Keeps a partial reply until it is whole. The libraries' own line reads hand out the part
    that they have, and restart their timeout with each byte."""

    def __init__(self, link: Link, most_bytes: int = _MOST_BYTES) -> None:
        self._link, self._most_bytes = link, most_bytes
        self._buffer = b""

    def line(self, deadline: float) -> str:
        """The next line that is not blank. CR, LF or both end one."""
        while True:
            self._buffer = self._buffer.lstrip(b"\r\n")
            if end := _LINE_END.search(self._buffer):
                return self._take(end.start()).decode("latin-1")
            self._fill(deadline)

    def until(self, mark: bytes, deadline: float) -> str:
        while mark not in self._buffer:
            self._fill(deadline)
        return self._take(self._buffer.index(mark) + len(mark)).decode("latin-1")

    def exactly(self, count: int, deadline: float) -> bytes:
        while len(self._buffer) < count:
            self._fill(deadline)
        return self._take(count)

    def discard(self, quiet_s: float = 0.0, patience_s: float = _MOST_CHATTER_S) -> None:
        """Drops what has arrived, and what follows until the link is quiet for `quiet_s`.

        Flushing the port is not enough: an adapter may still hold old bytes.
        """
        self._buffer = b""
        deadline = time.monotonic() + patience_s + quiet_s
        while self._link.read(quiet_s):
            if time.monotonic() > deadline:
                raise ReplyError("it sends without pause. Is this the right device and baud rate?")

    def _take(self, count: int) -> bytes:
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def _fill(self, deadline: float) -> None:
        left = deadline - time.monotonic()
        if left <= 0 or len(self._buffer) > self._most_bytes:
            partial, self._buffer = self._buffer[:60], b""
            raise ReplyError(f"an unfinished reply, {partial!r}" if partial else "no reply")
        self._buffer += self._link.read(left)
