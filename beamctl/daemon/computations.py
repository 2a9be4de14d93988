"""The daemon's end of the process that computes.

A search in the daemon's own process would hold the interpreter, and every thread on the way to
safe would wait for it. Messages are pickles on the worker's standard input and output.
"""

import contextlib
import logging
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from queue import SimpleQueue

from beamctl.control.actions import CancelComputation, Compute
from beamctl.control.events import Computed
from beamctl.protocol.replies import Refusal
from beamctl.station.wiring import Wiring
from beamctl.system import away_from_ctrl_c

log = logging.getLogger(__name__)
_DIED = Refusal("internal", "The process that computes has died, perhaps for lack of memory.")


class Computations:
    """A worker that dies fails its jobs, and the next job starts another."""

    def __init__(self, wiring: Wiring, done: Callable[[Computed], None]) -> None:
        self._wiring, self._done = wiring, done
        self._outbox: SimpleQueue[Compute | CancelComputation | None] = SimpleQueue()
        self._lock = threading.Lock()
        self._worker: subprocess.Popen[bytes] | None = None
        self._jobs: set[int] = set()
        threading.Thread(target=self._send, name="to the worker", daemon=True).start()

    def give(self, action: Compute | CancelComputation) -> None:
        self._outbox.put(action)

    def close(self) -> None:
        self._outbox.put(None)
        if (worker := self._worker) is not None:
            worker.kill()

    def _send(self) -> None:
        while (action := self._outbox.get()) is not None:
            try:
                with self._lock:
                    if isinstance(action, Compute):
                        self._worker = self._worker or self._started()
                        self._jobs.add(action.job)
                    else:
                        self._jobs.discard(action.job)
                    worker = self._worker
            except OSError as error:
                cause = f"No process can be started to compute: {error.strerror}."
                self._done(Computed(action.job, Refusal("internal", cause)))
            else:
                _write(worker, action)

    def _started(self) -> "subprocess.Popen[bytes]":
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", "beamctl.daemon.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # A terminal's signals are for the daemon. The worker ends when its input does.
            **away_from_ctrl_c(),
        )
        threading.Thread(target=self._receive, args=[worker], name="worker", daemon=True).start()
        _write(worker, self._wiring)
        return worker

    def _receive(self, worker: "subprocess.Popen[bytes]") -> None:
        assert worker.stdout is not None
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), worker:
            while True:
                if isinstance(message := pickle.load(worker.stdout), Computed):
                    self._jobs.discard(message.job)
                    self._done(message)
                else:
                    log.log(*message)
        with self._lock:
            failed, self._jobs, self._worker = self._jobs, set(), None
        for job in failed:
            self._done(Computed(job, _DIED))


def _write(worker: "subprocess.Popen[bytes] | None", message: object) -> None:
    if worker is not None and worker.stdin is not None:
        with contextlib.suppress(OSError, ValueError):
            worker.stdin.write(pickle.dumps(message))
            worker.stdin.flush()
