"""All the boards of one array, driven side by side."""

import asyncio
import statistics
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from beamctl.control.slot import Slot
from beamctl.errors import RefusedError
from beamctl_drivers.boards.board import Codes


class Rack:
    """Codes here are by element. A failure raises `RefusedError` with the code `board`."""

    def __init__(self, slots: list[Slot], elements: int) -> None:
        self.slots, self._elements = slots, elements
        self.verified = all(slot.reads_back for slot in slots)
        self._latches = all(slot.latches for slot in slots)
        self._switches_s: deque[float] = deque(maxlen=9)

    @property
    def switch_s(self) -> float:
        """What a switch has taken of late. Before the first, a guess from reading the boards."""
        if self._switches_s:
            return statistics.median(self._switches_s)
        reads = 6 if not self._latches else 2 if len(self.slots) == 1 else 3
        return reads * max(slot.read_s for slot in self.slots)

    async def apply(self, codes: Codes) -> float:
        """Returns the seconds that it took."""
        started = time.perf_counter()
        shares = [(slot, slot.share(codes)) for slot in self.slots]
        in_order = all(slot.held is not None for slot in self.slots)
        if not self._latches:
            await self._apply_in_steps(shares)
        elif len(shares) == 1:
            await self._all(slot.set(share) for slot, share in shares)
        else:
            await self._all(slot.load(share) for slot, share in shares)
            await self._all(slot.latch(share) for slot, share in shares)
        elapsed_s = time.perf_counter() - started
        # A switch that had to open a board first says nothing about the next.
        if in_order:
            self._switches_s.append(elapsed_s)
        return elapsed_s

    async def go_safe(self) -> None:
        """Every board in reach goes quiet, whatever the others do."""
        await self._all((slot.go_quiet() for slot in self.slots), patient=True)

    async def poll(self) -> None:
        await self._all(slot.poll() for slot in self.slots)

    async def survey(self) -> None:
        """Opens and reads every board. The slots say how it went."""
        await asyncio.gather(*(slot.poll() for slot in self.slots))

    def holds(self, codes: Codes) -> bool:
        return all(slot.held == slot.share(codes) for slot in self.slots)

    def is_safe(self) -> bool:
        return all(slot.held == slot.quiet() for slot in self.slots)

    def held(self) -> tuple[list[int | None], list[int | None]]:
        """Attenuator and phase codes by element. None is a code on a board out of reach."""
        # Slot 0 takes the unused channels.
        attenuators: list[int | None] = [None] * (self._elements + 1)
        phases = attenuators.copy()
        for slot in self.slots:
            if (held := slot.held) is not None:
                table, highest = slot.plan.table, (1 << slot.plan.spec.attenuator_bits) - 1
                for element, code in zip(table.attenuators, held.attenuators, strict=True):
                    attenuators[element] = min(code, highest)
                for element, code in zip(table.phase_shifters, held.phases, strict=True):
                    phases[element] = code
        return attenuators[1:], phases[1:]

    def health(self) -> dict[str, Any]:
        return {slot.name: slot.health() for slot in self.slots}

    async def close(self) -> None:
        await asyncio.gather(*(slot.close() for slot in self.slots))

    async def _apply_in_steps(self, shares: list[tuple[Slot, Codes]]) -> None:
        """Attenuations that rise, then phases, then attenuations that fall: no element is ever
        louder than in either beam."""
        raised, turned = [], []
        for slot, share in shares:
            old = slot.held or slot.quiet()
            quieter = tuple(map(max, old.attenuators, share.attenuators))
            raised.append((slot, Codes(quieter, old.phases)))
            turned.append((slot, Codes(quieter, share.phases)))
        written = set()
        for step in (raised, turned):
            changes = [(slot, codes) for slot, codes in step if slot.held != codes]
            await self._all(slot.set(codes) for slot, codes in changes)
            written |= {slot for slot, _ in changes}
        # A board with nothing to change still has to confirm what it holds.
        await self._all(slot.set(s) for slot, s in shares if slot.held != s or slot not in written)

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
            causes = [slot.complaint() for slot in self.slots if slot.error]
            raise RefusedError("board", "; ".join(causes) or "a board failed and has come back")
