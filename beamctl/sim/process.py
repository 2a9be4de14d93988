"""The real daemon, as a child process."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path

from beamctl.errors import BeamctlError
from beamctl.sim.reaper import ReapedProcess
from beamctl.system import ask_to_stop

_STOP_S = 20


class DaemonProcess:
    """It can be stopped, killed and started again. All its runs share one log."""

    def __init__(self, station: Path, log: Path) -> None:
        self._station, self._log = station, log
        self.process: ReapedProcess | None = None

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def start(self, environment: Mapping[str, str] | None = None, timeout_s: float = 600) -> None:
        """Returns once it has tried the broker, so normally when it is online."""
        with self._log.open("ab") as output:
            begins = output.tell()
            self.process = ReapedProcess(
                [sys.executable, "-P", "-m", "beamctl", "serve", self._station],
                stdout=output,
                stderr=output,
                env=os.environ | dict(environment or {}),
            )
        deadline, said = time.monotonic() + timeout_s, b""
        with self._log.open("rb") as log:
            log.seek(begins)
            while self.process.poll() is None and time.monotonic() < deadline:
                said += log.read()
                if b"online at" in said or b"serving without a broker" in said:
                    return
                time.sleep(0.005)
            self.stop()
            said += log.read()
        raise BeamctlError(f"The daemon did not start: {said.decode(errors='replace').strip()}")

    def stop(self, number: int | None = None) -> int | None:
        """In order, or by the signal of that number. Returns its exit status."""
        if self.process is None:
            return None
        ask_to_stop(self.process) if number is None else self.process.send_signal(number)
        try:
            return self.process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
