"""The one loop that decides what the boards do next: safe, then orders, then a poll."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from beamctl.control.board_set import BoardSet
from beamctl.control.board_worker import BoardWorker
from beamctl.control.request_queue import (
    Answer,
    Outcome,
    QueuedRequest,
    RequestQueue,
    check_deadline,
    refusal_for,
)
from beamctl.control.sequence import RunningSequence
from beamctl.control.served_beams import BeamCodes, ServedBeams, Tick, off_loop, prepare
from beamctl.control.state_file import Aim, state_file_of
from beamctl.control.supervisor import Supervisor
from beamctl.errors import InputError, RefusedError
from beamctl.station.board_plan import plans_for

POLL_S = 1.0
# A dwell has to be this many times a switch, and no shorter than the event loop can time.
_DWELL_ROOM, _LEAST_DWELL_S = 1.25, 0.002
Reloaded = tuple[ServedBeams, BeamCodes | None]
"""The new beams, and the steered one in use computed afresh."""


class Controller:
    """A request method returns at once. It either raises `RefusedError` or calls `answer` later."""

    def __init__(self, served: ServedBeams) -> None:
        self.served = served
        station = served.station
        self._file = station.file
        self._state_file = state_file_of(station)
        workers = [BoardWorker(plan, plan.board()) for plan in plans_for(station)]
        self._boards = BoardSet(workers, station.profile.elements)
        self.supervisor = Supervisor(
            self._boards, self._state_file, restores=station.file.on_recovery == "restore"
        )
        self.info_changed: Callable[[], None] = lambda: None
        self._heartbeat = time.monotonic()
        self._queue = RequestQueue()
        self._safe_answers: list[Answer] = []
        self._poll: asyncio.Task[RefusedError | None] | None = None
        self._next_poll = 0.0
        self._reloading: asyncio.Future[Reloaded] | None = None

    def stalled_s(self) -> float:
        """How long the loop, or any board's thread, has been at one thing."""
        now = time.monotonic()
        return now - min(
            self._heartbeat, *(worker.busy_since or now for worker in self._boards.workers)
        )

    async def start(self) -> None:
        """Puts the boards into the state that `start` names. A missing board is only a fault."""
        served, start = self.served, self._file.start
        await self._boards.survey()
        wanted, found = served.settings.get(start), None
        if start.lower() == "last":
            wanted = served.recall(await self._state_file.recall())
        if wanted is not None:
            known = [wanted, *served.settings.values()] if start.lower() == "last" else [wanted]
            found = next((setting for setting in known if self._boards.holds(setting.codes)), None)
        self.supervisor.confirmed = wanted
        if found is not None:
            self.supervisor.adopt(found)
        else:
            with contextlib.suppress(RefusedError):
                await (self.supervisor.switch(wanted) if wanted else self.supervisor.go_safe())
        self._next_poll = time.monotonic() + POLL_S

    def select(self, beam: str, answer: Answer, deadline: float | None, at: float | None) -> None:
        self.served.setting(beam)
        # Looked up again when its turn comes: a reload may have given it new codes.
        self._queue.add(
            QueuedRequest(lambda _: self._switch(self.served.setting(beam)), answer, deadline, at)
        )

    def steer(self, aim: Aim, answer: Answer, deadline: float | None) -> None:
        served = self.served

        async def apply(setting: BeamCodes) -> dict[str, Any]:
            if served.codebook.fingerprint != self.served.codebook.fingerprint:
                raise RefusedError("cancelled", "the profile was reloaded meanwhile")
            return await self._switch(setting)

        order = QueuedRequest(apply, answer, deadline)
        self._queue.add(order, lambda: off_loop(partial(served.steered, aim)))

    def sequence(
        self,
        steps: list[tuple[str, float]],
        passes: int | None,
        answer: Answer,
        deadline: float | None,
        at: float | None,
    ) -> None:
        """`steps` are beams with their dwell in seconds. The answer follows the first step."""
        least_s = max(_DWELL_ROOM * self._boards.switch_s, _LEAST_DWELL_S)
        for number, (beam, dwell_s) in enumerate(steps, 1):
            self.served.setting(beam)
            if dwell_s < least_s:
                raise RefusedError(
                    "too_fast",
                    f"step {number} dwells {dwell_s:g} s, and these boards need {least_s:.2g} s",
                )

        async def begin(_: None) -> dict[str, Any]:
            # Counted from `at` itself, so that arrays which start late still keep in step.
            start = time.monotonic() - (0 if at is None else time.time() - at)
            scan = RunningSequence([(self.served.setting(b), s) for b, s in steps], passes, start)
            return await self._switch(scan.setting, scan) | {"sequence": scan.progress()}

        self._queue.add(QueuedRequest(begin, answer, deadline, at))

    def safe(self, answer: Answer) -> None:
        self._queue.void_all(RefusedError("cancelled", "a later safe request went ahead"))
        self._safe_answers.append(answer)
        self._queue.wake()

    def reload(self, answer: Answer, deadline: float | None = None) -> None:
        if self._reloading is not None and not self._reloading.done():
            raise RefusedError("busy", "a reload is under way")
        order = QueuedRequest(self._swap, answer, deadline, holds_place=False)
        self._queue.add(order, lambda: off_loop(self._read_again))
        self._reloading = order.computing

    def stop(self) -> None:
        """`run` returns once the switch under way has ended."""
        self._queue.close()

    async def run(self) -> None:
        while self._safe_answers or not self._queue.closed:
            self._heartbeat = time.monotonic()
            if self._safe_answers:
                await self._go_safe()
            elif (order := self._queue.take()) is not None:
                await self._carry_out(order)
            elif (scan := self.supervisor.scan) is not None and scan.due <= time.monotonic():
                await self._advance(scan)
            else:
                await self._idle()

    async def close(self) -> None:
        self._abandon_poll()
        self.supervisor.end_scan()
        if self._file.on_exit == "safe":
            with contextlib.suppress(RefusedError):
                await self.supervisor.go_safe()
        await self._state_file.close()
        await self._boards.close()

    async def _go_safe(self) -> None:
        self._abandon_poll()
        answers, self._safe_answers = self._safe_answers, []
        outcome: Outcome
        try:
            apply_ms = await self.supervisor.go_safe()
            outcome = {"beam": None, "apply_ms": apply_ms, "verified": self._boards.verified}
        except RefusedError as error:
            outcome = error
        for answer in answers:
            answer(outcome)

    async def _carry_out(self, order: QueuedRequest) -> None:
        outcome: Outcome
        try:
            computed = order.computing.result() if order.computing else None
            check_deadline(order.deadline)
            late = {"late_ms": round(1000 * (time.time() - order.at), 3)} if order.at else {}
            outcome = await order.carry_out(computed) | late
        except Exception as error:
            outcome = refusal_for(error)
        order.answer(outcome)

    async def _advance(self, scan: RunningSequence) -> None:
        if scan.advance(time.monotonic()):
            # A failure is a fault, which the state reports.
            with contextlib.suppress(RefusedError):
                await self._switch(scan.setting, scan)
        else:
            self.supervisor.end_scan()

    async def _switch(
        self, setting: BeamCodes, scan: RunningSequence | None = None
    ) -> dict[str, Any]:
        self._abandon_poll()
        apply_ms = await self.supervisor.switch(setting, scan)
        self._next_poll = time.monotonic() + POLL_S
        return {
            "beam": setting.name,
            "apply_ms": apply_ms,
            "verified": self._boards.verified,
            "met": setting.met,
            **setting.extras,
        }

    def _read_again(self, tick: Tick) -> Reloaded:
        station = self.served.station.reloaded()
        if [plan.spec for plan in plans_for(station)] != [
            worker.plan.spec for worker in self._boards.workers
        ]:
            raise InputError(
                f"{station.profile.path}: the parts' bits or steps have changed. That needs a"
                " restart."
            )
        served, steered = prepare(station, tick), None
        served.warm_up()
        if (old := self.supervisor.confirmed) is not None and (aim := old.aim) is not None:
            with contextlib.suppress(RefusedError):
                aim = served.aim(aim.like, aim.azimuth_deg, aim.elevation_deg)
                steered = served.steered(aim, tick)
        return served, steered

    async def _swap(self, reloaded: Reloaded) -> dict[str, Any]:
        """The beam in use gets its new codes, or gives way to safe if it is gone."""
        served, steered = reloaded
        self.served = served
        self.info_changed()
        if (old := self.supervisor.confirmed) is not None:
            same_aim = steered is not None and steered.aim == old.aim
            self.supervisor.confirmed = new = steered if same_aim else served.recall(old.stored)
            self._abandon_poll()
            if new is None:
                await self.supervisor.go_safe()
            elif self.supervisor.fault is None:
                await self.supervisor.switch(new)
        return {"beam": self.supervisor.state["beam"], "fingerprint": served.codebook.fingerprint}

    async def _idle(self) -> None:
        """A poll runs beside this loop, so that a board that hangs in it cannot delay `safe`."""
        now, free_s = time.monotonic(), self._queue.seconds_to_next()
        if self.supervisor.scan is not None:
            free_s = min(free_s, self.supervisor.scan.due - now)
        if self._poll is not None and self._poll.done():
            poll, self._poll = self._poll, None
            await self.supervisor.review(poll.result())
            self._next_poll = time.monotonic() + POLL_S
        elif self._poll is not None or free_s < _DWELL_ROOM * self._boards.switch_s:
            # A poll that starts just before a timed switch would make it late.
            await self._queue.sleep(min(free_s, POLL_S))
        elif now >= self._next_poll:
            self._poll = asyncio.create_task(self._read_boards())
            self._poll.add_done_callback(lambda _: self._queue.wake())
        else:
            await self._queue.sleep(min(free_s, self._next_poll - now))

    async def _read_boards(self) -> RefusedError | None:
        try:
            await self._boards.poll()
        except RefusedError as error:
            return error
        return None

    def _abandon_poll(self) -> None:
        if self._poll is not None:
            self._poll.cancel()
            self._poll = None
