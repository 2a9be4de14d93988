"""Taking requests in, computing what they need, and beginning each when its turn has come."""

from collections.abc import Callable
from itertools import count
from typing import Any

from beamctl.control import actions as act
from beamctl.control import events
from beamctl.control.beams import RAW, Aim, ServedBeam, ServedBeams
from beamctl.control.board_set import BoardSet
from beamctl.control.events import Now, Requested
from beamctl.control.replies import Replies
from beamctl.control.request_queue import RequestQueue, Waiting, check_deadline
from beamctl.control.sequence import RunningSequence
from beamctl.control.setup import Setup
from beamctl.control.supervisor import Supervisor, Switch
from beamctl.errors import RefusedError
from beamctl.protocol import requests
from beamctl.protocol.replies import Refusal, pattern_subject
from beamctl_drivers.boards.board import Codes

# A dwell has to be this many times a switch, and no shorter than a thread can time.
_DWELL_ROOM, _LEAST_DWELL_S = 1.25, 0.002
_MOST_PATTERNS = 8


class Scheduler:
    def __init__(
        self,
        setup: Setup,
        boards: BoardSet,
        supervisor: Supervisor,
        replies: Replies,
        emit: Callable[[act.Action], None],
        now: Now,
    ) -> None:
        self.now = now
        """Of the event that is being handled."""
        self.beams = ServedBeams()
        self._setup, self._boards = setup, boards
        self._supervisor, self._replies = supervisor, replies
        self._emit, self._queue, self._jobs = emit, RequestQueue(), count(1)
        self._patterns: dict[int, tuple[Requested, dict[str, Any]]] = {}

    @property
    def next_timed(self) -> float:
        """The monotonic time of the next timed request or step of a sequence."""
        sequence = self._supervisor.sequence
        return min(self._queue.next_due(self.now), sequence.due if sequence else float("inf"))

    def leaves_time_to_poll(self, timed_at: float) -> bool:
        """A poll that starts just before a timed switch would make it late."""
        free_s = timed_at - self.now.monotonic
        return free_s == float("inf") or free_s > _DWELL_ROOM * self._boards.switch_s

    def use(self, beams: ServedBeams) -> None:
        self.beams = beams
        self._boards.use_safe_phases(beams.safe_phases)

    def accept(self, asked: Requested) -> None:
        """Raises `RefusedError`, or answers later."""
        request, beams = asked.request, self.beams
        match request:
            case requests.Pattern():
                return self._predict(asked, beams, with_map=request.map)
            case requests.Select():
                beams.named(request.beam)
            case requests.Steer():
                beams.named(request.like or beams.default_like)
            case requests.Sequence():
                self._check_dwells(request, beams)
            case requests.SetCodes():
                self._raw(request)
        waiting = self._queue.add(asked, self.now)
        if isinstance(request, requests.Reload):
            waiting.job = self.compute(act.LoadBeams())
        return None

    def refuse_all(self, why: Refusal) -> None:
        for waiting in list(self._queue.waiting):
            self._withdraw(waiting)
            self._replies.postpone(waiting.asked, why, self.now)

    def refuse_patterns(self, why: Refusal) -> None:
        while self._patterns:
            self._replies.send(self._patterns.popitem()[1][0], why, self.now)

    def refuse_overdue(self) -> None:
        for waiting in list(self._queue.waiting):
            try:
                waiting.time_left_s(self.now)
            except RefusedError as error:
                self._refuse(waiting, Refusal.of(error))

    def begin_request(self) -> bool:
        if (waiting := self._queue.first(self.now)) is None or waiting.job is not None:
            return False
        try:
            if not self._begin_steering(waiting):
                self._carry_out(waiting)
                self._queue.waiting.remove(waiting)
        except RefusedError as error:
            self._refuse(waiting, Refusal.of(error))
        return True

    def begin_step(self) -> bool:
        now, sequence = self.now, self._supervisor.sequence
        if sequence is None or now.monotonic < sequence.due:
            return False
        if sequence.advance(now.monotonic):
            self._supervisor.begin(Switch(sequence.beam, "step", sequence=sequence), now)
        else:
            self._supervisor.end_sequence()
        return True

    def compute(self, work: act.LoadBeams | act.SteerBeam | act.PredictPattern) -> int:
        self._emit(act.Compute(job := next(self._jobs), work))
        return job

    def take_result(self, event: events.Computed) -> None:
        result = event.result
        if event.job in self._patterns:
            asked, subject = self._patterns.pop(event.job)
            assert isinstance(result, dict | Refusal)
            outcome = subject | result if isinstance(result, dict) else result
            self._replies.send(asked, outcome, self.now)
        for waiting in [waiting for waiting in self._queue.waiting if waiting.job == event.job]:
            waiting.job = None
            if isinstance(result, ServedBeams):
                waiting.beams = result
            elif isinstance(result, ServedBeam):
                waiting.steered = result
            elif isinstance(result, Refusal) and waiting.beams is None:
                self._refuse(waiting, result)

    def _check_dwells(self, request: requests.Sequence, beams: ServedBeams) -> None:
        least_s = max(_DWELL_ROOM * self._boards.switch_s, _LEAST_DWELL_S)
        for number, (beam, dwell_s) in enumerate(request.dwells, 1):
            beams.named(beam)
            if dwell_s < least_s:
                raise RefusedError(
                    "too_fast",
                    f"step {number} dwells {dwell_s:g} s, and these boards need {least_s:.2g} s",
                )

    def _raw(self, request: requests.SetCodes) -> ServedBeam:
        if request.element is not None:
            codes = self._setup.alone(request.element)
            return ServedBeam(RAW, codes, None, element=request.element)
        codes = Codes(tuple(request.attenuator_codes), tuple(request.phase_codes))
        # A measurement makes its own codes, and they may hold a board's safe code.
        if self._setup.serves_beams and (misfit := self._setup.misfit(codes)):
            raise RefusedError("bad_codes", misfit)
        return ServedBeam(RAW, codes, None)

    def _predict(self, asked: Requested, beams: ServedBeams, *, with_map: bool) -> None:
        check_deadline(asked.request, self.now.unix)
        if len(self._patterns) >= _MOST_PATTERNS:
            raise RefusedError("busy", f"{_MOST_PATTERNS} patterns are already being computed")
        subject = pattern_subject(self._supervisor.state | {"fingerprint": beams.fingerprint})
        codes = Codes(tuple(subject["attenuator_codes"]), tuple(subject["phase_codes"]))
        if None in subject["attenuator_codes"] + subject["phase_codes"]:
            self._replies.send(asked, subject | {"cuts": []}, self.now)
        else:
            work = act.PredictPattern(beams.model, codes, self._supervisor.shown, with_map)
            self._patterns[self.compute(work)] = asked, subject

    def _refuse(self, waiting: Waiting, why: Refusal) -> None:
        self._withdraw(waiting)
        self._replies.send(waiting.asked, why, self.now)

    def _withdraw(self, waiting: Waiting) -> None:
        self._queue.waiting.remove(waiting)
        if waiting.job is not None:
            self._emit(act.CancelComputation(waiting.job))

    def _begin_steering(self, waiting: Waiting) -> bool:
        """Codes are computed only when a request's turn has come, so that no backlog forms and no
        reload can outdate them. A reload computes those of a steered beam that is in use."""
        request, in_use = waiting.asked.request, self._supervisor.confirmed
        beams = waiting.beams or self.beams
        if isinstance(request, requests.Steer):
            like = beams.named(request.like or beams.default_like).name
            aim = Aim(like, request.azimuth_deg, request.elevation_deg)
        elif waiting.beams is not None and in_use is not None and in_use.steered is not None:
            aim = in_use.steered.aim
        else:
            return False
        if waiting.steered_for == (aim, beams):
            return False
        waiting.steered_for, waiting.steered = (aim, beams), None
        waiting.job = self.compute(act.SteerBeam(beams.model, aim))
        return True

    def _carry_out(self, waiting: Waiting) -> None:
        now, request, beams, sequence = self.now, waiting.asked.request, self.beams, None
        late_s = 0.0 if waiting.at is None else now.unix - waiting.at
        if waiting.beams is not None:
            return self._swap(waiting, waiting.beams)
        if isinstance(request, requests.StopSequence):
            return self._stop_sequence(waiting.asked)
        if isinstance(request, requests.Select):
            # Looked up only now: a reload may have given it new codes.
            beam = beams.named(request.beam)
        elif isinstance(request, requests.Sequence):
            # Counted from `at` itself, so that arrays which start late still keep in step.
            steps = [(beams.named(name), dwell_s) for name, dwell_s in request.dwells]
            sequence = RunningSequence(steps, request.passes, now.monotonic - late_s)
            beam = sequence.beam
        elif isinstance(request, requests.SetCodes):
            beam = self._raw(request)
        else:
            assert waiting.steered is not None
            beam = waiting.steered
        extras = {} if waiting.at is None else {"late_ms": round(1000 * late_s, 3)}
        switch = Switch(beam, request.verb, waiting.asked, sequence, extras)
        return self._supervisor.begin(switch, now, waiting.time_left_s(now))

    def _stop_sequence(self, asked: Requested) -> None:
        """It writes to no board, so unlike a switch it can never undo a safe."""
        supervisor = self._supervisor
        beam, stopped = supervisor.confirmed, supervisor.sequence is not None
        supervisor.end_sequence()
        name = beam.name or None if beam and not supervisor.fault else None
        self._replies.hold(asked, {"beam": name, "stopped": stopped}, self.now)

    def _swap(self, reload: Waiting, beams: ServedBeams) -> None:
        """The beam in use gets its new codes, or gives way to safe if it is gone."""
        supervisor, extras = self._supervisor, {"fingerprint": beams.fingerprint}
        self.use(beams)
        self._emit(act.PublishInfo(beams))
        if (old := supervisor.confirmed) is not None:
            new = reload.steered if old.steered else beams.by_name.get(old.name)
            new = old if old.name == RAW else new
            if new is None:
                self._emit(act.Log("warning", f"the profile no longer has the beam {old.name!r}"))
                supervisor.go_safe(self.now, "reload", lasting=False)
            else:
                supervisor.confirm(new)
                if supervisor.fault is None:
                    switch = Switch(new, "reload", reload.asked, extras=extras)
                    return supervisor.begin(switch, self.now)
        return self._replies.hold(reload.asked, {"beam": None} | extras, self.now)
