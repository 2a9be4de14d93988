"""One board, with the thread that does all its talking. A hung board holds up no other."""

import logging
import threading
import time
from collections.abc import Callable, Collection
from queue import SimpleQueue

from beamctl.control.actions import BoardJob
from beamctl.control.events import BoardAnswered
from beamctl_drivers.boards.board import Board, Codes, Latching
from beamctl_drivers.errors import DriverError, MismatchError, PreemptedError, ReplyError

log = logging.getLogger(__name__)


class BoardThread:
    """`own_serials` are those of all the station's boards: they may be sent safe on any port."""

    def __init__(
        self,
        name: str,
        board: Board,
        own_serials: Collection[str],
        answer: Callable[[BoardAnswered], None],
    ) -> None:
        self.latch = threading.Event()
        """Once it is set, the job under way sends no further command."""
        self.busy_since: float | None = None
        self._name, self._board, self._own_serials, self._answer = name, board, own_serials, answer
        self._jobs: SimpleQueue[BoardJob | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=f"board {name}", daemon=True)
        self._thread.start()

    def give(self, job: BoardJob) -> None:
        self.latch.clear()
        self._jobs.put(job)

    def close(self) -> None:
        self.latch.set()
        self._jobs.put(None)

    def join(self, deadline: float) -> None:
        self._thread.join(max(deadline - time.perf_counter(), 0))

    def _run(self) -> None:
        while (job := self._jobs.get()) is not None:
            self.busy_since = time.perf_counter()
            answer = self._attempt(job)
            self.busy_since = None
            self._answer(answer)
        self._board.close()

    def _attempt(self, job: BoardJob) -> BoardAnswered:
        try:
            return self._carry_out(job)
        except PreemptedError:
            return BoardAnswered(self._name, "preempted")
        except Exception as error:
            is_own = isinstance(error, MismatchError) and error.serial in self._own_serials
            if isinstance(error, ReplyError) or is_own:
                return BoardAnswered(self._name, "failed", error=str(error))
            if not isinstance(error, DriverError):
                log.error("the driver of board %s failed", self._name, exc_info=error)
            self._board.close()
            return BoardAnswered(self._name, "lost", error=str(error) or repr(error))

    def _carry_out(self, job: BoardJob) -> BoardAnswered:
        board, name, codes = self._board, self._name, job.codes or Codes((), ())
        if job.kind == "quiet":
            return BoardAnswered(name, held=board.quiet(codes))
        if job.kind == "open":
            identity, began = board.open(), time.perf_counter()
            held = board.read()
            read_s = time.perf_counter() - began
            found = identity, board.hardware_id, read_s, board.unverified
            return BoardAnswered(name, "done", held, None, *found)
        if self.latch.is_set():
            raise PreemptedError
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
