"""The one loop that decides what the boards do next: safe, then orders, then a poll."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from beamctl.control.agenda import Agenda, Answer, Order, Outcome, check_deadline
from beamctl.control.hardware import plans_for
from beamctl.control.keeper import Keeper
from beamctl.control.memory import Memory
from beamctl.control.rack import Rack
from beamctl.control.repertoire import Repertoire, Setting, Tick, off_loop, prepare
from beamctl.control.slot import Slot
from beamctl.errors import BeamctlError, InputError, RefusedError

log = logging.getLogger(__name__)
POLL_S = 1.0


class Controller:
    """A request method returns at once. It either raises `RefusedError` or calls `answer` later."""

    def __init__(self, repertoire: Repertoire) -> None:
        self.repertoire = repertoire
        station = repertoire.station
        self._file = station.file
        self._memory = Memory(station.state_dir / f"{station.file.id}.state.json")
        slots = [Slot(plan, plan.board()) for plan in plans_for(station)]
        self._rack = Rack(slots, station.profile.elements)
        self.keeper = Keeper(
            self._rack, self._memory, restores=station.file.on_recovery == "restore"
        )
        self.info_changed: Callable[[], None] = lambda: None
        self._heartbeat = time.monotonic()
        self._agenda = Agenda()
        self._safe_answers: list[Answer] = []
        self._poll: asyncio.Task[RefusedError | None] | None = None
        self._next_poll = 0.0
        self._reloading: asyncio.Future[Repertoire] | None = None

    def stalled_s(self) -> float:
        """How long the loop, or any board's thread, has been at one thing."""
        now = time.monotonic()
        return now - min(self._heartbeat, *(slot.busy_since or now for slot in self._rack.slots))

    async def start(self) -> None:
        """Puts the boards into the state that `start` names. A missing board is only a fault."""
        repertoire, start = self.repertoire, self._file.start
        await self._rack.survey()
        wanted, found = repertoire.settings.get(start), None
        if start.lower() == "last":
            wanted = repertoire.recall(await self._memory.recall())
        if wanted is not None:
            known = [wanted, *repertoire.settings.values()] if start.lower() == "last" else [wanted]
            found = next((setting for setting in known if self._rack.holds(setting.codes)), None)
        self.keeper.confirmed = wanted
        if found is not None:
            self.keeper.adopt(found)
        else:
            with contextlib.suppress(RefusedError):
                await (self.keeper.switch(wanted) if wanted else self.keeper.go_safe())
        self._next_poll = time.monotonic() + POLL_S

    def select(self, beam: str, answer: Answer, deadline: float | None = None) -> None:
        self.repertoire.setting(beam)
        # Looked up again when its turn comes: a reload may have given it new codes.
        self._agenda.add(
            Order(lambda _: self._switch(self.repertoire.setting(beam)), answer, deadline)
        )

    def safe(self, answer: Answer) -> None:
        self._agenda.void_all(RefusedError("cancelled", "a later safe request went ahead"))
        self._safe_answers.append(answer)
        self._agenda.wake()

    def reload(self, answer: Answer, deadline: float | None = None) -> None:
        if self._reloading is not None and not self._reloading.done():
            raise RefusedError("busy", "a reload is under way")
        order = Order(self._swap, answer, deadline, holds_place=False)
        self._agenda.add(order, lambda: off_loop(self._read_again))
        self._reloading = order.computing

    def stop(self) -> None:
        """`run` returns once the switch under way has ended."""
        self._agenda.close()

    async def run(self) -> None:
        while self._safe_answers or not self._agenda.closed:
            self._heartbeat = time.monotonic()
            if self._safe_answers:
                await self._go_safe()
            elif (order := self._agenda.take()) is not None:
                await self._carry_out(order)
            else:
                await self._idle()

    async def close(self) -> None:
        self._abandon_poll()
        if self._file.on_exit == "safe":
            with contextlib.suppress(RefusedError):
                await self.keeper.go_safe()
        await self._memory.close()
        await self._rack.close()

    async def _go_safe(self) -> None:
        self._abandon_poll()
        answers, self._safe_answers = self._safe_answers, []
        outcome: Outcome
        try:
            apply_ms = await self.keeper.go_safe()
            outcome = {"beam": None, "apply_ms": apply_ms, "verified": self._rack.verified}
        except RefusedError as error:
            outcome = error
        for answer in answers:
            answer(outcome)

    async def _carry_out(self, order: Order) -> None:
        outcome: Outcome
        try:
            computed = order.computing.result() if order.computing else None
            check_deadline(order.deadline)
            outcome = await order.carry_out(computed)
        except RefusedError as error:
            outcome = error
        except BeamctlError as error:
            outcome = RefusedError("bad_profile", str(error))
        except Exception:
            log.exception("a request failed")
            outcome = RefusedError("internal", "the daemon failed. Its log has the cause")
        order.answer(outcome)

    async def _switch(self, setting: Setting) -> dict[str, Any]:
        self._abandon_poll()
        apply_ms = await self.keeper.switch(setting)
        self._next_poll = time.monotonic() + POLL_S
        return {
            "beam": setting.name,
            "apply_ms": apply_ms,
            "verified": self._rack.verified,
            "met": setting.met,
        }

    def _read_again(self, tick: Tick) -> Repertoire:
        station = self.repertoire.station.reloaded()
        if [plan.spec for plan in plans_for(station)] != [
            slot.plan.spec for slot in self._rack.slots
        ]:
            raise InputError(
                f"{station.profile.path}: the parts' bits or steps have changed. That needs a"
                " restart."
            )
        return prepare(station, tick)

    async def _swap(self, repertoire: Repertoire) -> dict[str, Any]:
        """The beam in use gets its new codes, or gives way to safe if it is gone."""
        self.repertoire = repertoire
        self.info_changed()
        if (old := self.keeper.confirmed) is not None:
            self.keeper.confirmed = new = repertoire.recall(old.stored)
            self._abandon_poll()
            if new is None:
                await self.keeper.go_safe()
            elif self.keeper.fault is None:
                await self.keeper.switch(new)
        return {"beam": self.keeper.state["beam"], "fingerprint": repertoire.codebook.fingerprint}

    async def _idle(self) -> None:
        """A poll runs beside this loop, so that a board that hangs in it cannot delay `safe`."""
        now, free_s = time.monotonic(), self._agenda.seconds_to_next()
        if self._poll is not None and self._poll.done():
            poll, self._poll = self._poll, None
            await self.keeper.review(poll.result())
            self._next_poll = time.monotonic() + POLL_S
        elif self._poll is not None:
            await self._agenda.sleep(min(free_s, POLL_S))
        elif now >= self._next_poll:
            self._poll = asyncio.create_task(self._read_boards())
            self._poll.add_done_callback(lambda _: self._agenda.wake())
        else:
            await self._agenda.sleep(min(free_s, self._next_poll - now))

    async def _read_boards(self) -> RefusedError | None:
        try:
            await self._rack.poll()
        except RefusedError as error:
            return error
        return None

    def _abandon_poll(self) -> None:
        if self._poll is not None:
            self._poll.cancel()
            self._poll = None
