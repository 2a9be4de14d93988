"""The requests that have been accepted and not yet applied."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from beamctl.errors import RefusedError

MOST_WAITING = 64
Outcome = dict[str, Any] | RefusedError
Answer = Callable[[Outcome], None]


def check_deadline(deadline: float | None) -> None:
    if deadline is not None and (late := time.time() - deadline) > 0:
        raise RefusedError("expired", f"the deadline passed {late:.3f} s ago")


@dataclass(eq=False)
class Order:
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


class Agenda:
    """Orders apply in the sequence of their arrival. Timed ones wait aside until they are due."""

    def __init__(self) -> None:
        self.closed = False
        self._orders: deque[Order] = deque()
        self._sleeper: asyncio.Future[None] | None = None

    def add(self, order: Order, compute: Callable[[], Awaitable[Any]] | None = None) -> None:
        """`compute` is started only if the order is accepted."""
        if self.closed:
            raise RefusedError("cancelled", "the daemon is stopping")
        if len(self._orders) >= MOST_WAITING:
            raise RefusedError("busy", f"{MOST_WAITING} requests are already waiting")
        check_deadline(order.deadline)
        self._orders.append(order)
        if compute is not None:
            order.computing = asyncio.ensure_future(compute())
            order.computing.add_done_callback(lambda _: self.wake())
        self.wake()

    def take(self) -> Order | None:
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
