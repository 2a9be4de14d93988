"""The controller, with threads that carry its actions out.

Whichever thread has an event runs the controller on it, under one lock. Nothing that is done under
that lock waits: each action only hands work to another thread, or writes to a non-blocking socket.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Self

from beamctl.control import actions as act
from beamctl.control import events
from beamctl.control.controller import Controller
from beamctl.control.events import Now
from beamctl.errors import BeamctlError, RefusedError
from beamctl.protocol.replies import INTERNAL, OVERTAKEN, Refusal, reply_body
from beamctl.protocol.requests import Request, Safe
from beamctl.runtime.board_thread import BoardThread
from beamctl.runtime.disk_thread import DiskThread
from beamctl.runtime.safe_requests import SafeRequestWatcher
from beamctl.runtime.state_files import StateFiles
from beamctl.runtime.station_setup import setup_of
from beamctl.station.board_plan import plans_for
from beamctl.station.lock import StationLock
from beamctl.station.wiring import Wiring
from beamctl.threads import supervised
from beamctl_drivers.simulated.device import SimulatedBoard

Body = dict[str, Any]
Answer = Callable[[Body], None]
# Threads that hang on a port or a disk are left behind after this long.
_CLOSE_S = 1.0
LAST_SAFE_S = 15.0
"""After a failure they get longer, since a board may have to be opened and to boot."""
clock = time.perf_counter
"""The controller's monotonic clock. Before Python 3.13, Windows' own moves in steps of 16 ms."""


class Runner:
    """The caller holds the station's `lock`, which is renewed if it is given. `outside` gets the
    actions that concern a broker, a computation or the log. Without it no beams are served, and
    only codes and safe are taken."""

    def __init__(
        self,
        wiring: Wiring,
        outside: Callable[[act.Action], None] | None = None,
        *,
        lock: StationLock | None = None,
        state_dir: Path | None = None,
        twins: Mapping[str, SimulatedBoard] | None = None,
    ) -> None:
        self.serving, self.ended = threading.Event(), threading.Event()
        self.failure: Refusal | BaseException | None = None
        self._outside, folder, id = outside, state_dir or wiring.state_dir, wiring.file.id
        plans = plans_for(wiring)
        boards = [plan.board((twins or {}).get(plan.table.name)) for plan in plans]
        setup = setup_of(wiring, plans, boards, folder, serves_beams=outside is not None)
        self._controller = Controller(setup, _now())
        self._watcher = SafeRequestWatcher(folder, id, self._direct_safe, self.fail)
        files = StateFiles(folder, id, setup)
        self._disk = DiskThread(files, lock, self.dispatch, self._direct_safe, self.fail)
        self._lock = threading.RLock()
        self._events: deque[events.Event] = deque()
        self._tickets, self.is_halted = count(1), False
        self._answers: dict[int, Answer] = {}
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        """Calls for the thread that keeps time. None only wakes it."""
        self._tick_at = clock()
        serials = {plan.table.serial for plan in plans if plan.table.serial}
        self._boards = {
            plan.table.name: BoardThread(plan, board, serials, self.dispatch, self.fail)
            for plan, board in zip(plans, boards, strict=True)
        }
        self._workers: list[BoardThread | DiskThread | SafeRequestWatcher] = [
            *self._boards.values(),
            self._watcher,
            self._disk,
        ]

    def __enter__(self) -> Self:
        self.dispatch(events.Start())
        try:
            for worker in self._workers:
                worker.thread.start()
            supervised("timer", self._keep_time, self.fail).start()
        except RuntimeError as error:
            self.fail(BeamctlError(f"No thread can be started: {error}."))
        if self._outside is None:
            self.dispatch(events.BoardsReleased())
        return self

    def __exit__(self, *_: object) -> None:
        if self._outside is None:
            self.post(events.Stop())
            self.ended.wait()
        self.ended.set()
        self._calls.put(None)
        has_failed = isinstance(self.failure, BaseException)
        deadline = clock() + (LAST_SAFE_S if has_failed else _CLOSE_S)
        for worker in self._workers:
            worker.close()
        for worker in (worker for worker in self._workers if worker.thread.is_alive()):
            worker.thread.join(max(deadline - clock(), 0))
        if isinstance(self.failure, BaseException):
            raise self.failure

    @property
    def state(self) -> Body:
        return self._controller.state

    def overdue_s(self) -> float:
        """How long the controller's tick is overdue."""
        return clock() - self._tick_at

    def stalled_s(self) -> float:
        """The same, or for how long a board has been at one job."""
        now = clock()
        return max(self.overdue_s(), *(now - (b.busy_since or now) for b in self._boards.values()))

    def request(self, request: Request[Any], answer: Answer, **details: Any) -> None:
        """`answer` gets the reply, on any thread, and must not wait. The details are those of
        `Requested`."""
        self._answers[ticket := next(self._tickets)] = answer
        self.dispatch(events.Requested(ticket, request, **details))

    def ask(self, request: Request[Any], origin: str = "measurement") -> Body:
        """Waits for the reply, and raises a refusal. Ctrl-C may interrupt the caller, so the
        controller runs on another thread."""
        replies: SimpleQueue[Body] = SimpleQueue()

        def send() -> None:
            if self.is_halted and not isinstance(request, Safe):
                replies.put(reply_body(OVERTAKEN))
            else:
                self.request(request, replies.put, origin=origin)

        while not (isinstance(request, Safe) or self.serving.wait(_CLOSE_S) or self.ended.is_set()):
            pass
        self.call_soon(send)
        while not (self.ended.is_set() and replies.empty()):
            with contextlib.suppress(Empty):
                if not (body := replies.get(timeout=_CLOSE_S))["ok"]:
                    raise RefusedError(**body["error"])
                return body
        raise BeamctlError("The controller has stopped.")

    def call_soon(self, call: Callable[[], None]) -> None:
        """On the thread that keeps time, so that the caller never waits for the controller."""
        self._calls.put(call)

    def post(self, event: events.Event) -> None:
        self.call_soon(partial(self.dispatch, event))

    def dispatch(self, event: events.Event) -> None:
        with self._lock:
            self._events.append(event)
            # Further up on this very thread, an action is being carried out.
            if len(self._events) > 1 or self.ended.is_set() or self.failure is not None:
                return
            try:
                while self._events:
                    for action in self._controller.handle(self._events[0], _now()):
                        self._carry_out(action)
                    self._events.popleft()
            except BaseException as error:
                self.fail(error)
            if self._controller.wake_at < self._tick_at:
                self._tick_at = self._controller.wake_at
                self._calls.put(None)

    def fail(self, error: BaseException) -> None:
        """Sends the boards safe, stores that, and ends. It takes neither the lock nor the
        controller's decisions, since either may be the cause."""
        if self.ended.is_set() or isinstance(self.failure, BaseException):
            return
        self.failure, quiet_codes = error, self._controller.quiet_codes()
        for name, board in self._boards.items():
            board.close(quiet_codes.get(name))
        self._disk.store_safe(held=self._controller.is_held)
        self._disk.close()
        while self._answers:
            with contextlib.suppress(Exception):
                self._answers.popitem()[1](reply_body(INTERNAL))
        self._carry_out(act.Exit())

    def _carry_out(self, action: act.Action) -> None:
        match action:
            case act.BoardJob():
                return self._boards[action.board].give(action)
            case act.Reply():
                return self._answers.pop(action.ticket)(action.body)
            case act.Preempt():
                return self._boards[action.board].latch.set()
            case act.Store():
                return self._disk.store(action)
            case act.Recall():
                # A request that was left for a dead daemon outranks the stored beam.
                return self._disk.recall(after=self._watcher.has_looked)
            case act.Announce(online=True):
                self.serving.set()
            case act.Announce() if self._outside is None:
                self.dispatch(events.Unsubscribed())
            case act.Exit():
                self.failure = self.failure or action.failure
                self.ended.set()
        return self._outside(action) if self._outside else None

    def _direct_safe(self, hold: bool, answer: Answer = lambda _: None) -> None:
        with self._lock:
            self.request(Safe(hold=hold), answer, origin="folder")
            # A calibration must not set its next codes.
            self.is_halted = self._outside is None

    def _keep_time(self) -> None:
        call = None
        while not self.ended.is_set():
            with self._lock:
                if call is not None:
                    call()
                if clock() >= self._controller.wake_at:
                    self.dispatch(events.Tick())
                self._tick_at = self._controller.wake_at
            try:
                call = self._calls.get(timeout=max(self._tick_at - clock(), 0))
            except Empty:
                call = None


def _now() -> Now:
    return Now(clock(), time.time())
