"""What a client knows of its daemon's clock. Local times are those of `time.monotonic`."""

import time

from beamctl.protocol.stamp import Stamp

# Two quartz clocks that are each off by 100 ppm run this far apart.
_DRIFT = 2e-4
_TRUSTED_S = 30.0
# After an answer that took longer, the daemon is asked once more. It may have stood still.
_PROMPT_S = 0.05
# The wall clock goes on while a laptop sleeps, and the monotonic one does not.
_SLEPT_S = 0.1


class DaemonClock:
    """The daemon read its clock after the question left and before the answer came. That puts its
    offset between two bounds."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.is_offered = True
        """False for a daemon from before release 0.3, which takes no stamp."""
        self._name, self._answers = "", 0
        self._least = self._most = self._learnt_at = self._wall_offset = 0.0

    def learn(self, name: str, its_time: float, sent_at: float) -> None:
        now = time.monotonic()
        least, most = its_time - now, its_time - sent_at
        self._answers = self._answers + 1 if name == self._name and self._is_fresh(now) else 1
        if self._answers == 1 or most - least < self._most - self._least:
            self._name, self._least, self._most = name, least, most
            self._learnt_at, self._wall_offset = now, time.time() - now

    def stamp(self, asked_at: float, give_up_at: float) -> Stamp | None:
        """It never ends late, and never seems older than a safe that came before it."""
        now = time.monotonic()
        if not self.is_offered:
            return None
        if not self._is_fresh(now) or (self._answers < 2 and self._most - self._least > _PROMPT_S):
            return Stamp()
        asked_s = asked_at + self._most + _DRIFT * (now - self._learnt_at)
        until_s = give_up_at + self._least - _DRIFT * (give_up_at - self._learnt_at)
        return Stamp(self._name, round(asked_s, 6), round(until_s, 6))

    def _is_fresh(self, now: float) -> bool:
        has_slept = abs(time.time() - now - self._wall_offset) > _SLEPT_S
        return bool(self._name) and now - self._learnt_at < _TRUSTED_S and not has_slept
