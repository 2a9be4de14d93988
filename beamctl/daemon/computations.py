"""The daemon's end of the process that computes.

A search in the daemon's own process would hold the interpreter, and every thread on the way to
safe would wait for it. Messages are pickles on the worker's standard input and output.
"""

import contextlib
import logging
import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from queue import SimpleQueue

import psutil

from beamctl.control.actions import CancelComputation, Compute, KeepBeam, LoadBeams, TakeReading
from beamctl.control.events import Computed
from beamctl.daemon.launch import Process, launch_worker
from beamctl.protocol.replies import INTERNAL, Refusal
from beamctl.station.wiring import Wiring
from beamctl.threads import GiveUp, supervised

log = logging.getLogger(__name__)
_DIED = Refusal("internal", "The process that computes has died, perhaps for lack of memory.")
_HUNG = Refusal("internal", "The process that computes has hung, and was ended.")
# A worker hangs if it has a job and uses less processor time than this in one of the times below.
_LEAST_CPU_S = 0.1
# Loading beams may wait for a slow disk. Other jobs only compute, and requests wait behind them.
_IDLE_LOADING_S, _IDLE_S = 60.0, 10.0
# No steer or pattern takes nearly as long, even of the largest array on a small computer.
_LONGEST_JOB_S = 600.0


@dataclass
class _Job:
    most_idle_s: float
    left_s: float


@dataclass
class _Worker:
    process: Process
    jobs: dict[int, _Job] = field(default_factory=dict)
    fate: Refusal = _DIED
    cpu_s: float = 0.0
    idle_s: float = 0.0
    model: bytes | None = None
    """The last that it was sent. It goes on with that one while jobs come without."""

    def family(self) -> list[psutil.Process]:
        """With the processes of its pool."""
        with contextlib.suppress(psutil.Error, OSError):
            own = psutil.Process(self.process.pid)
            return [own, *own.children(recursive=True)]
        return []

    def kill(self) -> None:
        for process in self.family() if self.process.poll() is None else ():
            with contextlib.suppress(psutil.Error, OSError):
                process.kill()
        self.process.kill()


class Computations:
    """A worker that dies or hangs fails its jobs, and the next job starts another."""

    def __init__(
        self,
        wiring: Wiring,
        done: Callable[[Computed], None],
        give_up: GiveUp,
        first: Process | None,
    ) -> None:
        self._first = first
        self._wiring, self._done, self._give_up = wiring, done, give_up
        self._outbox: SimpleQueue[Compute | CancelComputation | None] = SimpleQueue()
        self._lock = threading.Lock()
        self._worker: _Worker | None = None
        self._unwatched_s = 0.0

    def start(self) -> None:
        supervised("to the worker", self._send, self._give_up).start()

    def give(self, action: Compute | CancelComputation) -> None:
        self._outbox.put(action)

    def close(self) -> None:
        self._outbox.put(None)
        if (worker := self._worker) is not None:
            worker.jobs.clear()
            worker.kill()

    def look(self, passed_s: float) -> None:
        """A cancelled job's idle time counts toward the next one's."""
        if (worker := self._worker) is None or not (jobs := list(worker.jobs.values())):
            return
        for job in jobs:
            job.left_s -= passed_s
        worker.idle_s, self._unwatched_s = worker.idle_s + passed_s, self._unwatched_s + passed_s
        if self._unwatched_s < 1:
            return
        self._unwatched_s = 0.0
        with contextlib.suppress(psutil.Error, OSError):
            cpu_s = sum(sum(process.cpu_times()[:2]) for process in worker.family())
            if abs(cpu_s - worker.cpu_s) >= _LEAST_CPU_S:
                worker.cpu_s, worker.idle_s = cpu_s, 0.0
        if any(worker.idle_s > job.most_idle_s or job.left_s < 0 for job in jobs):
            log.error("%s", _HUNG.message)
            worker.fate = _HUNG
            worker.kill()

    def _send(self) -> None:
        while (action := self._outbox.get()) is not None:
            try:
                self._pass_on(action)
            except Exception as error:
                refusal = INTERNAL
                if isinstance(error, OSError | RuntimeError):
                    refusal = Refusal("internal", f"No process can be started to compute: {error}.")
                else:
                    log.error("a computation cannot be handed over", exc_info=error)
                if (worker := self._worker) is not None:
                    worker.jobs.pop(action.job, None)
                self._done(Computed(action.job, refusal))

    def _pass_on(self, action: Compute | CancelComputation) -> None:
        with self._lock:
            if is_new := isinstance(action, Compute) and self._worker is None:
                self._worker = self._started()
            if (worker := self._worker) is None:
                return
            if not isinstance(action, Compute):
                worker.jobs.pop(action.job, None)
            else:
                worker.jobs[action.job] = self._limits(action)
                action = _without_known_model(action, worker)
        for message in (self._wiring, action) if is_new else (action,):
            _write(worker.process, message)

    def _limits(self, action: Compute) -> _Job:
        if isinstance(action.work, LoadBeams | KeepBeam):
            return _Job(_IDLE_LOADING_S, float("inf"))
        instrument = self._wiring.file.instrument if isinstance(action.work, TakeReading) else None
        wait_s = instrument.longest_reading_s if instrument else 0.0
        return _Job(_IDLE_S + wait_s, _LONGEST_JOB_S + wait_s)

    def _started(self) -> _Worker:
        first, self._first = self._first, None
        worker = _Worker(first if first and first.poll() is None else launch_worker())
        try:
            threading.Thread(
                target=self._receive, args=[worker], name="worker", daemon=True
            ).start()
        except RuntimeError:
            with worker.process:
                worker.kill()
            raise
        return worker

    def _receive(self, worker: _Worker) -> None:
        """After any failure the worker is replaced, and with it this thread."""
        try:
            assert worker.process.stdout is not None
            while True:
                if isinstance(message := pickle.load(worker.process.stdout), Computed):
                    worker.jobs.pop(message.job, None)
                    worker.idle_s = 0.0
                    self._done(message)
                else:
                    log.log(*message)
        except (OSError, EOFError, pickle.UnpicklingError):
            pass
        except BaseException as error:
            log.error("a computation's result cannot be read", exc_info=error)
        with self._lock:
            failed, worker.jobs, self._worker = worker.jobs, {}, None
        for job in failed:
            self._done(Computed(job, worker.fate))
        with contextlib.suppress(OSError, ValueError), worker.process:
            worker.kill()


def _without_known_model(action: Compute, worker: _Worker) -> Compute:
    """A large model would take longer to send than a quick steer or a reading takes."""
    if isinstance(work := action.work, LoadBeams):
        return action
    is_known, worker.model = work.model is worker.model, work.model
    return replace(action, work=replace(work, model=b"")) if is_known else action


def _write(worker: Process, message: object) -> None:
    if worker.stdin is not None:
        with contextlib.suppress(OSError, ValueError):
            worker.stdin.write(pickle.dumps(message))
            worker.stdin.flush()
