"""A turntable behind Hamlib's rotctld. Angles are the turntable's own readings."""

import math
import re
import time
from collections.abc import Callable

from beamctl_drivers.errors import ReplyError
from beamctl_drivers.links.link import Link, Reader

_ERRORS = {
    1: "the angle is out of its range",
    4: "the rotator does not support it",
    5: "the rotator does not answer rotctld",
    6: "rotctld cannot reach the rotator",
    8: "rotctld does not understand the rotator",
    9: "the rotator rejects it",
    11: "the rotator does not support it",
    21: "the angle is out of its range",  # From Hamlib 4.6, in place of 1.
}
_POLL_S = 0.02
# A reading that changes by less is taken to be at rest.
_STEADY_DEG = 0.15


class Rotctld:
    """`timeout_s` is how long a reply may take, and how long a turn may make no headway."""

    def __init__(self, link: Link, tolerance_deg: float, settle_s: float, timeout_s: float) -> None:
        self._link, self._reader = link, Reader(link)
        self._tolerance_deg, self._settle_s, self._timeout_s = tolerance_deg, settle_s, timeout_s
        self.range_deg = -math.inf, math.inf

    def open(self) -> None:
        self._link.open()
        self._reader.discard()
        self.position()
        state = self._ask("\\dump_state", checked=False)
        ends = [re.search(rf"{end}imum Azimuth: (-?\d+\.?\d*)", state) for end in ("Min", "Max")]
        if ends[0] and ends[1]:
            self.range_deg = float(ends[0][1]), float(ends[1][1])

    def close(self) -> None:
        self._link.close()

    def position(self) -> tuple[float, float]:
        """Azimuth and elevation."""
        reply = self._ask("p")
        if not (found := re.search(r"Azimuth: (-?\d+\.?\d*)\nElevation: (-?\d+\.?\d*)", reply)):
            raise ReplyError(f"an unreadable position, {reply[:60]!a}")
        return float(found[1]), float(found[2])

    def turn(self, target_deg: float, meanwhile: Callable[[], None]) -> float:
        """Returns the reading once it is at rest there. rotctld itself answers before anything has
        moved. `meanwhile` is called again and again, and may raise."""
        start, elevation = self.position()
        self._ask(f"P {target_deg:.2f} {elevation:.2f}")
        # For a step under the tolerance, the place that it starts from must not count as arrival.
        near = min(self._tolerance_deg, max(abs(target_deg - start) / 2, _STEADY_DEG))
        lowest = highest = rest = start
        moved_at = rests_since = time.monotonic()
        while True:
            meanwhile()
            reading, now = self.position()[0], time.monotonic()
            if not lowest - _STEADY_DEG < reading < highest + _STEADY_DEG:
                lowest, highest, moved_at = min(lowest, reading), max(highest, reading), now
            has_stalled = now - moved_at > self._timeout_s + self._settle_s
            if abs(reading - rest) >= _STEADY_DEG:
                rest, rests_since = reading, now
            elif now - rests_since >= self._settle_s and abs(reading - target_deg) <= near:
                return reading
            if has_stalled:
                if abs(reading - target_deg) <= self._tolerance_deg:
                    return reading
                raise ReplyError(
                    f"the turntable has stalled at {reading:g}° on its way to {target_deg:g}°. "
                    "Free it and its cables, or raise tolerance_deg if it cannot come closer"
                )
            time.sleep(min(_POLL_S, self._settle_s / 4))

    def stop(self) -> None:
        """On a new connection: the reply to an exchange that was cut short may still come."""
        self._link.open()
        self._reader.discard()
        self._ask("S")

    def _ask(self, command: str, *, checked: bool = True) -> str:
        """With a + in front, every reply ends in a line with its outcome."""
        self._link.write(f"+{command}\n".encode())
        deadline, lines = time.monotonic() + self._timeout_s, [""]
        try:
            while not (end := re.fullmatch(r"RPRT -?(\d{1,3})", lines[-1])):
                lines.append(self._reader.line(deadline))
        except ReplyError as error:
            raise ReplyError(f"{error} to {command!r}. Is rotctld on this port?") from None
        if checked and (code := int(end[1])):
            raise ReplyError(f"{command!r}: {_ERRORS.get(code, 'refused')} (error -{code})")
        return "\n".join(lines)
