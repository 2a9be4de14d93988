"""The state machine. An event and the time go in, and actions come out.

Nothing in it waits, so nothing can hold `safe` up, and a simulation can try any order of events.
After each event it does all that has become possible, in this order:

1. It acts on what the boards have said (`supervisor.py`), and sends the replies that waited.
2. It finishes the start (`startup.py`), or goes on with the stop.
3. If no switch is under way, it begins one: a restoration, else what `scheduler.py` has due.
4. It gives each free board its next job (`board_set.py`), and the disk its next write.
"""

from typing import Any, Literal

from beamctl.control import actions as act
from beamctl.control import events, startup
from beamctl.control.backlog import Backlog
from beamctl.control.beams import ServedBeams
from beamctl.control.board_set import BoardSet
from beamctl.control.board_status import POLL_S
from beamctl.control.events import Now, Requested
from beamctl.control.handlers.base import Context
from beamctl.control.identities import Identities
from beamctl.control.replies import Replies
from beamctl.control.scheduler import Scheduler
from beamctl.control.setup import Setup
from beamctl.control.store_schedule import StoreSchedule
from beamctl.control.supervisor import Supervisor
from beamctl.control.switch import Switch
from beamctl.errors import RefusedError
from beamctl.protocol import requests
from beamctl.protocol.replies import Refusal, reply_body
from beamctl_drivers.boards.board import Codes

_STARTING = Refusal("starting", "the daemon is loading or computing its beams. Only safe is served")
_STOPPING = Refusal("cancelled", "the daemon is stopping")
_MOST_LOADS = 2
Phase = Literal["starting", "serving", "stopping", "leaving", "unsubscribed", "ended"]


