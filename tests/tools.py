"""What tests need from the machine, and running the command as a user does."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SAMPLES = Path(os.environ.get("BEAMCTL_SAMPLES", ROOT.parent / "shared/files"))
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="needs third-party sample files: set BEAMCTL_SAMPLES"
)


def missing(what):
    (pytest.fail if os.environ.get("BEAMCTL_NEEDS_ALL_TOOLS") else pytest.skip)(f"needs {what}")


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or missing(name)


def command(*words):
    return [sys.executable, "-m", "beamctl", *map(str, words)]


def run(*words, **options):
    done = subprocess.run(command(*words), capture_output=True, text=True, timeout=300, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def freeze(process):
    """SIGSTOP alone returns at once. On a busy machine the child's other threads run on until its
    main thread gets a core, which is long enough to serve a request."""
    process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, process.pid, os.WSTOPPED)


def until(condition, timeout_s=20):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result
