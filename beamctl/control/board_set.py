"""All the boards of one array: the steps of a switch, going safe, and polls."""

import statistics
from collections import deque
from dataclasses import dataclass
from typing import Any, Literal

from beamctl.control.actions import Action, BoardJob, JobKind, Preempt
from beamctl.control.board_status import BoardStatus
from beamctl.control.events import BoardAnswered
from beamctl.control.setup import Setup
from beamctl_drivers.boards.board import Codes

_TIMED_SWITCHES = 9
# About how many reads a switch takes as long as: in steps, on one latching board, and on several.
_READS_IN_STEPS, _READS_FOR_ONE, _READS_FOR_LATCHING = 6, 2, 3
# A start has to recognise both the fixed pattern and the stored one.
_EARLIER_SAFE_PATTERNS = 2
Step = list[BoardJob]
SwitchResult = Literal["done", "failed", "late"]


@dataclass
class _Switch:
    shares: list[Codes]
    not_after: float
    from_quiet: bool
    steps: deque[Step] | None = None
    """None until every board is open and known."""
    began: float = 0.0
    failed: bool = False


class BoardSet:
    """Codes here are by element, and times are monotonic."""

    def __init__(self, setup: Setup) -> None:
        self.boards = [BoardStatus(board) for board in setup.boards]
        self._by_name = {board.name: board for board in self.boards}
        self._latches = all(board.latches for board in setup.boards)
        self._setup = setup
        self._switch: _Switch | None = None
        self._switches_s: deque[float] = deque(maxlen=_TIMED_SWITCHES)
        self._preempting: list[Action] = []
        self.safe_patterns: list[tuple[int, ...]] = []
        """Of an array without attenuators: the phases that safe has had, the present last."""
        self.use_safe_phases(setup.first_safe_phases)

    @property
    def verified(self) -> bool:
        return all(board.is_verifiable for board in self.boards)

    @property
    def switch_s(self) -> float:
        """What a switch has taken of late. Before the first, a guess from reading the boards."""
        if self._switches_s:
            return statistics.median(self._switches_s)
        latching = _READS_FOR_ONE if len(self.boards) == 1 else _READS_FOR_LATCHING
        reads = latching if self._latches else _READS_IN_STEPS
        return reads * max(board.read_s for board in self.boards)

    @property
    def is_going_quiet(self) -> bool:
        return any(board.is_going_quiet for board in self.boards)

    def problem(self) -> str | None:
        causes = [
            f'board "{board.name}": {board.setup.address}: {board.problem}'
            for board in self.boards
            if board.problem
        ]
        return "; ".join(causes) or None

    @property
    def caveat(self) -> dict[str, bool]:
        """For the state and for safe's reply."""
        return {"safe_is_quiet": False} if self.safe_patterns else {}

    def use_safe_phases(self, phases: tuple[int, ...] | None) -> None:
        if phases is not None and not self._setup.attenuator_bits:
            self.safe_patterns = [*self.safe_patterns[-_EARLIER_SAFE_PATTERNS:], phases]
            for board in self.boards:
                board.safe_phases = board.setup.share_of_phases(phases)

    def go_safe(self, *, but_lost: bool = False) -> None:
        """Ends any switch between two commands. Every board goes quiet, whatever the others do."""
        self._switch = None
        for board in self.boards:
            board.wanted = board.step = None
            if not (but_lost and board.error and not board.connected):
                board.go_quiet()
        self._preempt()

    def begin_switch(self, codes: Codes, not_after: float, *, from_quiet: bool = False) -> None:
        """No code is written if the boards are not ready by `not_after`. With `from_quiet`, a
        board that reads but cannot write fails before any other radiates."""
        self._switch = _Switch([b.setup.share(codes) for b in self.boards], not_after, from_quiet)
        for board in self.boards:
            board.begin_switch()
        self._preempt()

    def adopt(self, codes: Codes) -> None:
        """For codes that the boards are taken to hold."""
        for board in self.boards:
            board.adopt(board.setup.share(codes))

    def answered(self, answer: BoardAnswered, now: float) -> None:
        board = self._by_name[answer.board]
        before = board.hardware_id
        if board.answered(answer, now, switching=self._switch is not None) and self._switch:
            self._switch.failed = True
        if before not in (None, board.hardware_id):
            # Cables behind serial adapters can be swapped without any link being lost.
            for other in self.boards:
                other.identified &= other is board

    def advance(self, now: float) -> SwitchResult | None:
        """Moves the switch on to its next step, and says how it ended if it has."""
        for board in self.boards:
            board.check_hang(now)
        if (switch := self._switch) is None:
            return None
        if switch.failed or any(board.hung for board in self.boards):
            return self._end("failed")
        if switch.steps is None:
            if any(b.job or b.is_going_quiet or not b.identified for b in self.boards):
                return None
            if now > switch.not_after:
                return self._end("late")
            switch.steps, switch.began = deque(self._plan(switch)), now
        if any(board.misplaced for board in self.boards):
            return self._end("failed")
        while not any(board.step or not board.identified for board in self.boards):
            if not switch.steps:
                self._switches_s.append(now - switch.began)
                for board, share in zip(self.boards, switch.shares, strict=True):
                    board.wanted = share
                return self._end("done")
            for job in switch.steps.popleft():
                self._by_name[job.board].step = job
        return None

    def jobs(self, now: float, *, may_poll: bool) -> list[Action]:
        actions, self._preempting = self._preempting, []
        switching = self._switch is not None
        for board in self.boards:
            if job := board.next_job(now, switching=switching, may_poll=may_poll and not switching):
                actions.append(job)
        return actions

    def wake_at(self, *, may_poll: bool) -> float:
        polls = may_poll and self._switch is None
        return min(b.poll_at if polls and b.job is None else b.wake_at for b in self.boards)

    def seem_to_hold(self, codes: Codes) -> bool:
        """All answer, and those that can be read hold these codes."""
        return all(
            board.problem is None
            and (not board.setup.reads_back or board.held == board.setup.share(codes))
            for board in self.boards
        )

    def held(self) -> tuple[list[int | None], list[int | None]]:
        """Attenuator and phase codes by element. None is a code that is not known."""
        # Index 0 takes the unused channels.
        attenuators: list[int | None] = [None] * (self._setup.elements + 1)
        phases = attenuators.copy()
        for board in self.boards:
            if (held := board.held) is not None and not board.misplaced:
                highest = board.setup.highest_code
                for element, code in zip(board.setup.attenuators, held.attenuators, strict=True):
                    attenuators[element] = code if code < highest else highest
                for element, code in zip(board.setup.phase_shifters, held.phases, strict=True):
                    phases[element] = code
        return (
            attenuators[1:] if self._setup.attenuator_bits else [],
            phases[1:] if self._setup.phase_bits else [],
        )

    def health(self) -> dict[str, Any]:
        return {board.name: board.health() for board in self.boards}

    def _preempt(self) -> None:
        self._preempting += [
            Preempt(board.name)
            for board in self.boards
            if board.job is not None and board.job.kind not in ("open", "quiet")
        ]

    def _end(self, result: SwitchResult) -> SwitchResult:
        self._switch = None
        return result

    def _plan(self, switch: _Switch) -> list[Step]:
        pairs = list(zip(self.boards, switch.shares, strict=True))
        steps: list[Step] = []
        if switch.from_quiet:
            loud = [board for board in self.boards if board.has_part_in_safe]
            steps.append([BoardJob(board.name, "quiet", board.quiet_codes()) for board in loud])
        if not self._latches:
            return steps + _without_latches(pairs)
        kinds: tuple[JobKind, ...] = ("set",) if len(pairs) == 1 else ("load", "latch")
        return steps + [[BoardJob(b.name, kind, share) for b, share in pairs] for kind in kinds]


def _without_latches(pairs: list[tuple[BoardStatus, Codes]]) -> list[Step]:
    """Attenuations that rise, then phases, then attenuations that fall: no element is ever louder
    than in either beam."""
    steps: list[Step] = [[], [], []]
    for board, share in pairs:
        held, quiet = board.held, board.quiet_codes()
        old = tuple(map(min, (held or quiet).attenuators, quiet.attenuators))
        raised = tuple(map(max, old, share.attenuators))
        stages = Codes(raised, board.phases), Codes(raised, share.phases), share
        written = False
        for step, codes in zip(steps, stages, strict=True):
            has_nothing_to_raise = step is steps[0] and not raised
            # A board with nothing to change still has to confirm what it holds.
            confirms = step is steps[-1] and not written
            if confirms or (codes != held and not has_nothing_to_raise):
                step.append(BoardJob(board.name, "set", codes))
                held, written = codes, True
    return steps
