"""The controller, with threads that carry its actions out.

Whichever thread has an event runs the controller on it, under one lock. Nothing that is done under
that lock waits: each action only hands work to another thread, or writes to a non-blocking socket.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Self

from beamctl.control import actions as act
from beamctl.control import events
from beamctl.control.controller import Controller
from beamctl.control.events import Now
from beamctl.control.setup import BoardSetup, Setup
from beamctl.errors import BeamctlError, RefusedError
from beamctl.protocol.replies import OVERTAKEN, Refusal, reply_body
from beamctl.protocol.requests import Request, Safe
from beamctl.runtime.board_thread import BoardThread
from beamctl.runtime.safe_requests import SafeRequestWatcher
from beamctl.runtime.state_files import StateFiles, identity_path
from beamctl.station.board_plan import BoardPlan, plans_for
from beamctl.station.wiring import Wiring
from beamctl_drivers.boards.board import Board, Latching
from beamctl_drivers.simulated.device import SimulatedBoard

Body = dict[str, Any]
# Threads that hang on a port or a disk are left behind after this long.
_CLOSE_S = 1.0


class Runner:
    """The caller holds the station's lock. `outside` gets the actions that concern a broker, a
    computation or the log. Without it no beams are served, and only codes and safe are taken."""

    def __init__(
        self,
        wiring: Wiring,
        outside: Callable[[act.Action], None] | None = None,
        *,
        state_dir: Path | None = None,
        twins: Mapping[str, SimulatedBoard] | None = None,
    ) -> None:
        self.serving, self.ended = threading.Event(), threading.Event()
        self.failure: Refusal | BaseException | None = None
        self._outside, folder, id = outside, state_dir or wiring.state_dir, wiring.file.id
        plans = plans_for(wiring)
        boards = [plan.board((twins or {}).get(plan.table.name)) for plan in plans]
        setup = _setup(wiring, plans, boards, folder, serves_beams=outside is not None)
        self._controller = Controller(setup, _now())
        self._files = StateFiles(folder, id, setup)
        self._watcher = SafeRequestWatcher(folder, id, self._direct_safe)
        self._lock = threading.RLock()
        self._events: deque[events.Event] = deque()
        self._tickets, self.is_halted = count(1), False
        self._answers: dict[int, Callable[[Body], None]] = {}
        self._disk_jobs: SimpleQueue[act.Recall | act.Store | None] = SimpleQueue()
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        """Calls for the thread that keeps time. None only wakes it."""
        self._tick_at = 0.0
        serials = {plan.table.serial for plan in plans if plan.table.serial}
        self._boards = {
            plan.table.name: BoardThread(plan.table.name, board, serials, self.dispatch)
            for plan, board in zip(plans, boards, strict=True)
        }

    def __enter__(self) -> Self:
        self.dispatch(events.Start())
        self._watcher.start()
        for work in (self._work_disk, self._keep_time):
            threading.Thread(target=work, name=work.__name__, daemon=True).start()
        if self._outside is None:
            self.dispatch(events.BoardsReleased())
        return self

    def __exit__(self, *_: object) -> None:
        if self._outside is None:
            self._calls.put(lambda: self.dispatch(events.Stop()))
            self.ended.wait()
        self.ended.set()
        self._calls.put(None)
        self._disk_jobs.put(None)
        for board in self._boards.values():
            board.close()
        deadline = time.perf_counter() + _CLOSE_S
        self._watcher.close(deadline)
        for board in self._boards.values():
            board.join(deadline)
        if isinstance(self.failure, BaseException):
            raise self.failure

    @property
    def state(self) -> Body:
        return self._controller.state

    def stalled_s(self) -> float:
        """How long the controller's tick is overdue, or any board has been at one job."""
        now = time.perf_counter()
        return now - min(self._tick_at, *(b.busy_since or now for b in self._boards.values()))

    def request(
        self, request: Request, answer: Callable[[Body], None], key: str | None = None
    ) -> None:
        """`answer` gets the reply, on any thread, and must not wait."""
        self._answers[ticket := next(self._tickets)] = answer
        self.dispatch(events.Requested(ticket, request, key))

    def ask(self, request: Request) -> Body:
        """Waits for the reply, and raises a refusal. Ctrl-C may interrupt the caller, so the
        controller runs on another thread."""
        replies: SimpleQueue[Body] = SimpleQueue()

        def send() -> None:
            if self.is_halted and not isinstance(request, Safe):
                replies.put(reply_body(OVERTAKEN))
            else:
                self.request(request, replies.put)

        while not (isinstance(request, Safe) or self.serving.wait(_CLOSE_S) or self.ended.is_set()):
            pass
        self._calls.put(send)
        while not (self.ended.is_set() and replies.empty()):
            with contextlib.suppress(Empty):
                if not (body := replies.get(timeout=_CLOSE_S))["ok"]:
                    raise RefusedError(**body["error"])
                return body
        raise BeamctlError("The controller has stopped.")

    def dispatch(self, event: events.Event) -> None:
        with self._lock:
            self._events.append(event)
            # Further up on this very thread, an action is being carried out.
            if len(self._events) > 1 or self.ended.is_set():
                return
            try:
                while self._events:
                    for action in self._controller.handle(self._events[0], _now()):
                        self._carry_out(action)
                    self._events.popleft()
            except Exception as error:
                self.failure = error
                self._carry_out(act.Exit())
            if self._controller.wake_at < self._tick_at:
                self._tick_at = self._controller.wake_at
                self._calls.put(None)

    def _carry_out(self, action: act.Action) -> None:
        match action:
            case act.BoardJob():
                return self._boards[action.board].give(action)
            case act.Reply():
                return self._answers.pop(action.ticket)(action.body)
            case act.Preempt():
                return self._boards[action.board].latch.set()
            case act.Store() | act.Recall():
                return self._disk_jobs.put(action)
            case act.Announce(online=True):
                self.serving.set()
            case act.Announce() if self._outside is None:
                self.dispatch(events.Unsubscribed())
            case act.Exit():
                self.failure = self.failure or action.failure
                self.ended.set()
        return self._outside(action) if self._outside else None

    def _direct_safe(self, answer: Callable[[Body], None]) -> None:
        with self._lock:
            self.request(Safe(), answer)
            # A calibration must not set its next codes.
            self.is_halted = self._outside is None

    def _work_disk(self) -> None:
        while (job := self._disk_jobs.get()) is not None:
            if isinstance(job, act.Store):
                self.dispatch(self._files.store(job))
            else:
                # A request that was left for a dead daemon outranks the stored beam.
                self._watcher.has_looked.wait()
                self.dispatch(self._files.recall())

    def _keep_time(self) -> None:
        call = None
        while not self.ended.is_set():
            with self._lock:
                if call is not None:
                    call()
                if time.perf_counter() >= self._controller.wake_at:
                    self.dispatch(events.Tick())
                self._tick_at = self._controller.wake_at
            try:
                call = self._calls.get(timeout=max(self._tick_at - time.perf_counter(), 0))
            except Empty:
                call = None


