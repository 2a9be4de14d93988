"""What each request does. Safe is the controller's own, and `history` and `ping` the daemon's."""

from dataclasses import replace
from typing import Any

from beamctl.control import actions as act
from beamctl.control.beams import RAW, Aim, ServedBeam, ServedBeams
from beamctl.control.events import Result
from beamctl.control.handlers.base import Asked, Handler
from beamctl.control.sequence import RunningSequence
from beamctl.control.switch import Switch
from beamctl.errors import RefusedError
from beamctl.protocol import requests
from beamctl.protocol.replies import Refusal, pattern_subject
from beamctl_drivers.boards.board import Codes

# A dwell has to be this many times a switch, and no shorter than a thread can time.
DWELL_ROOM, _LEAST_DWELL_S = 1.25, 0.002
_MOST_PATTERNS = 8
_STOPPED = Refusal("cancelled", "a stop request ended the run")


class _Switching(Handler[Asked]):
    @property
    def late_s(self) -> float:
        return 0.0 if self.at is None else self.context.now.unix - self.at

    def switch_to(self, beam: ServedBeam, sequence: RunningSequence | None = None) -> None:
        extras = {} if self.at is None else {"late_ms": round(1000 * self.late_s, 3)}
        switch = Switch(beam, self.request.verb, self.asked, sequence, extras)
        self.context.supervisor.begin(switch, self.context.now, self.time_left_s())


class _Steering(Handler[Asked]):
    """Codes are computed only when a request's turn has come, so that no backlog forms and no
    reload can outdate them."""

    steered: ServedBeam | None = None
    _steered_for: tuple[Aim, ServedBeams] | None = None

    def steer(self, aim: Aim, beams: ServedBeams, *, quick: bool) -> None:
        if self._steered_for != (aim, beams):
            self._steered_for, self.steered = (aim, beams), None
            self.job = self.context.compute(act.SteerBeam(beams.model, aim, quick))


class Select(_Switching[requests.Select], serves=(requests.Select,)):
    def check(self, waiting: list[Handler[Any]]) -> None:
        self.context.beams.named(self.request.beam)

    def begin(self) -> None:
        # Looked up only now: a reload may have given it new codes.
        self.switch_to(self.context.beams.named(self.request.beam))


class Steer(_Switching[requests.Steer], _Steering[requests.Steer], serves=(requests.Steer,)):
    def check(self, waiting: list[Handler[Any]]) -> None:
        self._aim()

    def replaces(self, waiting: Handler[Any]) -> bool:
        """Not one that is being computed, or a fast stream of them would apply none."""
        is_stale = isinstance(waiting, Steer) and waiting.request.quick and not waiting._steered_for
        return is_stale and self.request.quick

    def prepare(self) -> None:
        self.steer(self._aim(), self.context.beams, quick=self.request.quick)

    def take(self, result: Result) -> None:
        self.steered = self.expect(ServedBeam, result)

    def begin(self) -> None:
        assert self.steered is not None
        self.switch_to(self.steered)

    def _aim(self) -> Aim:
        request, beams = self.request, self.context.beams
        like = beams.named(request.like or beams.default_like).name
        return Aim(like, request.azimuth_deg, request.elevation_deg)


class Sequence(_Switching[requests.Sequence], serves=(requests.Sequence,)):
    def check(self, waiting: list[Handler[Any]]) -> None:
        least_s = max(DWELL_ROOM * self.context.boards.switch_s, _LEAST_DWELL_S)
        for number, (beam, dwell_s) in enumerate(self.request.dwells, 1):
            self.context.beams.named(beam)
            if dwell_s < least_s:
                raise RefusedError(
                    "too_fast",
                    f"step {number} dwells {dwell_s:g} s, and these boards need {least_s:.2g} s",
                )

    def begin(self) -> None:
        context = self.context
        steps = [(context.beams.named(name), dwell_s) for name, dwell_s in self.request.dwells]
        # Counted from `at` itself, so that arrays which start late still keep in step.
        sequence = RunningSequence(steps, self.request.passes, context.now.monotonic - self.late_s)
        self.switch_to(sequence.beam, sequence)


class SetCodes(_Switching[requests.SetCodes], serves=(requests.SetCodes,)):
    def check(self, waiting: list[Handler[Any]]) -> None:
        request, setup = self.request, self.context.setup
        if request.element is not None:
            codes = setup.alone(request.element)
        else:
            codes = Codes(tuple(request.attenuator_codes), tuple(request.phase_codes))
            # A measurement makes its own codes, and they may hold a board's safe code.
            if setup.serves_beams and (misfit := setup.misfit(codes)):
                raise RefusedError("bad_codes", misfit)
        self._beam = ServedBeam(RAW, codes, None, element=request.element)

    def begin(self) -> None:
        self.switch_to(self._beam)


