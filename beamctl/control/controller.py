"""The one loop that decides what the boards do next: safe, then orders, then a poll."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from beamctl.control.agenda import Agenda, Answer, Order, Outcome, check_deadline, refusal_for
from beamctl.control.hardware import plans_for
from beamctl.control.keeper import Keeper
from beamctl.control.memory import Aim, memory_of
from beamctl.control.rack import Rack
from beamctl.control.repertoire import Repertoire, Setting, Tick, off_loop, prepare
from beamctl.control.scan import Scan
from beamctl.control.slot import Slot
from beamctl.errors import InputError, RefusedError

POLL_S = 1.0
# A dwell has to be this many times a switch, and no shorter than the event loop can time.
_DWELL_ROOM, _LEAST_DWELL_S = 1.25, 0.002
Reloaded = tuple[Repertoire, Setting | None]
"""The new beams, and the steered one in use computed afresh."""


class Controller:
    """A request method returns at once. It either raises `RefusedError` or calls `answer` later."""

    def __init__(self, repertoire: Repertoire) -> None:
        self.repertoire = repertoire
        station = repertoire.station
        self._file = station.file
        self._memory = memory_of(station)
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
        self._reloading: asyncio.Future[Reloaded] | None = None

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

    def select(self, beam: str, answer: Answer, deadline: float | None, at: float | None) -> None:
        self.repertoire.setting(beam)
        # Looked up again when its turn comes: a reload may have given it new codes.
        self._agenda.add(
            Order(lambda _: self._switch(self.repertoire.setting(beam)), answer, deadline, at)
        )

    def steer(self, aim: Aim, answer: Answer, deadline: float | None) -> None:
        repertoire = self.repertoire

        async def apply(setting: Setting) -> dict[str, Any]:
            if repertoire.codebook.fingerprint != self.repertoire.codebook.fingerprint:
                raise RefusedError("cancelled", "the profile was reloaded meanwhile")
            return await self._switch(setting)

        order = Order(apply, answer, deadline)
        self._agenda.add(order, lambda: off_loop(partial(repertoire.steered, aim)))

    def sequence(
        self,
        steps: list[tuple[str, float]],
        passes: int | None,
        answer: Answer,
        deadline: float | None,
        at: float | None,
    ) -> None:
        """`steps` are beams with their dwell in seconds. The answer follows the first step."""
        least_s = max(_DWELL_ROOM * self._rack.switch_s, _LEAST_DWELL_S)
        for number, (beam, dwell_s) in enumerate(steps, 1):
            self.repertoire.setting(beam)
            if dwell_s < least_s:
                raise RefusedError(
                    "too_fast",
                    f"step {number} dwells {dwell_s:g} s, and these boards need {least_s:.2g} s",
                )

        async def begin(_: None) -> dict[str, Any]:
            # Counted from `at` itself, so that arrays which start late still keep in step.
            start = time.monotonic() - (0 if at is None else time.time() - at)
            scan = Scan([(self.repertoire.setting(b), s) for b, s in steps], passes, start)
            return await self._switch(scan.setting, scan) | {"sequence": scan.progress()}

        self._agenda.add(Order(begin, answer, deadline, at))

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
            elif (scan := self.keeper.scan) is not None and scan.due <= time.monotonic():
                await self._advance(scan)
            else:
                await self._idle()

    async def close(self) -> None:
        self._abandon_poll()
        self.keeper.end_scan()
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
            late = {"late_ms": round(1000 * (time.time() - order.at), 3)} if order.at else {}
            outcome = await order.carry_out(computed) | late
        except Exception as error:
            outcome = refusal_for(error)
        order.answer(outcome)

    async def _advance(self, scan: Scan) -> None:
        if scan.advance(time.monotonic()):
            # A failure is a fault, which the state reports.
            with contextlib.suppress(RefusedError):
                await self._switch(scan.setting, scan)
        else:
            self.keeper.end_scan()

    async def _switch(self, setting: Setting, scan: Scan | None = None) -> dict[str, Any]:
        self._abandon_poll()
        apply_ms = await self.keeper.switch(setting, scan)
        self._next_poll = time.monotonic() + POLL_S
        return {
            "beam": setting.name,
            "apply_ms": apply_ms,
            "verified": self._rack.verified,
            "met": setting.met,
            **setting.extras,
        }

    def _read_again(self, tick: Tick) -> Reloaded:
        station = self.repertoire.station.reloaded()
        if [plan.spec for plan in plans_for(station)] != [
            slot.plan.spec for slot in self._rack.slots
        ]:
            raise InputError(
                f"{station.profile.path}: the parts' bits or steps have changed. That needs a"
                " restart."
            )
        repertoire, steered = prepare(station, tick), None
        repertoire.warm_up()
        if (old := self.keeper.confirmed) is not None and (aim := old.aim) is not None:
            with contextlib.suppress(RefusedError):
                aim = repertoire.aim(aim.like, aim.azimuth_deg, aim.elevation_deg)
                steered = repertoire.steered(aim, tick)
        return repertoire, steered

    async def _swap(self, reloaded: Reloaded) -> dict[str, Any]:
        """The beam in use gets its new codes, or gives way to safe if it is gone."""
        repertoire, steered = reloaded
        self.repertoire = repertoire
        self.info_changed()
        if (old := self.keeper.confirmed) is not None:
            same_aim = steered is not None and steered.aim == old.aim
            self.keeper.confirmed = new = steered if same_aim else repertoire.recall(old.stored)
            self._abandon_poll()
            if new is None:
                await self.keeper.go_safe()
            elif self.keeper.fault is None:
                await self.keeper.switch(new)
        return {"beam": self.keeper.state["beam"], "fingerprint": repertoire.codebook.fingerprint}

    async def _idle(self) -> None:
        """A poll runs beside this loop, so that a board that hangs in it cannot delay `safe`."""
        now, free_s = time.monotonic(), self._agenda.seconds_to_next()
        if self.keeper.scan is not None:
            free_s = min(free_s, self.keeper.scan.due - now)
        if self._poll is not None and self._poll.done():
            poll, self._poll = self._poll, None
            await self.keeper.review(poll.result())
            self._next_poll = time.monotonic() + POLL_S
        elif self._poll is not None or free_s < _DWELL_ROOM * self._rack.switch_s:
            # A poll that starts just before a timed switch would make it late.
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
