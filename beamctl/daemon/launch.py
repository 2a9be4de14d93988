"""Starting the process that computes. It imports little, so that the daemon can do that first, and
both load their modules at the same time."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

from beamctl.system import away_from_ctrl_c

Process = subprocess.Popen[bytes]


def launch_worker() -> Process:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "beamctl.daemon.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # A terminal's signals are for the daemon. The worker ends when its input does.
        **away_from_ctrl_c(),
    )


@contextlib.contextmanager
def first_worker() -> Iterator[Process | None]:
    """None if it cannot be started. The daemon then tries again, and reports why."""
    try:
        process = launch_worker()
    except OSError:
        process = None
    try:
        yield process
    finally:
        if process is not None:
            process.kill()