class Stop(Handler[requests.Stop], serves=(requests.Stop, requests.StopSequence)):
    """Safe has ended any run or sequence already, so unlike a switch this can never undo one."""

    def begin(self) -> None:
        supervisor, now = self.context.supervisor, self.context.now
        if (run := supervisor.run) is not None:
            asked = replace(self.asked, until=float("inf"))
            return supervisor.end_run(now, _STOPPED, run.rest, asked, {"stopped": True})
        beam, stopped = supervisor.confirmed, supervisor.sequence is not None
        supervisor.end_sequence()
        name = beam.name or None if beam and not supervisor.fault else None
        return self.context.replies.defer(self.asked, {"beam": name, "stopped": stopped}, now)


class Release(Handler[requests.Release], serves=(requests.Release,)):
    def begin(self) -> None:
        supervisor = self.context.supervisor
        if was_held := supervisor.is_held:
            supervisor.set_hold(is_held=False)
            self.context.emit(act.Log("info", "the hold is released"))
        self.context.replies.defer(self.asked, {"released": was_held}, self.context.now)


class Reload(_Steering[requests.Reload], serves=(requests.Reload,)):
    changes_beams = True
    _beams: ServedBeams | None = None

    @property
    def lets_others_pass(self) -> bool:
        return self._beams is None

    def check(self, waiting: list[Handler[Any]]) -> None:
        if any(isinstance(other, Reload) and other.lets_others_pass for other in waiting):
            raise RefusedError("busy", "a reload is under way")
        if any(other.changes_beams and not isinstance(other, Reload) for other in waiting):
            raise RefusedError("busy", "a beam is being kept or forgotten")

    def start(self) -> None:
        self.job = self.context.compute(act.LoadBeams(self.context.setup.boards))

    def prepare(self) -> None:
        in_use = self.context.supervisor.confirmed
        if self._beams is not None and in_use is not None and in_use.steered is not None:
            self.steer(in_use.steered.aim, self._beams, quick=in_use.steered.is_quick)

    def take(self, result: Result) -> None:
        if isinstance(result, ServedBeams):
            self._beams = result
        elif isinstance(result, ServedBeam):
            self.steered = result
        elif isinstance(result, Refusal) and self._beams is None:
            raise RefusedError(result.code, result.message)

    def begin(self) -> None:
        """The beam in use gets its new codes, or gives way to safe if it is gone."""
        context, supervisor, beams = self.context, self.context.supervisor, self._beams
        assert beams is not None
        extras = {"fingerprint": beams.fingerprint}
        supervisor.drop_run()
        context.use(beams)
        context.emit(act.PublishInfo(beams))
        if (old := supervisor.confirmed) is not None:
            new = self.steered if old.steered else beams.by_name.get(old.name)
            new = old if old.name == RAW else new
            if new is None:
                context.emit(act.Log("warning", f"the profile no longer has the beam {old.name!r}"))
                supervisor.go_safe(context.now, "reload", overrides_start=False)
            else:
                supervisor.confirm(new)
                if supervisor.fault is None:
                    switch = Switch(new, "reload", self.asked, extras=extras, is_reload=True)
                    return supervisor.begin(switch, context.now)
        return context.replies.defer(self.asked, {"beam": None} | extras, context.now)


class Status(Handler[requests.Status], serves=(requests.Status,)):
    def begin(self) -> None:
        self.context.replies.send(self.asked, self.context.supervisor.state, self.context.now)


class Pattern(Handler[requests.Pattern], serves=(requests.Pattern,)):
    def check(self, waiting: list[Handler[Any]]) -> None:
        if len(waiting) >= _MOST_PATTERNS:
            raise RefusedError("busy", f"{_MOST_PATTERNS} patterns are already being computed")

    def start(self) -> None:
        supervisor, beams = self.context.supervisor, self.context.beams
        subject = pattern_subject(supervisor.state | {"fingerprint": beams.fingerprint})
        self._outcome: dict[str, Any] = subject | {"cuts": []}
        if None not in subject["attenuator_codes"] + subject["phase_codes"]:
            codes = Codes(tuple(subject["attenuator_codes"]), tuple(subject["phase_codes"]))
            work = act.PredictPattern(beams.model, codes, supervisor.shown, self.request.map)
            self.job = self.context.compute(work)

    def take(self, result: Result) -> None:
        self._outcome |= self.expect(dict, result)

    def begin(self) -> None:
        self.context.replies.send(self.asked, self._outcome, self.context.now)
