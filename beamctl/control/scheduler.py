"""Taking requests in, and beginning each when its turn has come."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from beamctl.control import actions as act
from beamctl.control.backlog import Backlog
from beamctl.control.events import Computed, Requested
from beamctl.control.handlers.base import Context, Handler
from beamctl.control.handlers.operation import DWELL_ROOM, Release
from beamctl.control.handlers.runs import Run
from beamctl.control.request_queue import RequestQueue
from beamctl.control.switch import Switch
from beamctl.errors import RefusedError
from beamctl.protocol.replies import OVERTAKEN, Refusal
from beamctl.protocol.requests import Effect

_HELD = "the array is held safe. `release` ends the hold"
_REPLACED = Refusal("cancelled", "a newer quick steer took its place")
_OUTDATED = Refusal("cancelled", "the daemon stood still, and may have missed a later safe request")


class Scheduler:
    def __init__(self, context: Context, backlog: Backlog) -> None:
        self._context, self._backlog, self._queue = context, backlog, RequestQueue()
        self._queries: list[Handler[Any]] = []
        """Those that wait for a computation."""
        # Before this process began, there may have been a safe that it knows nothing of.
        self._safe_at = context.now.monotonic

    @property
    def next_timed(self) -> float:
        """The monotonic time of the next timed request or step of a sequence."""
        sequence, due = self._context.supervisor.sequence, self._queue.next_due(self._context.now)
        return min(due, sequence.due) if sequence else due

    def leaves_time_to_poll(self, timed_at: float) -> bool:
        """A poll that starts just before a timed switch would make it late."""
        free_s, boards = timed_at - self._context.now.monotonic, self._context.boards
        return free_s == float("inf") or free_s > DWELL_ROOM * boards.switch_s

    @property
    def _run(self) -> tuple[Run, ...]:
        """The one that is going on, if any."""
        return (run,) if isinstance(run := self._context.supervisor.run, Run) else ()

    def accept(self, asked: Requested) -> None:
        handler = Handler.BY_VERB[asked.request.verb](asked, self._context)
        self._attempt(handler, self._admit)

    def take_repeat(self, repeat: Requested) -> None:
        """A sender withdraws its request by repeating it with less time."""
        for holder in (*self._queue.waiting, *self._run, self._context.supervisor.switch):
            if holder and holder.asked and holder.asked.key == repeat.key:
                holder.asked = replace(holder.asked, until=min(holder.asked.until, repeat.until))

    def take_result(self, event: Computed) -> None:
        def take(handler: Handler[Any]) -> None:
            handler.job = None
            handler.take(event.result)
            if handler in self._queries:
                self._begin(handler)

        for handler in (*self._queue.waiting, *self._queries, *self._run):
            if handler.job == event.job:
                self._attempt(handler, take)

    def overtake(self) -> None:
        """Cancels all that was asked for until now, also what has yet to arrive."""
        self._safe_at = self._context.now.monotonic
        self.refuse_all(OVERTAKEN)

    def refuse_all(self, why: Refusal) -> None:
        for handler in [w for w in self._queue.waiting if why != OVERTAKEN or not w.is_committed]:
            self._withdraw(handler)
            self._context.replies.postpone(handler.asked, why, self._context.now)

    def refuse_queries(self, why: Refusal) -> None:
        for handler in list(self._queries):
            self._refuse(handler, why)

    def refuse_overdue(self) -> None:
        if self._context.now.monotonic >= self._backlog.give_up_at:
            self.give_up_backlog()
        for handler in [waiting for waiting in self._queue.waiting if not waiting.is_committed]:
            self._attempt(handler, Handler.time_left_s)

    def give_up_backlog(self) -> None:
        """The rest of it will never be read."""
        if (since := self._backlog.since) is not None:
            for handler in [w for w in self._queue.waiting if w.arrived.monotonic >= since]:
                self._refuse(handler, _OUTDATED)
            self._backlog.close()

    def begin_request(self) -> bool:
        handler, since = self._queue.first(self._context.now), self._backlog.since
        if handler is None or handler.job is not None:
            return False
        if since is not None and handler.arrived.monotonic >= since:
            return False
        self._attempt(handler, self._begin)
        return True

    def begin_step(self, *, is_stored: bool) -> bool:
        """A run's first step waits until a restart would know not to take it up."""
        now, supervisor, backlog = self._context.now, self._context.supervisor, self._backlog
        for run in self._run:
            may_switch = backlog.since is None and (is_stored or run.beam is not None)
            return run.advance(is_heard=backlog.is_connected, may_switch=may_switch)
        if (sequence := supervisor.sequence) is None or now.monotonic < sequence.due:
            return False
        if sequence.advance(now.monotonic):
            supervisor.begin(Switch(sequence.beam, "step", sequence=sequence), now)
        else:
            supervisor.end_sequence()
        return True

    def _admit(self, handler: Handler[Any]) -> None:
        takes_a_turn = handler.request.effect.takes_a_turn
        line = self._queue.waiting if takes_a_turn else self._queries
        if takes_a_turn and (handler.asked.asked_at < self._safe_at or self._backlog.precedes_safe):
            raise RefusedError(OVERTAKEN.code, OVERTAKEN.message)
        if self._backlog.is_cut_off and handler.request.effect is Effect.SWITCH:
            raise RefusedError(_OUTDATED.code, _OUTDATED.message)
        if not any(isinstance(earlier, Release) for earlier in line):
            self._check_hold(handler)
        handler.check(line)
        for earlier in [earlier for earlier in line if handler.replaces(earlier)]:
            self._refuse(earlier, _REPLACED)
        if takes_a_turn:
            self._queue.check(handler, self._context.now)
        handler.time_left_s()
        line.append(handler)
        handler.start()
        if not takes_a_turn and handler.job is None:
            self._begin(handler)

    def _begin(self, handler: Handler[Any]) -> None:
        self._check_hold(handler)
        handler.prepare()
        if handler.job is None:
            handler.begin()
            self._withdraw(handler)

    def _check_hold(self, handler: Handler[Any]) -> None:
        if self._context.supervisor.is_held and handler.request.effect is Effect.SWITCH:
            raise RefusedError("held", _HELD)

    def _attempt(self, handler: Handler[Any], step: Callable[[Handler[Any]], object]) -> None:
        try:
            step(handler)
        except RefusedError as error:
            self._refuse(handler, Refusal.of(error))

    def _refuse(self, handler: Handler[Any], why: Refusal) -> None:
        self._withdraw(handler)
        self._context.replies.send(handler.asked, why, self._context.now)

    def _withdraw(self, handler: Handler[Any]) -> None:
        for line in (self._queue.waiting, self._queries):
            if handler in line:
                line.remove(handler)
        if handler.job is not None:
            self._context.emit(act.CancelComputation(handler.job))
