"""Independent searches, and running them in this process or in a pool of others."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from beamctl.array.model import ArrayModel
from beamctl.design.given import realised
from beamctl.design.record import record
from beamctl.errors import BeamctlError
from beamctl.masks.mask import Mask
from beamctl.masks.tolerance import Tolerance
from beamctl.profile.codebook import Beam
from beamctl.profile.given import Given
from beamctl.synthesis.objectives import solve
from beamctl.synthesis.task import Settings, Task
from beamctl.system import ctrl_c_put_off, most_pool_workers

TICK_S = 0.1
Tick = Callable[[float], None]


@dataclass(frozen=True)
class Job:
    """Small to send and to hash: the array, which may be large, travels on its own."""

    names: tuple[str, ...]
    masks: tuple[Mask, ...]
    settings: Settings
    symmetric: bool
    objective: str
    tolerance: Tolerance | None
    attenuator_codes: tuple[int, ...] | None = None
    hint: tuple[complex, ...] | None = None
    given: Given | None = None
    """Of the one beam, which is then not searched for."""

    def task(self, array: ArrayModel) -> Task:
        for_gain, held = self.objective == "gain", self.attenuator_codes
        tolerance = self.tolerance if self.objective == "yield" else None
        hint = None if self.hint is None else np.array(self.hint)
        return Task(array, self.masks, self.symmetric, for_gain, held, hint, tolerance)

    def run(
        self, array: ArrayModel, tick: Tick = lambda _: None, *, is_awaited: bool = False
    ) -> list[Beam]:
        if self.given is None:
            found = solve(self.task(array), self.settings, tick)
        else:
            found = [realised(array, self.masks[0], self.given, quantized=self.settings.quantized)]
        return [
            record(array, mask, one, self.tolerance, is_awaited=is_awaited)
            for mask, one in zip(self.masks, found, strict=True)
        ]


Results = Iterator[tuple[Job, list[Beam]]]
Runner = Callable[[ArrayModel, Sequence[Job], Tick], Results]
"""Yields each job as it ends. It calls back often, with the share done of a job under way where
that is known, and stops all work if the callback raises."""


def in_this_process(array: ArrayModel, jobs: Sequence[Job], tick: Tick) -> Results:
    for job in jobs:
        yield job, job.run(array, tick)


def in_processes(workers: int) -> Runner:
    def run(array: ArrayModel, jobs: Sequence[Job], tick: Tick) -> Results:
        context = multiprocessing.get_context("spawn")
        lifeline, holder = context.Pipe(duplex=False)
        count = min(workers, len(jobs), most_pool_workers())
        pool = ProcessPoolExecutor(count, context, _begin, (lifeline, array))
        try:
            waiting = iter(jobs)
            # The first jobs start the workers, which are still importing when that is done.
            with ctrl_c_put_off():
                first = islice(waiting, 3 * workers)
                pending = {pool.submit(_run_on_worker, job): job for job in first}
            while pending:
                for future in wait(pending, TICK_S, FIRST_COMPLETED).done:
                    pending |= {pool.submit(_run_on_worker, job): job for job in islice(waiting, 1)}
                    yield pending.pop(future), future.result()
                tick(0)
            pool.shutdown()
        except BrokenExecutor:
            raise BeamctlError("A worker process died, perhaps for lack of memory.") from None
        finally:
            holder.close()
            pool.shutdown()
            lifeline.close()

    return run


def local_runner(workers: int) -> Runner:
    """Other processes only where they pay for their start."""

    def run(array: ArrayModel, jobs: Sequence[Job], tick: Tick) -> Results:
        runner = in_processes(workers) if min(workers, len(jobs)) > 1 else in_this_process
        return runner(array, jobs, tick)

    return run


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_array: ArrayModel


def _begin(lifeline: Any, array: ArrayModel) -> None:
    """A worker ends the moment its parent lets go of the lifeline, or dies."""
    global _array
    _array = array
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # On Windows a closed pipe raises.
        with contextlib.suppress(OSError):
            lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _run_on_worker(job: Job) -> list[Beam]:
    return job.run(_array)
