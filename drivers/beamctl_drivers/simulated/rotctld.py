"""A simulated rotctld, with a turntable behind it."""

from collections.abc import Callable

from beamctl_drivers.simulated.device import SimulatedDevice

_STRIDE_DEG = 6.0


class SimulatedRotctld(SimulatedDevice):
    """Like the real one, it confirms a turn before it has moved, and ignores an unknown command.
    Time passes only as it is asked for its position. It will not pass `blocked_deg`."""

    serves_many = True

    def __init__(self, moved: Callable[[float], None], angle_deg: float = 0.0) -> None:
        super().__init__()
        self.range_deg = -180.0, 450.0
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
        values, outcome, (low, high) = {}, 0, self.range_deg
        if verb == "p":
            values = {"Azimuth": self.angle_deg, "Elevation": 0.0}
            self._advance()
        elif verb == "\\dump_state":
            values = {"Minimum Azimuth": low, "Maximum Azimuth": high}
        elif verb == "S":
            self.target_deg = self.angle_deg
        elif verb == "P" and len(words) == 2:
            outcome = self._aim(words[0])
        else:
            return b""
        if text.startswith("+"):
            lines = [f"{key}: {value:.2f}" for key, value in values.items()] + [f"RPRT {outcome}"]
        else:
            lines = [f"{value:.2f}" for value in values.values()] or [f"RPRT {outcome}"]
        return "".join(f"{line}\n" for line in lines).encode()

    def _aim(self, word: str) -> int:
        try:
            target = float(word)
        except ValueError:
            return -1
        if not self.range_deg[0] <= target <= self.range_deg[1]:
            return -1
        self.target_deg = target
        return 0

    def _advance(self) -> None:
        before, block = self.angle_deg, self.blocked_deg
        after = min(max(self.target_deg, before - _STRIDE_DEG), before + _STRIDE_DEG)
        if block is not None and min(before, after) <= block <= max(before, after):
            after = block
        if after != before:
            self.angle_deg = after
            self._moved(after)
