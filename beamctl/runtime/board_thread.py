"""One board, with the thread that does all its talking. A hung board holds up no other."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Collection
from queue import SimpleQueue

from beamctl.control.actions import BoardJob, JobKind
from beamctl.control.events import BoardAnswered
from beamctl.station.board_plan import BoardPlan
from beamctl.threads import GiveUp, supervised
from beamctl_drivers.boards.board import Board, Codes, Latching
from beamctl_drivers.errors import DriverError, LinkError, MismatchError, PreemptedError, ReplyError

log = logging.getLogger(__name__)


class BoardThread:
    """`own_serials` are those of all the station's boards: they may be sent safe on any port."""

    def __init__(
        self,
        plan: BoardPlan,
        board: Board,
        own_serials: Collection[str],
        answer: Callable[[BoardAnswered], None],
        give_up: GiveUp,
    ) -> None:
        self.latch = threading.Event()
        """Once it is set, the job under way sends no further command."""
        self.busy_since: float | None = None
        self._name, self._board, self._own_serials = plan.table.name, board, own_serials
        self._answer, self._connection = answer, plan.connection
        self._confirms_writes = plan.confirms_writes
        self._is_closing = self._is_open = False
        self._doubts_connection = False
        """The network may have dropped it, or the board at its end has yet to be identified."""
        self._last_codes: Codes | None = None
        self._jobs: SimpleQueue[BoardJob | None] = SimpleQueue()
        self.thread = supervised(f"board {self._name}", self._run, give_up)

    def give(self, job: BoardJob) -> None:
        if not self._is_closing:
            self.latch.clear()
            self._jobs.put(job)

    def close(self, quiet_codes: Codes | None = None) -> None:
        """With codes, the thread sends them first, and asks no controller."""
        if not self._is_closing:
            self._is_closing, self._last_codes = True, quiet_codes
            self.latch.set()
            self._jobs.put(None)

    def _run(self) -> None:
        if self.busy_since is not None:
            self.busy_since = None
            self._answer(BoardAnswered(self._name, "lost", error="its thread has failed"))
        while not self._is_closing and (job := self._jobs.get()) is not None:
            self.busy_since = time.perf_counter()
            answer, self.busy_since = self._attempt(job), None
            self._answer(answer)
        if self._last_codes is not None:
            self._go_quiet(self._last_codes)
        self._board.close()

    def _go_quiet(self, codes: Codes) -> None:
        for _ in range(2):
            kinds: list[JobKind] = ["quiet"] if self._is_open else ["open", "quiet"]
            for kind in kinds:
                if (answer := self._attempt(BoardJob(self._name, kind, codes))).outcome == "lost":
                    break
            if answer.outcome == "done":
                return
        log.error('board "%s" has not confirmed safe: %s', self._name, answer.error)

    def _attempt(self, job: BoardJob) -> BoardAnswered:
        self._is_open |= job.kind == "open"
        try:
            return self._carry_out(job)
        except PreemptedError:
            return BoardAnswered(self._name, "preempted")
        except Exception as error:
            is_own = isinstance(error, MismatchError) and error.serial in self._own_serials
            if isinstance(error, ReplyError) or is_own:
                # A connection that has only just been opened is not to blame.
                self._doubts_connection = self._connection is not None and job.kind != "open"
                return BoardAnswered(self._name, "failed", error=str(error))
            if not isinstance(error, DriverError):
                log.error("the driver of board %s failed", self._name, exc_info=error)
            self._is_open = self._doubts_connection = False
            with contextlib.suppress(Exception):
                self._board.close()
            return BoardAnswered(self._name, "lost", error=str(error) or repr(error))

    def _carry_out(self, job: BoardJob) -> BoardAnswered:
        board, name, codes = self._board, self._name, job.codes or Codes((), ())
        if job.kind == "quiet":
            return BoardAnswered(name, held=self._quiet(codes))
        if job.kind == "open":
            self._doubts_connection = False
            identity, began = board.open(), time.perf_counter()
            held = board.read()
            read_s = time.perf_counter() - began
            found = identity, board.hardware_id, read_s, board.unverified
            return BoardAnswered(name, "done", held, None, *found)
        if self.latch.is_set():
            raise PreemptedError
        if self._doubts_connection:
            self._reopen()
        if job.kind == "read":
            began = time.perf_counter()
            held = board.read(self.latch)
            return BoardAnswered(name, held=held, read_s=time.perf_counter() - began)
        if job.kind == "set":
            board.set(codes, self.latch)
        else:
            assert isinstance(board, Latching)
            (board.load if job.kind == "load" else board.latch)(codes, self.latch)
        return BoardAnswered(name, held=codes)

    def _quiet(self, codes: Codes) -> Codes | None:
        """On a new connection, safe goes ahead of the board's identity. A board that confirms
        nothing would never show that its connection is dead, so it gets safe on a new one too."""
        if self._connection is None or (self._confirms_writes and not self._doubts_connection):
            return self._board.quiet(codes)
        if not self._doubts_connection:
            self._board.quiet(codes)
        self._connection.open()
        held = self._board.quiet(codes)
        self._doubts_connection = True
        return held

    def _reopen(self) -> None:
        before = self._board.hardware_id
        self._board.open()
        self._doubts_connection = False
        if self._board.hardware_id != before:
            raise LinkError("another board answers at its address")
        if self.latch.is_set():
            raise PreemptedError
