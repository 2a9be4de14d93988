"""All the boards of one array, driven side by side."""

import asyncio
import statistics
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from beamctl.control.board_worker import BoardWorker
from beamctl.errors import RefusedError
from beamctl_drivers.boards.board import Codes


class BoardSet:
    """Codes here are by element. A failure raises `RefusedError` with the code `board`."""

    def __init__(self, workers: list[BoardWorker], elements: int) -> None:
        self.workers, self._elements = workers, elements
        self.verified = all(worker.reads_back for worker in workers)
        self._latches = all(worker.latches for worker in workers)
        self._switches_s: deque[float] = deque(maxlen=9)

    @property
    def switch_s(self) -> float:
        """What a switch has taken of late. Before the first, a guess from reading the boards."""
        if self._switches_s:
            return statistics.median(self._switches_s)
        reads = 6 if not self._latches else 2 if len(self.workers) == 1 else 3
        return reads * max(worker.read_s for worker in self.workers)

    async def apply(self, codes: Codes) -> float:
        """Returns the seconds that it took."""
        started = time.perf_counter()
        shares = [(worker, worker.share(codes)) for worker in self.workers]
        in_order = all(worker.held is not None for worker in self.workers)
        if not self._latches:
            await self._apply_in_steps(shares)
        elif len(shares) == 1:
            await self._all(worker.set(share) for worker, share in shares)
        else:
            await self._all(worker.load(share) for worker, share in shares)
            await self._all(worker.latch(share) for worker, share in shares)
        elapsed_s = time.perf_counter() - started
        # A switch that had to open a board first says nothing about the next.
        if in_order:
            self._switches_s.append(elapsed_s)
        return elapsed_s

    async def go_safe(self) -> None:
        """Every board in reach goes quiet, whatever the others do."""
        await self._all((worker.go_quiet() for worker in self.workers), patient=True)

    async def poll(self) -> None:
        await self._all(worker.poll() for worker in self.workers)

    async def survey(self) -> None:
        """Opens and reads every board. The workers say how it went."""
        await asyncio.gather(*(worker.poll() for worker in self.workers))

    def holds(self, codes: Codes) -> bool:
        return all(worker.held == worker.share(codes) for worker in self.workers)

    def is_safe(self) -> bool:
        return all(worker.held == worker.quiet() for worker in self.workers)

    def held(self) -> tuple[list[int | None], list[int | None]]:
        """Attenuator and phase codes by element. None is a code on a board out of reach."""
        # Index 0 takes the unused channels.
        attenuators: list[int | None] = [None] * (self._elements + 1)
        phases = attenuators.copy()
        for worker in self.workers:
            if (held := worker.held) is not None:
                table, highest = worker.plan.table, (1 << worker.plan.spec.attenuator_bits) - 1
                for element, code in zip(table.attenuators, held.attenuators, strict=True):
                    attenuators[element] = min(code, highest)
                for element, code in zip(table.phase_shifters, held.phases, strict=True):
                    phases[element] = code
        return attenuators[1:], phases[1:]

    def health(self) -> dict[str, Any]:
        return {worker.name: worker.health() for worker in self.workers}

    async def close(self) -> None:
        await asyncio.gather(*(worker.close() for worker in self.workers))

    async def _apply_in_steps(self, shares: list[tuple[BoardWorker, Codes]]) -> None:
        """Attenuations that rise, then phases, then attenuations that fall: no element is ever
        louder than in either beam."""
        raised, turned = [], []
        for worker, share in shares:
            old = worker.held or worker.quiet()
            quieter = tuple(map(max, old.attenuators, share.attenuators))
            raised.append((worker, Codes(quieter, old.phases)))
            turned.append((worker, Codes(quieter, share.phases)))
        written = set()
        for step in (raised, turned):
            changes = [(worker, codes) for worker, codes in step if worker.held != codes]
            await self._all(worker.set(codes) for worker, codes in changes)
            written |= {worker for worker, _ in changes}
        # A board with nothing to change still has to confirm what it holds.
        await self._all(
            worker.set(s) for worker, s in shares if worker.held != s or worker not in written
        )

    async def _all(
        self, started: Iterable["asyncio.Future[bool]"], *, patient: bool = False
    ) -> None:
        """Unless `patient`, the first failure ends the wait, so the rest can go safe at once."""
        calls = list(started)
        if len(calls) == 1:
            succeeded = await calls[0]
        elif patient:
            succeeded = all(await asyncio.gather(*calls))
        else:
            succeeded, pending = True, set(calls)
            while pending and succeeded:
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                succeeded = all(call.result() for call in done)
        if not succeeded:
            causes = [worker.complaint() for worker in self.workers if worker.error]
            raise RefusedError("board", "; ".join(causes) or "a board failed and has come back")
