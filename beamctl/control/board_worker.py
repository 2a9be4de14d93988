"""One wired board, with the thread that does all its talking."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from beamctl.station.board_plan import BoardPlan
from beamctl_drivers.boards.board import Board, Codes, Latching
from beamctl_drivers.errors import DriverError, LinkError

log = logging.getLogger(__name__)


class BoardWorker:
    """Calls run in order on the board's own thread, so a hung board holds up no other.

    Each returns whether it succeeded. A failed exchange is tried once more; if that fails too,
    `error` says why and the link is closed, so the next call checks the board's identity afresh.
    """

    def __init__(self, plan: BoardPlan, board: Board) -> None:
        self.plan, self.name, self._board = plan, plan.table.name, board
        self.latches, self.reads_back = isinstance(board, Latching), board.reads_back
        self.held: Codes | None = None
        """What the board last confirmed, or was last sent if it cannot answer."""
        self.error: DriverError | None = None
        self.identity: str | None = None
        self.busy_since: float | None = None
        self.read_s = 0.0
        """How long the latest poll took."""
        self._open = False
        self._thread = ThreadPoolExecutor(1, f"board {self.name}")

    def share(self, codes: Codes) -> Codes:
        """This board's channels of an array's codes. An unused channel stays quiet."""
        table, safe = self.plan.table, self.plan.spec.safe_code
        return Codes(
            tuple([codes.attenuators[n - 1] if n else safe for n in table.attenuators]),
            tuple([codes.phases[n - 1] if n else 0 for n in table.phase_shifters]),
        )

    def quiet(self) -> Codes:
        """The most attenuation, with the phases left as they are."""
        spec, held = self.plan.spec, self.held
        phases = held.phases if held else (0,) * spec.phase_shifters
        return Codes((spec.safe_code,) * spec.attenuators, phases)

    def set(self, codes: Codes) -> "asyncio.Future[bool]":
        return self._call(lambda: self._set(codes))

    def go_quiet(self) -> "asyncio.Future[bool]":
        return self._call(lambda: self._set(self.quiet()))

    def load(self, codes: Codes) -> "asyncio.Future[bool]":
        return self._call(lambda: self._latching().load(codes))

    def latch(self, codes: Codes) -> "asyncio.Future[bool]":
        def latch() -> None:
            self._latching().latch(codes)
            self.held = codes

        # A board that has reset since LOAD has nothing staged, so the second try is a SET.
        return self._call(latch, lambda: self._set(codes))

    def poll(self) -> "asyncio.Future[bool]":
        def read() -> None:
            started = time.perf_counter()
            self.held = self._board.read() or (None if self.reads_back else self.held)
            self.read_s = time.perf_counter() - started

        return self._call(read)

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._shut)
        self._thread.shutdown()

    def complaint(self) -> str:
        return f'board "{self.name}": {self.plan.table.address}: {self.error}'

    def health(self) -> dict[str, Any]:
        return {
            "ok": self.error is None,
            "verified": self.reads_back and self.held is not None,
            "identity": self.identity,
            "error": None if self.error is None else str(self.error),
        }

    def _set(self, codes: Codes) -> None:
        self._board.set(codes)
        self.held = codes

    def _latching(self) -> Latching:
        assert isinstance(self._board, Latching)
        return self._board

    def _call(
        self, first: Callable[[], None], second: Callable[[], None] | None = None
    ) -> "asyncio.Future[bool]":
        return asyncio.get_running_loop().run_in_executor(
            self._thread, self._attempt, first, second or first
        )

    def _attempt(self, first: Callable[[], None], second: Callable[[], None]) -> bool:
        self.busy_since = time.monotonic()
        try:
            try:
                self._opened()
                first()
            except DriverError as error:
                # Opening already asks repeatedly, and a board that is down gets one try a call.
                if not self._open and self.error is not None:
                    raise
                log.info("board %s: %s; trying again", self.name, error)
                if isinstance(error, LinkError) or not self._open:
                    self._shut()
                self._opened()
                second()
        except DriverError as error:
            self._shut()
            self.error = error
            return False
        finally:
            self.busy_since = None
        self.error = None
        return True

    def _opened(self) -> None:
        if not self._open:
            self.identity = self._board.open()
            self._open = True

    def _shut(self) -> None:
        self._board.close()
        self._open, self.held = False, None
