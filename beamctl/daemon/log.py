"""A log that never makes the daemon wait, however full or stuck its reader is."""

import contextlib
import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator

from beamctl.system import LOOK_ALIKES
from beamctl.threads import supervised

_MOST_WAITING = 5000
# Lines are written this much later and together, so that they never compete with a reply.
_GATHER_S = 0.1
_LAST_LINES_S = 1.0


class _WaitingLines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._records: deque[logging.LogRecord] = deque()
        self._dropped = 0
        # A Windows console takes raw bytes in its code page, whatever sys.stderr says.
        self._encoding = os.device_encoding(2) or sys.stderr.encoding or "utf-8"
        self._some, self._closing = threading.Event(), threading.Event()
        self._writer = supervised("log", self._write, None)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if len(self._records) < _MOST_WAITING:
            self._records.append(record)
            if not self._some.is_set():
                self._some.set()
        else:
            self._dropped += 1

    def finish(self) -> None:
        self._closing.set()
        self._some.set()
        self._writer.join(_LAST_LINES_S)

    def _write(self) -> None:
        self._some.set()
        while not self._closing.is_set() or self._some.is_set():
            self._some.wait()
            self._closing.wait(_GATHER_S)
            self._some.clear()
            while self._records:
                lost, self._dropped = self._dropped, 0
                text = self.format(self._records.popleft()) + "\n"
                text += f"WARNING {lost} lines of the log were lost\n" * bool(lost)
                # Not through sys.stderr, whose lock a stuck write would hold against the exit.
                data = text.encode(self._encoding, errors=LOOK_ALIKES)
                try:
                    while data:
                        data = data[os.write(2, data) :]
                except OSError:
                    self._dropped += lost + 1


@contextlib.contextmanager
def logging_to_stderr(level: str) -> Iterator[None]:
    """Other libraries stay at warnings, since their details may hold a password or a token."""
    handler = _WaitingLines()
    # The journal stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", handlers=[handler])
    for name in ("beamctl", "beamctl_drivers"):
        logging.getLogger(name).setLevel(level.upper())
    logging.captureWarnings(True)
    try:
        yield
    finally:
        handler.finish()
