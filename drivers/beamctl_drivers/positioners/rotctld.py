"""A turntable behind Hamlib's rotctld. Angles are the turntable's own readings."""

import math
import re
import time
from collections.abc import Callable

from beamctl_drivers.errors import DriverError, LinkError, ReplyError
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
# These come from the line to the rotator, and may pass.
_PASSING = {5, 6, 8}
_TRIES = 3
# Hamlib's GS-232 models announce a range from −180°, but add 360° to a negative target.
_GS232_MODELS = range(600, 700)
_POLL_S = 0.02
# A turntable may coast this far past its tolerance, and come back.
_COASTING_DEG = 5.0
# A reading that changes by less is taken to be at rest.
_STEADY_DEG = 0.15


class Rotctld:
    """`timeout_s` is how long a reply may take, and how long a turn may make no headway."""

    def __init__(self, link: Link, tolerance_deg: float, settle_s: float, timeout_s: float) -> None:
        self._link, self._reader = link, Reader(link)
        self._tolerance_deg, self._settle_s, self._timeout_s = tolerance_deg, settle_s, timeout_s
        self.range_deg = -math.inf, math.inf
        self._elevation_deg = 0.0
        self._left_at_deg: float | None = None

    def open(self) -> None:
        self._connect()
        elevation_deg, self._left_at_deg = self.position()[1], None
        state = self._ask("\\dump_state", checked=False)
        low, high = _range_in(state, "Azimuth")
        model = re.search(r"(?:Rotor Model: |^\d+\n)(\d+)$", state, re.MULTILINE)
        self.range_deg = max(low, 0) if model and int(model[1]) in _GS232_MODELS else low, high
        # Every turn has to name an elevation. A sensor may read just outside the range, which
        # Hamlib would refuse, and one with an offset would creep if each reading were sent back.
        low, high = _range_in(state, "Elevation")
        self._elevation_deg = min(max(elevation_deg, low), high)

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
        start, leeway = self.position()[0], self._tolerance_deg + _COASTING_DEG
        left_at, self._left_at_deg = self._left_at_deg, None
        if left_at is not None and abs(start - left_at) > leeway:
            raise self._halted(f"has moved by itself, from {left_at:g}° to {start:g}°")
        self._ask(f"P {target_deg:.2f} {self._elevation_deg:.2f}")
        self._left_at_deg = self._follow(start, target_deg, leeway, meanwhile)
        return self._left_at_deg

    def _follow(
        self, start: float, target_deg: float, leeway: float, meanwhile: Callable[[], None]
    ) -> float:
        # For a step under the tolerance, the place that it starts from must not count as arrival.
        near = min(self._tolerance_deg, max(abs(target_deg - start) / 2, _STEADY_DEG))
        lowest = highest = rest = last = start
        closest = abs(start - target_deg)
        moved_at = rests_since = time.monotonic()
        while True:
            meanwhile()
            reading, now = self.position()[0], time.monotonic()
            # It takes two readings to tell, since a worn sensor gives a wild one now and then.
            gaps, last = (abs(last - target_deg), abs(reading - target_deg)), reading
            if min(gaps) > closest + leeway:
                raise self._halted(f"is at {reading:g}°, and moves away from {target_deg:g}°")
            closest = min(closest, max(gaps))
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
        self._connect()
        self._ask("S")

    def _halted(self, what: str) -> ReplyError:
        try:
            self._ask("S")
        except DriverError as error:
            return ReplyError(f"the turntable {what}, and does NOT stop ({error}). Switch it off")
        return ReplyError(
            f"the turntable {what}, so it was stopped. Check its cables, its controller, and "
            "whether another program turns it"
        )

    def _connect(self) -> None:
        self._link.open()
        self._reader.discard()

    def _ask(self, command: str, *, checked: bool = True) -> str:
        """Every command may be sent twice, so what may pass is tried again."""
        for tries_left in reversed(range(_TRIES)):
            try:
                reply, code = self._exchange(command)
            except (LinkError, ReplyError):
                if not tries_left:
                    raise
                self._connect()
                continue
            if code not in _PASSING:
                break
        if checked and code:
            raise ReplyError(f"{command!r}: {_ERRORS.get(code, 'refused')} (error -{code})")
        return reply

    def _exchange(self, command: str) -> tuple[str, int]:
        """With a + in front, every reply ends in a line with its outcome."""
        self._link.write(f"+{command}\n".encode())
        deadline, lines = time.monotonic() + self._timeout_s, [""]
        try:
            while not (end := re.fullmatch(r"RPRT -?(\d{1,3})", lines[-1])):
                lines.append(self._reader.line(deadline))
        except ReplyError as error:
            raise ReplyError(f"{error} to {command!r}. Is rotctld on this port?") from None
        return "\n".join(lines), int(end[1])


def _range_in(state: str, axis: str) -> tuple[float, float]:
    """As "Minimum Azimuth: 0", or as "min_az=0". Without either, it has no ends."""
    low, high = (
        re.search(rf"{end}(?:imum {axis}: |_{axis[:2]}=)(-?\d+\.?\d*)", state, re.IGNORECASE)
        for end in ("min", "max")
    )
    return (float(low[1]), float(high[1])) if low and high else (-math.inf, math.inf)
