"""NanoVNA-H and H4 with the NanoVNA-D firmware. The V2 and LiteVNA have another protocol."""

import time

from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.instruments.instrument import numbers_in
from beamctl_drivers.links.link import Link, Reader

_PROMPT = b"ch> "
RATED_HZ = 1.5e9
"""Above this, `scan` still answers, and repeats the frequency that it was asked for."""


class NanoVna:
    def __init__(self, link: Link, timeout_s: float) -> None:
        self._link, self._reader, self._timeout_s = link, Reader(link), timeout_s
        self._hertz = 0

    def open(self, frequency_hz: float) -> str:
        self._hertz = round(frequency_hz)
        self._link.open()
        # Ends whatever another program left half typed.
        self._link.write(b"\r")
        self._reader.until(_PROMPT, time.monotonic() + self._timeout_s)
        self._reader.discard(0.05)
        return " ".join(["NanoVNA", *(line for line in self._ask("version") if line[-1] != "?")])

    def close(self) -> None:
        self._link.close()

    def read(self) -> complex:
        # Two points, since one divides by zero. Mask 5 asks for the frequency and S21.
        rows = [line.split() for line in self._ask(f"scan {self._hertz} {self._hertz} 2 5")]
        if [len(row) for row in rows] != [3, 3]:
            raise ReplyError(f"an unreadable reply to scan, {str(rows)[:80]}")
        points = [numbers_in(row) for row in rows]
        if any(abs(hertz - self._hertz) > 1e-6 * self._hertz for hertz, _, _ in points):
            raise MismatchError(f"it measures at {points[0][0]:.0f} Hz, not at {self._hertz} Hz")
        return sum(complex(real, imaginary) for _, real, imaginary in points) / 2

    def _ask(self, command: str) -> list[str]:
        """The reply's lines, without the echo."""
        # A prompt that nobody asked for would put every reply one behind.
        self._reader.discard()
        self._link.write(f"{command}\r".encode())
        reply = self._reader.until(_PROMPT, time.monotonic() + self._timeout_s)
        lines = (line.strip() for line in reply[: -len(_PROMPT)].splitlines())
        return [line for line in lines if line and line != command]
