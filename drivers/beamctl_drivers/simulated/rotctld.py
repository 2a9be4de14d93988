"""A simulated rotctld, with a turntable behind it."""

from collections.abc import Callable

from beamctl_drivers.simulated.device import SimulatedDevice

_STRIDE_DEG = 6.0
_ELEVATIONS_DEG = 0.0, 90.0


class SimulatedRotctld(SimulatedDevice):
    """Like the real one, it confirms a turn before it has moved, and ignores an unknown command.
    Time passes only as it is asked for its position. It will not pass `blocked_deg`.

    As a `model` from 601 to 612, a GS-232, it adds a whole turn to a negative target. While it
    `runs_away`, it heads for its end stop whatever the target. It fails to report the next
    `missed_polls` positions, and `elevation_deg` is what its sensor reads."""

    serves_many = True

    def __init__(self, moved: Callable[[float], None], angle_deg: float = 0.0) -> None:
        super().__init__()
        self.range_deg = -180.0, 450.0
        self.model, self.elevation_deg, self.runs_away, self.missed_polls = 1, 0.0, False, 0
        self.blocked_deg: float | None = None
        self.angle_deg = self.target_deg = angle_deg
        self._moved = moved

    def power_up(self) -> None:
        self.target_deg = self.angle_deg

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = data.split(b"\n")
        return [line + b"\n" for line in lines], rest

    def answer(self, command: bytes) -> bytes:
        text = command.decode("latin-1").strip()
        verb, *words = text.removeprefix("+").split() or [""]
        values: dict[str, str] = {}
        outcome = 0
        if verb == "p" and self.missed_polls:
            self.missed_polls, outcome = self.missed_polls - 1, -5
        elif verb == "p":
            values = {"Azimuth": f"{self.angle_deg:.2f}", "Elevation": f"{self.elevation_deg:.2f}"}
            self._advance()
        elif verb == "\\dump_state":
            values = {"rotctld Protocol Ver": "1", "Rotor Model": str(self.model)}
            for axis, (low, high) in (("Azimuth", self.range_deg), ("Elevation", _ELEVATIONS_DEG)):
                values |= {f"Minimum {axis}": f"{low:f}", f"Maximum {axis}": f"{high:f}"}
        elif verb == "S":
            self.target_deg = self.angle_deg
        elif verb == "P" and len(words) == 2:
            outcome = self._aim(*words)
        else:
            return b""
        if text.startswith("+"):
            lines = [f"{key}: {value}" for key, value in values.items()] + [f"RPRT {outcome}"]
        else:
            lines = list(values.values()) or [f"RPRT {outcome}"]
        return "".join(f"{line}\n" for line in lines).encode()

    def _aim(self, azimuth: str, elevation: str) -> int:
        try:
            target, tilt = float(azimuth), float(elevation)
        except ValueError:
            return -1
        for angle, (low, high) in ((target, self.range_deg), (tilt, _ELEVATIONS_DEG)):
            if not low <= angle <= high:
                return -1
        target += 360 * (target < 0 and 601 <= self.model <= 612)
        self.target_deg = self.range_deg[1] if self.runs_away else target
        return 0

    def _advance(self) -> None:
        before, block = self.angle_deg, self.blocked_deg
        after = min(max(self.target_deg, before - _STRIDE_DEG), before + _STRIDE_DEG)
        if block is not None and min(before, after) <= block <= max(before, after):
            after = block
        if after != before:
            self.angle_deg = after
            self._moved(after)
