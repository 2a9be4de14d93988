"""The requests that have been accepted and not yet applied."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from beamctl.errors import BeamctlError, RefusedError

log = logging.getLogger(__name__)
MOST_WAITING = 64
_MOST_LATE_S, _MOST_AHEAD_S = 2, 3600
Outcome = dict[str, Any] | RefusedError
Answer = Callable[[Outcome], None]


def refusal_for(error: BaseException) -> RefusedError:
    """Whatever went wrong, the request gets an answer."""
    if isinstance(error, RefusedError):
        return error
    if isinstance(error, BeamctlError):
        return RefusedError("bad_profile", str(error))
    log.error("a request failed", exc_info=error)
    return RefusedError("internal", "the daemon failed. Its log has the cause")


def check_deadline(deadline: float | None) -> None:
    if deadline is not None and (late := time.time() - deadline) > 0:
        raise RefusedError("expired", f"the deadline passed {late:.3f} s ago")


def _check_time(at: float | None) -> None:
    ahead_s = 0.0 if at is None else at - time.time()
    if not -_MOST_LATE_S <= ahead_s <= _MOST_AHEAD_S:
        raise RefusedError(
            "bad_time",
            f"at is {abs(ahead_s):.6g} s in the {'future' if ahead_s > 0 else 'past'}. It is Unix "
            f"seconds, from {_MOST_LATE_S} s ago to {_MOST_AHEAD_S} s ahead. Do the clocks agree?",
        )


@dataclass(eq=False)
class QueuedRequest:
    """`answer` is called exactly once."""

    carry_out: Callable[[Any], Awaitable[dict[str, Any]]]
    """Gets the result of `computing`, if there is one."""
    answer: Answer
    deadline: float | None = None
    """Unix seconds."""
    at: float | None = None
    computing: "asyncio.Future[Any] | None" = None
    holds_place: bool = True
    """Whether later orders wait while this one is computed."""

    @property
    def computed(self) -> bool:
        return self.computing is None or self.computing.done()

    def void(self, why: RefusedError) -> None:
        if self.computing is not None and not self.computing.cancel():
            self.computing.exception()
        self.answer(why)


class RequestQueue:
    """Orders apply in the sequence of their arrival. Timed ones wait aside until they are due."""

    def __init__(self) -> None:
        self.closed = False
        self._orders: deque[QueuedRequest] = deque()
        self._sleeper: asyncio.Future[None] | None = None

    def add(
        self, order: QueuedRequest, compute: Callable[[], Awaitable[Any]] | None = None
    ) -> None:
        """`compute` is started only if the order is accepted."""
        if self.closed:
            raise RefusedError("cancelled", "the daemon is stopping")
        if len(self._orders) >= MOST_WAITING:
            raise RefusedError("busy", f"{MOST_WAITING} requests are already waiting")
        check_deadline(order.deadline)
        _check_time(order.at)
        self._orders.append(order)
        if compute is not None:
            order.computing = asyncio.ensure_future(compute())
            order.computing.add_done_callback(lambda _: self.wake())
        self.wake()

    def take(self) -> QueuedRequest | None:
        now, blocked = time.time(), False
        due = [order for order in self._orders if order.at is not None and order.at <= now]
        chosen = min(due, key=lambda order: order.at or 0, default=None)
        for order in () if chosen else self._orders:
            if order.at is None and not blocked:
                if order.computed:
                    chosen = order
                    break
                blocked = order.holds_place
        if chosen is not None:
            self._orders.remove(chosen)
        return chosen

    def seconds_to_next(self) -> float:
        """Until the next timed order."""
        return (
            min((o.at for o in self._orders if o.at is not None), default=float("inf"))
            - time.time()
        )

    def void_all(self, why: RefusedError) -> None:
        while self._orders:
            self._orders.popleft().void(why)

    def close(self) -> None:
        self.closed = True
        self.void_all(RefusedError("cancelled", "the daemon is stopping"))
        self.wake()

    def wake(self) -> None:
        if self._sleeper is not None and not self._sleeper.done():
            self._sleeper.set_result(None)

    async def sleep(self, seconds: float) -> None:
        """Until woken, or for `seconds`."""
        loop = asyncio.get_running_loop()
        self._sleeper = loop.create_future()
        timer = loop.call_later(seconds, self.wake)
        try:
            await self._sleeper
        finally:
            timer.cancel()
