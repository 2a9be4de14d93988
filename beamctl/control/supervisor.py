"""Keeping the boards on the last confirmed beam, and safe whenever that fails."""

from collections.abc import Callable
from typing import Any

from beamctl.control.actions import Action, Log, NoteSwitch, PublishState
from beamctl.control.beams import ServedBeam, StoredState
from beamctl.control.board_set import BoardSet, SwitchResult
from beamctl.control.board_status import POLL_S
from beamctl.control.events import Now, Requested
from beamctl.control.replies import Replies
from beamctl.control.sequence import RunningSequence
from beamctl.control.setup import Setup
from beamctl.control.store_schedule import StoreSchedule
from beamctl.control.switch import Run, Switch
from beamctl.protocol.replies import OVERTAKEN, Outcome, Refusal

# A board that fails every restoration makes the others radiate for a moment, so tries get rarer.
_MOST_BACKOFF_S = 30.0
# During a run, the state is published no more often than the first, and as often as the second.
_PROGRESS_S, _HEARTBEAT_S = 0.1, 0.5
_REPLACED = Refusal("cancelled", "a later request, or a board's recovery, ended the run")


class Supervisor:
    def __init__(
        self,
        setup: Setup,
        boards: BoardSet,
        store: StoreSchedule,
        replies: Replies,
        emit: Callable[[Action], None],
    ) -> None:
        self._setup, self._boards, self._store = setup, boards, store
        self._replies, self._emit = replies, emit
        self.drives_boards = False
        """False at the start, while the boards are left as they are."""
        self.confirmed: ServedBeam | None = None
        """What the boards should hold. None is safe."""
        self.switch: Switch | None = None
        self.sequence: RunningSequence | None = None
        """Any other switch, and any fault, ends it."""
        self.run: Run | None = None
        """Likewise. Its steps are never confirmed, so what was applied before it can come back."""
        self.is_held = False
        """Every switch is refused."""
        self.fault: str | None = None
        self.state: dict[str, Any] = {}
        self.shown: ServedBeam | None = None
        """The beam that `state` names."""
        self._overrides_start = False
        self._backoff_s = self._recover_at = self._progress_at = 0.0
        self._published: object = None

    @property
    def is_idle(self) -> bool:
        return self.switch is None and not self._replies.are_deferred

    @property
    def wake_at(self) -> float:
        if self.run is not None:
            return self._progress_at + _HEARTBEAT_S
        return self._recover_at if self.fault and self.confirmed else float("inf")

    @property
    def resting(self) -> ServedBeam | None:
        """What a stop would leave."""
        return (self.run and self.run.rest) or self.confirmed

    def go_safe(self, now: Now, cause: str, *, overrides_start: bool) -> None:
        """Counts as confirmed even when it fails, so a returning board never undoes it. With
        `overrides_start`, a restart stays safe too, whatever beam the station starts on."""
        self._boards.go_safe()
        self._emit(NoteSwitch(None, cause))
        self._replies.release_successes(now)
        overtaken, self.switch = self.switch, None
        self._overrides_start |= overrides_start and self._setup.starts_on_a_beam
        self.confirm(None, OVERTAKEN)
        self._store.hurry()
        if overtaken and overtaken.asked:
            outcome = {"beam": None} | overtaken.extras if overtaken.is_reload else OVERTAKEN
            self._replies.defer(overtaken.asked, outcome, now)

    def confirm(self, beam: ServedBeam | None, why: Refusal = _REPLACED) -> None:
        """Makes it the beam to store and to restore. A run that this ends is told `why`."""
        run, self.run = self.run, None
        self.drives_boards, self.confirmed, self.sequence = True, beam, None
        self._keep(beam)
        if run is not None:
            run.end(why)

    def begin_run(self, run: Run) -> None:
        self.confirm(self.resting)
        self.run, self._progress_at = run, float("-inf")
        self._keep(self.confirmed)
        self._store.hurry()

    def end_run(
        self,
        now: Now,
        why: Refusal | None,
        beam: ServedBeam | None = None,
        asked: Requested | None = None,
        outcome: Outcome | None = None,
    ) -> None:
        """Goes to the beam, or else back. Then `asked` gets its `outcome`."""
        run, self.run, beam = self.run, None, beam or self.confirmed
        assert run is not None
        if isinstance(outcome, dict):
            outcome = {"beam": beam.name or None if beam else None} | outcome
        if beam is not None:
            self.begin(Switch(beam, (asked or run.asked).request.verb, asked, outcome=outcome), now)
        else:
            self._boards.go_safe()
            self._emit(NoteSwitch(None, run.asked.request.verb))
            if asked is not None:
                self._replies.defer(asked, outcome, now)
        run.end(why)

    def drop_run(self) -> None:
        """For a caller that writes the confirmed beam itself."""
        if self.run is not None:
            self.confirm(self.confirmed)
            if self.confirmed is None:
                self._boards.go_safe()

    def _keep(self, beam: ServedBeam | None) -> None:
        self._overrides_start &= beam is None or not self._setup.serves_beams
        if beam is None or not self._setup.serves_beams:
            self._store.keep(StoredState(overrides_start=self._overrides_start, held=self.is_held))
        else:
            is_astray = bool(self.fault or self.run)
            self._store.keep(
                StoredState(beam.name, beam.codes, beam.steered, is_astray, element=beam.element)
            )

    def set_hold(self, *, is_held: bool) -> None:
        """Only while the array is safe, or the boards are still left as they are."""
        self.is_held = is_held
        if self.drives_boards:
            self.confirm(None)

    def begin(self, switch: Switch, now: Now, time_left_s: float = float("inf")) -> None:
        self.switch, switch.began = switch, now.monotonic
        from_quiet = self.fault is not None and switch.asked is None
        self._boards.begin_switch(
            switch.beam.codes, now.monotonic + time_left_s, from_quiet=from_quiet
        )

    def end_sequence(self) -> None:
        """The beam stays as it is."""
        if self.sequence is not None:
            self.confirm(self.confirmed)

    def follow_boards(self, now: Now) -> None:
        """Acts on the end of a switch, and on what the boards have said since the last event."""
        while (result := self._boards.advance(now.monotonic)) is not None:
            self._finish(result, now)
        if self.switch is not None or not self.drives_boards:
            return
        if (problem := self._boards.problem()) is not None:
            self._enter_fault(problem, now)
        if self.fault or (self.confirmed is None and self.run is None):
            for board in self._boards.boards:
                if board.identified and board.job is None and not board.is_quiet:
                    board.go_quiet()
            if not (problem or self.confirmed or self._boards.is_going_quiet):
                self._clear_fault()

    def restore(self, now: Now) -> bool:
        """Acts if boards have come back, or have lost their codes. True if it did."""
        boards = self._boards.boards
        if self.confirmed is None:
            return False
        if self.fault is not None:
            is_sound = not (self._boards.problem() or self._boards.is_going_quiet)
            if not is_sound or now.monotonic < self._recover_at:
                return False
        elif lost := [board for board in boards if board.held != board.wanted]:
            self._emit(Log("warning", f'board "{lost[0].name}" has lost its codes'))
            for board in lost:
                board.identified = False
            if not self._setup.restores:
                self.go_safe(now, "on_recovery", overrides_start=True)
                return True
        else:
            return False
        self._emit(Log("info", f"restoring {str(self.confirmed)!r}"))
        self.begin(Switch(self.confirmed, "recovery", sequence=self.sequence), now)
        return True

    def publish(self, now: Now) -> None:
        """The state tells of settled boards. Only a fault is told at once."""
        boards = self._boards
        # Only the disk knows whether there is a hold.
        if not self._store.has_recalled and not self._store.is_stuck(now.monotonic):
            return
        is_moving = self.switch is not None or boards.is_going_quiet
        if not self.drives_boards or (is_moving and (self.switch is not None or not self.fault)):
            return
        if (run := self.run) is not None:
            if run.beam is None or now.monotonic < self._progress_at + _PROGRESS_S:
                return
            self._progress_at = now.monotonic
        beam = run.beam if run else None if self.fault else self.confirmed
        storage, running = (
            self._store.problem(now.monotonic),
            {"run": run.progress()} if run else {},
        )
        progress = self.sequence.progress() if self.sequence else None
        health = [(b.held, b.problem, b.identity, b.warning, b.unverified) for b in boards.boards]
        subject = beam, self.is_held, self.fault, progress, running, storage, health
        if subject == self._published:
            return
        self._published, self.shown, (attenuators, phases) = subject, beam, boards.held()
        self.state = {
            "beam": (beam.name or None) if beam else None,
            "condition": "fault" if self.fault else "ready" if beam else "safe",
            "held": self.is_held,
            "met": beam.met if beam else None,
            **(beam.extras if beam else {}),
            "sequence": progress,
            **running,
            "attenuator_codes": attenuators,
            "phase_codes": phases,
            "verified": boards.verified and self.fault is None,
            **boards.caveat,
            "fault": self.fault,
            "boards": boards.health(),
        } | ({"storage": storage} if storage else {})
        self._emit(PublishState(self.state))

    def _finish(self, result: SwitchResult, now: Now) -> None:
        switch, self.switch = self.switch, None
        assert switch is not None
        if result == "done":
            is_given_up = switch.asked is not None and now.monotonic > switch.asked.until
            return (self._undo if is_given_up and not switch.is_reload else self._succeed)(
                switch, now
            )
        if result == "late":
            assert switch.asked is not None
            refusal = Refusal("expired", "its time passed while the boards were being opened")
            return self._replies.send(switch.asked, refusal, now)
        if self.fault and switch.asked is None:
            self._backoff_s = min(2 * self._backoff_s + POLL_S, _MOST_BACKOFF_S)
        problem = self._boards.problem() or "a board failed and has come back"
        self._enter_fault(problem, now, after_switch=True)
        if switch.asked is not None:
            self._replies.defer(switch.asked, Refusal("board", problem), now)
        return None

    def _undo(self, switch: Switch, now: Now) -> None:
        """Its sender has reported a failure by now, so what was applied before it comes back."""
        assert switch.asked is not None
        refusal = Refusal("expired", "its sender gave up while the boards were switching")
        self.drop_run()
        if self.confirmed is None or self.fault is not None:
            self._boards.go_safe()
            self._replies.defer(switch.asked, refusal, now)
        else:
            self._replies.send(switch.asked, refusal, now)
            self.begin(Switch(self.confirmed, "recovery", sequence=self.sequence), now)

    def _succeed(self, switch: Switch, now: Now) -> None:
        beam, asked, sequence = switch.beam, switch.asked, switch.sequence
        self._clear_fault()
        self._emit(NoteSwitch(beam, switch.cause))
        if switch.is_of_run and self.run is not None:
            self.run.beam = beam
        elif sequence is not None and sequence is self.sequence:
            # A sequence's further steps are not stored: months of them would wear out an SD card.
            self.confirmed = beam
        else:
            self.confirm(beam)
            self.sequence = sequence
        if asked is None:
            return
        outcome: Outcome = switch.outcome or {"beam": beam.name or None} | switch.extras
        if not (switch.is_reload or switch.outcome):
            outcome = {
                "beam": beam.name or None,
                "apply_ms": round(1000 * (now.monotonic - switch.began), 3),
                "verified": self._boards.verified,
                "met": beam.met,
                **beam.extras,
                **({"sequence": sequence.progress()} if sequence else {}),
                **switch.extras,
            }
        self.publish(now)
        # A stream of quick steers could not wait for the disk each time.
        is_fleeting = sequence or (beam.steered and beam.steered.is_quick and not switch.outcome)
        if is_fleeting or self._store.survives_restart() or self._store.problem(now.monotonic):
            self._replies.send(asked, outcome, now)
        else:
            self._replies.defer(asked, outcome, now)

    def _enter_fault(self, problem: str, now: Now, *, after_switch: bool = False) -> None:
        is_new, self.fault = self.fault is None, problem
        if is_new:
            self._emit(Log("error", f"fault: {problem}"))
        if is_new or after_switch:
            self._boards.go_safe(but_lost=True)
            self._replies.release_successes(now)
            self._recover_at = now.monotonic + max(self._backoff_s, POLL_S)
            if self.confirmed is not None and not self._setup.restores:
                self._overrides_start, self.confirmed = self._setup.starts_on_a_beam, None
            self.confirm(self.confirmed, Refusal("board", problem))
            self._store.hurry()

    def _clear_fault(self) -> None:
        if self.fault is not None:
            self._emit(Log("info", "the boards are in order again"))
        self.fault, self._backoff_s = None, 0.0
