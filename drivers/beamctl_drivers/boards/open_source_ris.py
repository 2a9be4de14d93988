"""The Open Source RIS: a reflecting surface of 16 × 16 one-bit elements, on a serial port."""

import re
import threading
import time
from collections.abc import Sequence

from beamctl_drivers.boards.board import NEVER, BoardSpec, Codes, confirm
from beamctl_drivers.errors import ReplyError
from beamctl_drivers.links.link import Link, Reader

BAUD = 115200
SIDE = 16
# Seen from the front, bits count from the bottom right, and channels from the bottom left.
_BITS = [SIDE * row + SIDE - 1 - column for row in range(SIDE) for column in range(SIDE)]
# How long the rest of a greeting, or a late reply, may take to follow.
_QUIET_S = 0.05


def pattern_of(phases: Sequence[int]) -> str:
    return f"{sum(code << bit for code, bit in zip(phases, _BITS, strict=True)):064X}"


def codes_of(pattern: str) -> Codes:
    number = int(pattern, 16)
    return Codes((), tuple(number >> bit & 1 for bit in _BITS))


class OpenSourceRisBoard:
    """It answers a command that it cannot read with silence, and takes one command at a time."""

    reads_back = True
    unverified = None

    def __init__(self, link: Link, spec: BoardSpec) -> None:
        self._link, self._spec, self._reader = link, spec, Reader(link)
        self.hardware_id: str | None = None
        self._in_step = False

    def open(self) -> str:
        self._link.open()
        self._in_step, give_up = False, time.monotonic() + self._spec.boot_s
        while True:
            try:
                self.read()
                break
            except ReplyError as error:
                if time.monotonic() >= give_up:
                    raise ReplyError(f"{error}. Is this the surface's port?") from None
        try:
            serial = self._ask("?SerialNo", r"#SerNo: *(\S+)")
        except ReplyError:
            # Firmware 1.0 has no such question.
            serial = None
        self._spec.check_serial(serial)
        self.hardware_id = serial and f"Open Source RIS {serial}"
        return self.hardware_id or "Open Source RIS"

    def close(self) -> None:
        self._link.close()

    def set(self, codes: Codes, stop: threading.Event = NEVER) -> None:
        self._ask(f"!0x{pattern_of(codes.phases)}", "(#OK)")
        confirm(codes, self.read())

    def quiet(self, codes: Codes) -> Codes:
        self.set(codes)
        return codes

    def read(self, stop: threading.Event = NEVER) -> Codes:
        return codes_of(self._ask("?Pattern", "#0X([0-9A-F]{64})"))

    def _ask(self, command: str, reply: str) -> str:
        """Other lines are passed over: the surface greets whenever it powers up."""
        if not self._in_step:
            # Ends whatever is left of a command that was cut short.
            self._link.write(b"\n")
        self._reader.discard(0.0 if self._in_step else _QUIET_S)
        self._in_step = False
        self._link.write(f"{command}\n".encode())
        deadline = time.monotonic() + self._spec.timeout_s
        try:
            while not (found := re.fullmatch(reply, self._reader.line(deadline).strip(), re.I)):
                pass
        except ReplyError as error:
            raise ReplyError(f"{error} to {command[:9]}") from None
        self._in_step = True
        return found[1]