def _now() -> Now:
    # Before Python 3.13, time.monotonic() moves in steps of 16 ms on Windows.
    return Now(time.perf_counter(), time.time())


def _setup(
    wiring: Wiring, plans: list[BoardPlan], boards: list[Board], folder: Path, *, serves_beams: bool
) -> Setup:
    file = wiring.file
    return Setup(
        boards=tuple(
            BoardSetup(
                name=plan.table.name,
                address=plan.table.address,
                attenuators=tuple(plan.table.attenuators),
                phase_shifters=tuple(plan.table.phase_shifters),
                highest_code=(1 << plan.spec.attenuator_bits) - 1,
                safe_code=plan.spec.safe_code,
                latches=isinstance(board, Latching),
                reads_back=board.reads_back,
                has_serial=plan.table.serial is not None,
                longest_job_s=plan.longest_job_s,
            )
            for plan, board in zip(plans, boards, strict=True)
        ),
        elements=wiring.elements,
        attenuator_bits=wiring.parts.attenuator_bits,
        phase_bits=wiring.parts.phase_bits,
        identity_file=str(identity_path(folder, file.id)),
        serves_beams=serves_beams,
        start=file.start.lower() if file.start.lower() in ("last", "safe") else file.start,
        restores=file.on_recovery == "restore",
        safe_on_exit=file.on_exit == "safe",
        safe_after_offline_s=file.safe_after_offline_s if serves_beams else None,
    )
