"""A child process that ends when its parent dies, even by SIGKILL.

Beside it, a script waits on a pipe from the parent. The system closes that
pipe however the parent dies, and the script then ends the child.
"""

import subprocess
import sys
from typing import Any

from beamctl.system import away_from_ctrl_c

_SCRIPT = "import os, signal, sys; sys.stdin.read(); os.kill(int(sys.argv[1]), signal.SIGTERM)"


class ReapedProcess(subprocess.Popen[bytes]):
    """Ctrl-C reaches only the parent, which stops things in order."""

    def __init__(self, words: list[Any], **options: Any) -> None:
        super().__init__(
            words, stdin=subprocess.DEVNULL, **away_from_ctrl_c(session=True), **options
        )
        script = [sys.executable, "-I", "-S", "-c", _SCRIPT, str(self.pid)]
        self._reaper = subprocess.Popen(
            script,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            **away_from_ctrl_c(session=True),
        )

    def poll(self) -> int | None:
        return self._dismiss(super().poll())

    def wait(self, timeout: float | None = None) -> int:
        status = super().wait(timeout)
        self._dismiss(status)
        return status

    def _dismiss(self, status: int | None) -> int | None:
        """Once the process has been waited for, its id may pass to another."""
        if status is not None:
            with self._reaper as reaper:
                reaper.kill()
        return status
