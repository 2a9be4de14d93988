"""What the daemon must do, and in what time. What it must not do is in promises.py."""

from collections import Counter

from beamctl.control import actions as act
from beamctl.control import events
from beamctl.protocol import requests
from tests.control.promises import KEPT, RUNS, SAFE_WITHIN_S, SWITCHES, promise

QUEUE = 64
# Beside the queue, one request is under way and one waits for the disk.
BEGUN = 2
# A poll finds a reset within a second, and a restoration may have to open the boards.
RESTORED_WITHIN_S = 3.0
STEP_WITHIN_S = 0.6
# No answer of the broker takes longer.
BACKLOG_S = 0.31


class Progress:
    def __init__(self, world):
        self.world, self.safe_at = world, 0.0
        self.restarted()

    @property
    def promises(self):
        return self.world.promises

    def restarted(self):
        self.jobs, self.loaded, self.failures = {}, {}, Counter()
        self.latch_has_failed = set()
        self.busy_at = self.failed_twice_at = self.state_at = self.world.now
        self.behind_until, self.is_stopping = 0.0, False
        self.sequence = None

    def told(self, event):
        now = self.world.now
        match event:
            case events.BoardAnswered():
                self._board_answered(event, self.jobs.pop(event.board))
            case events.Requested(request=requests.Safe()):
                self.safe_at = now
                self.behind_until = (
                    now + BACKLOG_S if event.origin == "folder" else self.behind_until
                )
            case events.FellBehind():
                self.behind_until = now + BACKLOG_S
            case events.Stop():
                self.is_stopping = True

    def saw(self, action, *, with_safe):
        """Before `Promises` does, so the request is still pending and the state is the old one."""
        if isinstance(action, act.BoardJob):
            self._check_latching(action)
            self.jobs[action.board] = action
        elif isinstance(action, act.Store) and action.state and action.state.codes:
            is_step = any(action.state.codes == codes for codes in self.world.steps)
            promise("of runs", not is_step, "a step is stored")
        elif isinstance(action, act.Compute) and isinstance(action.work, act.TakeReading):
            world = self.world
            is_applied = action.work.run is None or world.holds(world.last_step[action.work.run])
            promise(
                "of runs", is_applied or world.is_disturbed, "it reads before its codes are applied"
            )
        elif isinstance(action, act.PublishState):
            self._check_cause_of_fault(action.state)
            if "run" in action.state and "run" in (before := self.promises.state):
                is_same = action.state["run"]["id"] == before["run"]["id"]
                promise(
                    "of runs",
                    not is_same or self.world.now - self.state_at >= 0.099,
                    "too many states",
                )
            self.state_at = self.world.now
        elif isinstance(action, act.Reply) and "duplicate" not in action.body:
            pending, body = self.promises.pending.get(action.ticket), action.body
            self.busy_at = self.world.now
            if pending is not None and not body["ok"]:
                self._check_refusal(pending, body["error"]["code"])
            elif pending is not None and not with_safe:
                self._check_outcome(pending, body)

    def after_event(self):
        world, promises, state = self.world, self.promises, self.promises.state
        waiting = [p for p in promises.pending.values() if p.request.effect.takes_a_turn]
        if len(waiting) > QUEUE:
            distinct = [p for p in waiting if not (p.overtaken or p.is_repeat)]
            promise(4, len(distinct) <= QUEUE + BEGUN or self.is_stopping, "the queue has no bound")
        if promises.pending or not state or self.is_stopping:
            self.busy_at = world.now
        elif state["condition"] == "fault":
            self._check_others_are_quiet()
        elif "run" in state:
            self.busy_at = world.now
        elif state["sequence"]:
            self._check_step(state["sequence"])
        elif state["condition"] == "ready" and self._calm_s() > RESTORED_WITHIN_S:
            is_there = promises.holds(promises.name_in(state)) or not state["verified"]
            promise(7, is_there, "lost codes are not restored")

    def settled(self):
        state = self.promises.state
        promise("of sequences", not state["sequence"], "a sequence never ends")
        promise("of runs", "run" not in state, "a run never ends")
        if state["beam"] in self.world.served.by_name and not self.world.is_disturbed:
            self._check_present_codes(state["beam"])

    def _calm_s(self):
        """For how long nothing has been asked, and nothing has been wrong."""
        world = self.world
        since = max(self.busy_at, self.safe_at, world.disturbed_at, world.hung_at)
        return min(world.now - since, *map(world.sound_s, world.ports))

    def _board_answered(self, answer, job):
        if answer.outcome in ("failed", "lost"):
            self.failures[job.board] += 1
            if self.failures[job.board] >= 2:
                self.failed_twice_at = self.world.now
            if job.kind == "latch":
                self.latch_has_failed.add(job.board)
        elif answer.outcome == "done" and job.kind != "open":
            self.failures[job.board] = 0
            if job.kind == "load":
                self.loaded[job.board] = job.codes

    def _check_latching(self, job):
        boards = self.world.setup.boards
        if len(boards) == 1 or not all(board.latches for board in boards):
            return
        if job.kind == "load":
            self.loaded.pop(job.board, None)
            self.latch_has_failed.discard(job.board)
        elif job.kind == "latch":
            is_loaded = len(self.loaded) == len(boards) and self.loaded[job.board] == job.codes
            promise(5, is_loaded, f"{job} comes before all boards are loaded")
        elif job.kind == "set":
            promise(5, job.board in self.latch_has_failed, f"{job} does not wait for the others")

    def _check_cause_of_fault(self, state):
        world, before = self.world, self.promises.state
        if state["condition"] == "fault" and before and before["condition"] != "fault":
            since = min(self.state_at, world.now - 1)
            is_astray = world.swapped_at > 0 or world.hung_at > since
            promise(6, is_astray or self.failed_twice_at >= since, "a fault after a single failure")

    def _check_others_are_quiet(self):
        """While a board is away, no restoration can begin."""
        world = self.world
        away_since = [device.unplugged_at for device in world.devices if not device.plugged]
        since = max(self.busy_at, self.state_at, world.hung_at, min(away_since, default=world.now))
        for port in world.ports:
            if min(world.now - since, world.sound_s(port) - RESTORED_WITHIN_S) > SAFE_WITHIN_S:
                promise(6, not self.promises.loud(port), f"{port.setup.name} is loud in a fault")

    def _check_step(self, progress):
        if self.sequence is not None and self._calm_s() > STEP_WITHIN_S:
            began, request = self.sequence
            due = (self.world.now - STEP_WITHIN_S - began) // request.dwell_s
            reached = (progress["pass"] - 1) * progress["steps"] + progress["step"] - 1
            promise("of sequences", reached >= due, f"it is at step {reached}, and {due} is due")

    def _check_present_codes(self, name):
        codes = self.world.served.by_name[name].codes
        promise("of reloads", self.world.holds(codes), f"{name} has the codes of an older profile")

    def _check_outcome(self, pending, body):
        request, world = pending.request, self.world
        if isinstance(request, requests.Sequence):
            self.sequence = world.now, request
        elif isinstance(request, requests.Stop) and not pending.overtaken:
            promise("of sequences", not self.promises.state["sequence"], "stop has not ended it")
            promise("of runs", "run" not in self.promises.state, "stop has not ended it")
        elif isinstance(request, requests.Reload):
            is_served = body["fingerprint"] == world.served.fingerprint
            promise("of reloads", is_served, "info is not that of the new profile")
        is_named = isinstance(request, requests.Select | requests.Reload)
        if is_named and body["beam"] in world.served.by_name and not world.is_disturbed:
            self._check_present_codes(body["beam"])

    def _check_refusal(self, pending, code):
        """Nothing is refused without a reason."""
        request, world, promises = pending.request, self.world, self.promises
        has_limit = getattr(request, "deadline", None) or getattr(request, "at", None)
        reasons = {
            "cancelled": pending.overtaken
            or self.is_stopping
            or pending.arrived <= self.behind_until
            or isinstance(request, RUNS)
            or getattr(request, "quick", False),
            "expired": has_limit or pending.until < float("inf"),
            "held": promises.is_held is not False and request.effect.name == "SWITCH",
            "busy": len(promises.pending) > QUEUE or not isinstance(request, SWITCHES),
            "unknown_beam": "d" in str(pending.beams) or KEPT in pending.beams,
            "storage": world.disk_sound_s < 3,
            "starting": world.served is None,
        }
        promise(2, reasons.get(code, True), f"{pending} is refused as {code}")
