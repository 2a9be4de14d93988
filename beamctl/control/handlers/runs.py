"""The requests that hear the array, and those that give a result a name.

A run's generator lives in the process that computes. Each of its steps is applied here like any
switch, and only then is the next reading asked for.
"""

from dataclasses import replace
from typing import Any

from beamctl.control import actions as act
from beamctl.control.beams import RAW, RunEnding, RunStep, ServedBeam, ServedBeams
from beamctl.control.events import Result
from beamctl.control.handlers.base import Asked, Handler
from beamctl.control.switch import Switch
from beamctl.errors import RefusedError
from beamctl.protocol import requests
from beamctl.protocol.replies import Outcome, Refusal

_GIVEN_UP = Refusal("expired", "its sender has given up on it")
AnyRun = requests.Sweep | requests.Tune | requests.Track


class _Hearing(Handler[Asked]):
    def check(self, waiting: list[Handler[Any]]) -> None:
        if not self.context.setup.has_instrument:
            raise RefusedError("instrument", "the station has no [instrument] to read")

    def check_boards(self) -> None:
        if fault := self.context.supervisor.fault:
            raise RefusedError("board", fault)


def _check_at_rest(handler: Handler[Any]) -> None:
    supervisor = handler.context.supervisor
    if supervisor.run is not None or supervisor.sequence is not None:
        raise RefusedError("busy", "a run or a sequence is changing the codes. `stop` ends it")


class Read(_Hearing[requests.Read], serves=(requests.Read,)):
    _outcome: dict[str, Any] | None = None

    def prepare(self) -> None:
        context = self.context
        self.check_boards()
        if self._outcome is None:
            _check_at_rest(self)
            self.job = context.compute(act.TakeReading(context.beams.model, context.codes()))

    def take(self, result: Result) -> None:
        self._outcome = self.expect(dict, result)

    def begin(self) -> None:
        beam = {"beam": self.context.supervisor.state["beam"]}
        self.context.replies.send(self.asked, beam | (self._outcome or {}), self.context.now)


class Run(_Hearing[AnyRun], serves=(requests.Sweep, requests.Tune, requests.Track)):
    """Once it has begun, the supervisor holds it, and the scheduler calls `advance`."""

    beam: ServedBeam | None = None
    rest: ServedBeam | None = None
    number = 0
    _next: RunStep | RunEnding | Refusal | None = None
    _reply: dict[str, Any] | None = None
    _prepared_for: ServedBeams | None = None
    _has_begun = _is_answered = False

    def prepare(self) -> None:
        """A request that turns out to be wrong leaves the beam, and any other run, alone."""
        context, supervisor = self.context, self.context.supervisor
        self.check_boards()
        if self._prepared_for is not context.beams:
            self._prepared_for, other = (
                context.beams,
                supervisor.run.number if supervisor.run else 0,
            )
            work = act.BeginRun(context.beams.model, self.request, supervisor.resting, other)
            self.number = self.job = context.compute(work)

    def take(self, result: Result) -> None:
        if not self._has_begun:
            self.expect(RunStep, result)
        assert isinstance(result, RunStep | RunEnding | Refusal)
        self._next = result

    def begin(self) -> None:
        asked, now = self.asked, self.context.now.monotonic
        self._progress: dict[str, Any] = {}
        self._patience_s = asked.until - min(asked.asked_at, now)
        self._has_begun, self._began, self._heard_at = True, now, now
        self.asked = replace(asked, until=float("inf"))
        self.context.supervisor.begin_run(self)

    def progress(self) -> dict[str, Any]:
        """`seconds` keeps it changing, so a client can tell a slow reading from a dead daemon."""
        seconds = round(self.context.now.monotonic - self._began, 1)
        return {"kind": self.request.verb, "id": self.asked.id, "seconds": seconds} | self._progress

    def end(self, why: Refusal | None) -> None:
        if self.job is not None:
            self.context.emit(act.CancelComputation(self.job))
        if why is not None and not self._is_answered:
            self.context.replies.defer(self.asked, why, self.context.now)

    def advance(self, *, is_heard: bool, may_switch: bool) -> bool:
        """While the boards are idle. `is_heard` is whether its progress can reach its sender."""
        context, now, step = self.context, self.context.now, self._next
        is_given_up = now.monotonic > min(self.asked.until, self._heard_at + self._patience_s)
        self._heard_at = now.monotonic if is_heard else self._heard_at
        if is_given_up and not self._is_answered:
            self._finish(None, _GIVEN_UP)
        elif self.job is not None or not may_switch:
            return False
        elif step is None:
            self._after_step()
            return False
        elif isinstance(step, RunStep):
            self._next, self._step = None, step
            self._progress = step.progress or self._progress
            cause = "step" if self.beam else self.request.verb
            context.supervisor.begin(Switch(step.beam, cause, is_of_run=True), now)
        elif isinstance(step, RunEnding):
            self._finish(step.beam, step.reply)
        else:
            if self._is_answered:
                context.emit(act.Log("warning", f"{self.request.verb} has ended: {step.message}"))
            self._finish(None, step)
        return True

    def _after_step(self) -> None:
        """A run that is stopped before its reply leaves nothing of its own."""
        context, step = self.context, self._step
        self._reply, earlier = self._reply or step.reply, context.supervisor.state
        if self._reply is not None and not self._is_answered:
            # The reply waits for a state that tells as much.
            context.supervisor.publish(context.now)
            if context.supervisor.state is not earlier:
                self._is_answered = True
                context.replies.send(self.asked, self._reply, context.now)
        self.rest = step.rest if self._is_answered else None
        self.job = context.compute(
            act.TakeReading(context.beams.model, context.codes(), self.number)
        )

    def _finish(self, beam: ServedBeam | None, outcome: Outcome) -> None:
        asked = None if self._is_answered else replace(self.asked, until=float("inf"))
        self.context.supervisor.end_run(self.context.now, None, beam, asked, outcome)


class Keep(Handler[requests.Keep | requests.Forget], serves=(requests.Keep, requests.Forget)):
    """The process that computes writes the file. From then on, nothing cancels the request."""

    changes_beams = True
    _beams: ServedBeams | None = None

    def check(self, waiting: list[Handler[Any]]) -> None:
        if any(other.changes_beams and not isinstance(other, Keep) for other in waiting):
            raise RefusedError("busy", "a reload is under way")

    def prepare(self) -> None:
        context, supervisor = self.context, self.context.supervisor
        if self._beams is not None:
            return
        _check_at_rest(self)
        self._applied, keeps = supervisor.confirmed, isinstance(self.request, requests.Keep)
        if keeps and (self._applied is None or supervisor.fault):
            raise RefusedError("no_beam", "no codes are applied, so there is nothing to keep")
        beam = self._applied if keeps else None
        work = act.KeepBeam(context.beams.model, context.setup.boards, self.request.name, beam)
        self.job, self.is_committed = context.compute(work), True

    def take(self, result: Result) -> None:
        self._beams = self.expect(ServedBeams, result)

    def begin(self) -> None:
        """The applied codes take the name, or lose it."""
        context, name, applied = self.context, self.request.name, self.context.supervisor.confirmed
        assert self._beams is not None
        context.use(self._beams)
        context.emit(act.PublishInfo(self._beams))
        if (kept := self._beams.by_name.get(name)) and applied is self._applied:
            context.supervisor.confirm(kept)
        elif applied is not None and applied.name == name:
            context.supervisor.confirm(ServedBeam(RAW, applied.codes, None))
        context.replies.defer(self.asked, {"name": name}, context.now)
