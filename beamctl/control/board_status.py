"""What is known of one board, and which job it needs next."""

from typing import Any

from beamctl.control.actions import BoardJob, JobKind
from beamctl.control.events import BoardAnswered
from beamctl.control.setup import BoardSetup
from beamctl_drivers.boards.board import Codes

POLL_S = 1.0
# A failed exchange is tried once more.
_TRIES = 2


class BoardStatus:
    """Its duties come in this order: going quiet, its part in a switch, and a poll."""

    def __init__(self, setup: BoardSetup) -> None:
        self.setup, self.name = setup, setup.name
        self.job: BoardJob | None = None
        self.held: Codes | None = None
        """What it last confirmed, or was last sent if it cannot answer."""
        self.wanted: Codes | None = None
        """What it should hold between switches. None is quiet."""
        self.step: BoardJob | None = None
        """Its part in the present step of a switch, until that is done."""
        self.connected = self.identified = False
        self.was_probed = False
        """It has answered or failed at least once."""
        self.identity: str | None = None
        self.hardware_id: str | None = None
        self.error: str | None = None
        self.misplaced: str | None = None
        self.warning: str | None = None
        self.unverified: str | None = None
        self.poll_at = self.read_s = 0.0
        self.hung = False
        self._hangs_at = 0.0
        self.phases = (0,) * len(setup.phase_shifters)
        """The last that it is known to have held."""
        self.safe_phases: tuple[int, ...] = ()
        """Empty unless the array has no attenuators."""
        self._quiet_due = self._quiet_sent = self._quiet_done = False
        self._failures = 0
        self._job_counts = False
        """Whether the job under way was given for the present duty."""

    @property
    def problem(self) -> str | None:
        return self.error or self.misplaced

    @property
    def is_verifiable(self) -> bool:
        return self.setup.reads_back and self.unverified is None

    @property
    def has_part_in_safe(self) -> bool:
        return bool(self.setup.attenuators or self.safe_phases)

    @property
    def is_quiet(self) -> bool:
        if self.held is None:
            return not self.has_part_in_safe
        if self.safe_phases:
            return self.held.phases == self.safe_phases
        return min(self.held.attenuators, default=self.setup.safe_code) >= self.setup.safe_code

    @property
    def is_going_quiet(self) -> bool:
        return self._quiet_due and not self.hung

    @property
    def wake_at(self) -> float:
        return float("inf") if self.job is None or self.hung else self._hangs_at

    def quiet_codes(self) -> Codes:
        """The most attenuation, with the phases left as they are unless safe has its own."""
        most = (self.setup.safe_code,) * len(self.setup.attenuators)
        return Codes(most, self.safe_phases or self.phases)

    def adopt(self, codes: Codes) -> None:
        self.held, self.wanted, self.phases = codes, codes, codes.phases

    def go_quiet(self) -> None:
        self.wanted = self.step = None
        if not self._quiet_due:
            self._quiet_due, self._quiet_sent, self._quiet_done = True, False, False
            self._failures, self._job_counts = 0, False

    def begin_switch(self) -> None:
        if not self._quiet_due:
            self._failures, self._job_counts = 0, False
        if self.misplaced:
            self.identified = False

    def next_job(self, now: float, *, switching: bool, may_poll: bool) -> BoardJob | None:
        if self.job is not None:
            return None
        kind: JobKind
        if self._quiet_due:
            # Quiet comes before the identity, since a board whose replies are lost may still obey.
            kind = "open" if self._quiet_done or not self.connected else "quiet"
            if kind == "quiet" and not self.has_part_in_safe:
                kind = "read" if self.identified else "open"
        elif switching and not self.identified:
            kind = "open"
        elif self.step is not None:
            return self._begin(self.step, now)
        elif may_poll and now >= self.poll_at:
            kind = "read" if self.identified and not self.misplaced else "open"
        else:
            return None
        codes = self.quiet_codes() if kind == "quiet" else None
        return self._begin(BoardJob(self.name, kind, codes), now)

    def check_hang(self, now: float) -> bool:
        """True when it has just been given up."""
        if now < self.wake_at:
            return False
        self.hung = self.was_probed = True
        self.held, self.identified = None, False
        self.error = f"its port has not returned for {self.setup.longest_job_s:.0f} s"
        return True

    def answered(self, answer: BoardAnswered, now: float, *, switching: bool) -> bool:
        """True if it has failed for good."""
        job, self.job, self.hung = self.job, None, False
        assert job is not None
        if answer.outcome == "done":
            self._succeeded(job, answer, now, switching=switching)
            return False
        if job.kind not in ("read", "load"):
            self.held = None
        return answer.outcome != "preempted" and self._failed(job, answer, now)

    def health(self) -> dict[str, Any]:
        warning = ". ".join(filter(None, (self.warning, self.unverified)))
        return {
            "ok": self.problem is None,
            "verified": self.is_verifiable and self.held is not None,
            "identity": self.identity,
            "error": self.problem,
        } | ({"warning": warning} if warning else {})

    def _begin(self, job: BoardJob, now: float) -> BoardJob:
        self.job, self._job_counts, self._hangs_at = job, True, now + self.setup.longest_job_s
        self._quiet_sent |= job.kind == "quiet"
        return job

    def _succeeded(
        self, job: BoardJob, answer: BoardAnswered, now: float, *, switching: bool
    ) -> None:
        self.poll_at, self.read_s = now + POLL_S, answer.read_s or self.read_s
        if job.kind == "open":
            self.connected = self.identified = self.was_probed = True
            self.identity, self.hardware_id = answer.identity, answer.hardware_id
            self.unverified = answer.unverified
        if job.kind != "load" and (self.setup.reads_back or job.kind != "read"):
            self.held = answer.held if self.setup.reads_back else job.codes
            self.phases = self.held.phases if self.held else self.phases
        if self._quiet_due:
            only_has_to_answer = not self.has_part_in_safe and self._job_counts
            self._quiet_done = job.kind == "quiet" or only_has_to_answer
            if self._quiet_done and self.identified:
                self._quiet_due, self.error, self._failures = False, None, 0
        elif job is self.step:
            self.step, self.error, self._failures = None, None, 0
        elif not switching:
            self._failures = 0
            # A board that turns up loud is in order only once it has gone quiet.
            if self.error is None or self.is_quiet:
                self.error = None
            else:
                self.go_quiet()
            # Phase shifters that reset form a beam, and this board could not tell of it.
            if self.safe_phases and self.is_quiet and not (self.setup.reads_back or self.wanted):
                self.go_quiet()

    def _failed(self, job: BoardJob, answer: BoardAnswered, now: float) -> bool:
        self.connected = answer.outcome == "failed"
        self.identified &= self.connected and job.kind != "open"
        self._quiet_done = False
        if not self._job_counts:
            return False
        # Opening asks repeatedly by itself, so a board that is down already gets one try.
        self._failures += _TRIES if job.kind == "open" and self.error else 1
        if job is self.step and job.kind == "latch":
            # A board that has reset since LOAD has nothing staged.
            self.step = BoardJob(self.name, "set", job.codes)
        if self._failures < _TRIES:
            return False
        # It may be another board by the time that it answers again.
        self.error, self.held, self.identified, self.was_probed = answer.error, None, False, True
        self.step, self.poll_at = None, now + POLL_S
        # Before it is given up, an open link carries the safe codes at least once.
        self._quiet_due &= self.connected and self.has_part_in_safe and not self._quiet_sent
        self._failures = _TRIES * self._quiet_due
        return True