class Controller:
    """Call `handle` with `Start` first, and with a `Tick` whenever `wake_at` has come."""

    def __init__(self, setup: Setup, now: Now) -> None:
        self.phase: Phase = "starting"
        self.wake_at = now.monotonic
        self._setup, self._now = setup, now
        self._actions: list[act.Action] = []
        self._emit = self._actions.append
        self._boards = BoardSet(setup)
        self._store = StoreSchedule(now.monotonic, verified=self._boards.verified)
        self._backlog = Backlog(self._emit)
        self._replies = Replies(self._boards, self._store, self._backlog, self._emit)
        self._supervisor = Supervisor(setup, self._boards, self._store, self._replies, self._emit)
        self._context = Context(
            setup, self._boards, self._supervisor, self._replies, self._emit, now
        )
        self._scheduler = Scheduler(self._context, self._backlog)
        self._loads = 0
        self._has_beams = not setup.serves_beams
        self._recalled: events.Recalled | None = None
        self._identities: Identities | None = None
        self._released = self._has_served = False
        self._offline_since: float | None = now.monotonic
        self._failure: Refusal | None = None
        self._last_version: int | None = None
        """Of the store, once the stop has nothing more to change."""

    @property
    def state(self) -> dict[str, Any]:
        return self._supervisor.state

    @property
    def is_held(self) -> bool:
        return self._supervisor.is_held

    def quiet_codes(self) -> dict[str, Codes]:
        """By board, for whoever has to make them safe when this controller has failed."""
        return {b.name: b.quiet_codes() for b in self._boards.boards if b.has_part_in_safe}

    def handle(self, event: events.Event, now: Now) -> list[act.Action]:
        if self.phase == "ended":
            return []
        self._now = self._context.now = now
        supervisor = self._supervisor
        self._take(event)
        self._watch_clocks()
        while self._advance():
            pass
        supervisor.publish(now)
        timed_at = self._scheduler.next_timed
        may_poll = self._released and self.phase in ("starting", "serving")
        may_poll = may_poll and self._scheduler.leaves_time_to_poll(timed_at)
        # The boards come first, so that no message delays safe.
        actions = self._boards.jobs(now.monotonic, may_poll=may_poll) if self._released else []
        actions += self._actions
        self._actions.clear()
        timers = (
            timed_at,
            self._backlog.give_up_at,
            self._offline_deadline(),
            supervisor.wake_at,
            self._replies.wake_at,
            self._boards.wake_at(may_poll=may_poll),
            self._store.wake_at(now.monotonic),
        )
        # What is overdue waits for another event. Ticks also notice a step of the clock.
        self.wake_at = min([now.monotonic + POLL_S, *(t for t in timers if t > now.monotonic)])
        return actions

    def _take(self, event: events.Event) -> None:
        match event:
            case Requested():
                self._take_request(event)
            case events.BoardAnswered():
                self._boards.answered(event, self._now.monotonic)
                if event.identity is not None:
                    self._review_identities()
            case events.StoreFinished():
                self._log_storage(event.error)
                self._store.finished(event, self._now.monotonic)
            case events.StateLost():
                self._store.lost()
                if event.with_identities and self._identities and self._identities.seen:
                    self._store.keep_identities(self._identities.seen)
            case events.Computed() if self._has_beams:
                self._scheduler.take_result(event)
            case events.Computed(result=ServedBeams() as beams):
                self._context.use(beams)
                self._has_beams = True
            case events.Computed(result=Refusal() as failure):
                self._take_failed_load(failure)
            case events.Start():
                self._emit(act.Recall())
                if not self._has_beams:
                    self._load()
            case events.Recalled():
                self._take_recalled(event)
            case events.BoardsReleased():
                self._released = True
            case events.BrokerConnected():
                self._offline_since = None
                self._backlog.note_connected()
            case events.BrokerLost():
                self._offline_since = self._now.monotonic - event.silent_s
                self._backlog.note_lost()
                self._scheduler.give_up_backlog()
            case events.FellBehind():
                self._backlog.open(self._now.monotonic)
            case events.CaughtUp():
                self._backlog.close(event.up_to)
            case events.Stop():
                self._released |= self._setup.safe_on_exit and not event.for_twin
                self._stop()
            case events.Unsubscribed() if self.phase == "leaving":
                self.phase, self._last_version = "unsubscribed", self._store.hurry()

    def _advance(self) -> bool:
        """True while there may be more to do."""
        now, supervisor, scheduler = self._now, self._supervisor, self._scheduler
        supervisor.follow_boards(now)
        self._replies.send_postponed(now)
        if store := self._store.next_store(now.monotonic):
            self._emit(store)
        if ready := self._replies.ready(now):
            supervisor.publish(now)
            self._replies.release(ready, now)
            return True
        if self.phase == "serving":
            return supervisor.is_idle and (
                supervisor.restore(now)
                or scheduler.begin_request()
                or scheduler.begin_step(
                    is_stored=self._store.has_tried_what_is_urgent(now.monotonic)
                )
            )
        if not supervisor.is_idle or (self._released and self._boards.is_going_quiet):
            return False
        return self._advance_start() if self.phase == "starting" else self._advance_stop()

    def _take_request(self, asked: Requested) -> None:
        if isinstance(asked.request, requests.Safe):
            self._supervisor.is_held |= asked.request.hold
            cause = "hold" if asked.request.hold else "request"
            self._go_safe(cause, overrides_start=asked.origin != "measurement")
            if asked.origin == "folder":
                self._backlog.open(self._now.monotonic, precedes_safe=True)
            return self._replies.defer(asked, None, self._now)
        if not self._has_served:
            return self._emit(act.Reply(asked.ticket, reply_body(_STARTING)))
        try:
            if self._replies.is_repeat(asked, self._now):
                return self._scheduler.take_repeat(asked)
        except RefusedError as error:
            return self._emit(act.Reply(asked.ticket, reply_body(Refusal.of(error))))
        if self.phase != "serving" and not isinstance(asked.request, requests.Status):
            return self._replies.send(asked, _STOPPING, self._now)
        return self._scheduler.accept(asked)

    def _load(self) -> None:
        self._loads += 1
        self._context.compute(act.LoadBeams(self._setup.boards))

    def _take_failed_load(self, failure: Refusal) -> None:
        """A wrong profile leaves the boards alone. A failure of the daemon's own does not."""
        is_own = failure.code == "internal" and self.phase == "starting"
        if is_own and self._loads < _MOST_LOADS:
            self._emit(act.Log("warning", f"{failure.message} Trying again."))
            return self._load()
        if is_own:
            self._go_safe("failure")
        self._failure = failure
        return self._stop()

    def _go_safe(self, cause: str, *, overrides_start: bool = True) -> None:
        self._released = True
        self._scheduler.overtake()
        self._supervisor.go_safe(self._now, cause, overrides_start=overrides_start)

    def _watch_clocks(self) -> None:
        self._scheduler.refuse_overdue()
        if self._now.monotonic >= self._offline_deadline():
            self._offline_since, limit_s = None, self._setup.safe_after_offline_s
            self._emit(act.Log("warning", f"no broker for {limit_s:g} s, so the array goes safe"))
            self._go_safe("safe_after_offline_s")

    def _offline_deadline(self) -> float:
        if self._offline_since is None or self._setup.safe_after_offline_s is None:
            return float("inf")
        return self._offline_since + self._setup.safe_after_offline_s

    def _take_recalled(self, event: events.Recalled) -> None:
        setup = self._setup
        self._recalled = event
        self._log_storage(event.error)
        self._store.recalled(event)
        if event.state.held:
            self._supervisor.set_hold(is_held=True)
        if self._context.beams.safe_phases is None:
            self._boards.use_safe_phases(event.safe_phases)
        self._replies.duplicates.recall(event.answers, self._now)
        names = [board.name for board in setup.boards]
        self._identities = Identities(event.identities, names, setup.identity_file)
        self._review_identities()

    def _review_identities(self) -> None:
        boards = self._boards.boards
        if self._identities is not None and self._identities.review(boards):
            self._store.keep_identities(self._identities.seen)
            for board in (board for board in boards if board.warning):
                self._emit(act.Log("warning", f'board "{board.name}": {board.warning}'))

    def _log_storage(self, error: str | None) -> None:
        if error and not self._store.error:
            self._emit(
                act.Log("error", f"the state cannot be stored, and will be retried: {error}")
            )
        elif self._store.error and not error:
            self._emit(act.Log("info", "the state is stored again"))

    def _advance_start(self) -> bool:
        supervisor, recalled = self._supervisor, self._recalled
        if recalled is None or not self._released:
            return False
        if not supervisor.drives_boards and (
            not self._setup.serves_beams or startup.starts_safe(self._setup, recalled.state)
        ):
            supervisor.go_safe(self._now, "start", overrides_start=recalled.state.overrides_start)
            return True
        if not self._has_beams or not all(board.was_probed for board in self._boards.boards):
            return False
        if not supervisor.drives_boards:
            self._take_up(startup.choose(self._setup, recalled, self._context.beams, self._boards))
            return True
        self.phase, self._has_served = "serving", True
        self._emit(act.PublishInfo(self._context.beams))
        supervisor.publish(self._now)
        self._emit(act.Announce(online=True))
        return True

    def _take_up(self, choice: startup.Choice) -> None:
        supervisor, boards = self._supervisor, self._boards
        if choice.beam is None:
            self._emit(act.Log("warning", f"{choice.why_safe}, so the array is safe"))
            return supervisor.go_safe(self._now, "start", overrides_start=True)
        supervisor.confirm(choice.beam)
        if choice.is_on_boards:
            boards.adopt(choice.beam.codes)
        # A board that cannot be read may have reset, so it is given the same codes again.
        if not (choice.is_on_boards and boards.verified) and boards.problem() is None:
            supervisor.begin(Switch(choice.beam, "start"), self._now)
        elif choice.is_on_boards:
            self._emit(act.Log("info", f"the boards still hold {str(choice.beam)!r}"))
        return None

    def _stop(self) -> None:
        if self.phase in ("starting", "serving"):
            self.phase = "stopping"
            self._scheduler.refuse_all(_STOPPING)
            self._scheduler.refuse_queries(_STOPPING)
            self._scheduler.give_up_backlog()

    def _advance_stop(self) -> bool:
        """`safe` is served to the very end: offline is announced only once all else is done."""
        if self._supervisor.run is not None:
            self._supervisor.end_run(self._now, _STOPPING)
            return True
        if self._last_version is None:
            self._supervisor.end_sequence()
            if self._setup.safe_on_exit and self._released:
                overrides = self._recalled is None or self._recalled.state.overrides_start
                overrides = overrides and not self._supervisor.drives_boards
                self._supervisor.go_safe(self._now, "on_exit", overrides_start=overrides)
            self._last_version = self._store.hurry()
            return True
        if not self._store.has_tried(self._last_version, self._now.monotonic):
            return False
        self._supervisor.publish(self._now)
        if self.phase == "stopping":
            self.phase = "leaving"
            self._emit(act.Announce(online=False))
        elif self.phase == "unsubscribed":
            self.phase = "ended"
            self._emit(act.Exit(self._failure))
        return False
