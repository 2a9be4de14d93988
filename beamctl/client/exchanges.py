"""A client's open requests: sending them in their order, and matching each with its reply."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, dropwhile
from typing import Any

from beamctl.client.daemon_clock import DaemonClock
from beamctl.client.methods import Body
from beamctl.protocol import stamp
from beamctl.protocol.connection import Connection
from beamctl.protocol.message import Message
from beamctl.protocol.replies import OVERTAKEN, Refusal, reply_body
from beamctl.protocol.requests import Effect, Request
from beamctl.protocol.stamp import Stamp
from beamctl.protocol.topics import Topics


@dataclass(eq=False)
class Exchange:
    """Times are monotonic."""

    model: type[Request[Any]]
    body: Body
    asked_at: float
    give_up_at: float
    answer: "asyncio.Future[Body]"
    id: str = ""
    message: Message | None = None
    """As it was last sent."""
    stamp: Stamp | None = None
    sent_at: float = 0.0
    is_overtaken: bool = False
    """This client's safe has followed it, so it must not be sent again."""
    has_progressed: bool = False
    on_progress: Callable[[], None] = lambda: None

    def settle(self, reply: Body) -> None:
        if not self.answer.done():
            self.answer.set_result(reply)


class Exchanges:
    """For the event loop's thread."""

    def __init__(self, topics: Topics) -> None:
        self.id_prefix, self.clock = secrets.token_hex(8), DaemonClock()
        self.link: Connection | None = None
        self._topics, self._numbers = topics, count()
        # Dicts without values, for their order.
        self._open: dict[Exchange, None] = {}
        self._unsent: dict[Exchange, None] = {}
        self._by_id: dict[str, Exchange] = {}
        self._safes = 0

    @contextlib.contextmanager
    def opened(
        self, model: type[Request[Any]], body: Body, timeout_s: float, age_s: float
    ) -> Iterator[Exchange]:
        """A request that is still unanswered at the end of the block is withdrawn."""
        now, is_safe = time.monotonic(), model.effect is Effect.SAFE
        answer = asyncio.get_running_loop().create_future()
        exchange = Exchange(model, body, now - age_s, now + timeout_s, answer)
        self._open[exchange], self._safes = None, self._safes + is_safe
        try:
            self._send(exchange)
            if is_safe:
                self._overtake()
            yield exchange
        finally:
            del self._open[exchange]
            self._unsent.pop(exchange, None)
            self._by_id.pop(exchange.id, None)
            self._withdraw(exchange)
            if is_safe:
                self._safes -= 1
                self._send_unsent()

    def use(self, link: Connection | None) -> None:
        self.link = link
        self._send_unsent()

    def withdraw_all(self) -> None:
        """Before the connection is closed. After Ctrl-C their tasks may not have ended yet."""
        for exchange in self._open:
            self._withdraw(exchange)

    def repeat(self, safe: Exchange) -> None:
        self._unqueue(safe)
        self._send(safe)

    def note_progress(self, run: Body) -> None:
        if (exchange := self._by_id.get(str(run.get("id")))) is not None:
            exchange.has_progressed = True
            exchange.on_progress()

    def receive(self, reply: Body) -> None:
        exchange = self._by_id.get(str(reply.pop("id", None)))
        if exchange is None or "ok" not in reply:
            return
        error = reply.get("error", {})
        if exchange.stamp is not None and stamp.KEY in reply:
            name, its_time = reply[stamp.KEY]
            self.clock.learn(name, its_time, exchange.sent_at)
            self._send_again(exchange, name)
        elif exchange.stamp is not None and _is_unknown_stamp(error):
            self.clock.is_offered = False
            self._send_again(exchange, None)
        else:
            exchange.settle(reply)

    def _send(self, exchange: Exchange) -> None:
        """A change waits for this client's safe, whose next copy would cancel it."""
        effect, link = exchange.model.effect, self.link
        if exchange.answer.done():
            return None
        if link is None or (effect.takes_a_turn and self._safes):
            return self._unsent.update({exchange: None})
        if effect.takes_a_turn:
            exchange.stamp = self.clock.stamp(exchange.asked_at, exchange.give_up_at)
        exchange.id = exchange.id or f"{self.id_prefix}{next(self._numbers):x}"
        message = self._message(exchange, exchange.stamp)
        if message.size > link.limits.packet_bytes:
            refusal = Refusal("too_large", "the request is larger than the broker takes")
            return exchange.settle(reply_body(refusal))
        self._by_id[exchange.id], exchange.message = exchange, message
        exchange.sent_at = time.monotonic()
        return link.send(message, first=effect is Effect.SAFE)

    def _send_unsent(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for exchange in unsent:
            self._send(exchange)

    def _send_again(self, first: Exchange, clock: str | None) -> None:
        """The daemon has not taken it, and will take none of the later ones that lack its clock.
        All go again at once, which keeps their order. New ids tell their answers from the old."""
        for exchange in list(dropwhile(lambda each: each is not first, self._open)):
            if exchange.stamp is not None and exchange.stamp.clock != clock:
                self._unqueue(exchange)
                self._by_id.pop(exchange.id, None)
                exchange.id, exchange.message, exchange.stamp = "", None, None
                if exchange.is_overtaken:
                    exchange.settle(reply_body(OVERTAKEN))
                self._send(exchange)

    def _overtake(self) -> None:
        """Changes that were asked for before safe must not arrive after it."""
        changes = [exchange for exchange in self._open if exchange.model.effect.takes_a_turn]
        sent = {id(exchange.message) for exchange in changes}
        queued = set(map(id, self.link.withdraw(lambda m: id(m) in sent) if self.link else ()))
        for exchange in changes:
            exchange.is_overtaken = True
            if exchange.message is None or id(exchange.message) in queued:
                exchange.settle(reply_body(OVERTAKEN))

    def _withdraw(self, exchange: Exchange) -> None:
        """The same request again, with no time left, ends the one that waits in the daemon."""
        told, answer = exchange.stamp, exchange.answer
        if answer.done() and not answer.cancelled():
            return
        if self.link is None or self._unqueue(exchange) or not (told and told.clock):
            return
        if time.monotonic() < exchange.give_up_at or exchange.has_progressed:
            self.link.send(self._message(exchange, told._replace(until_s=told.asked_s - 1)))

    def _unqueue(self, exchange: Exchange) -> bool:
        """True if it had not left this process yet."""
        return bool(self.link and self.link.withdraw(lambda unsent: unsent is exchange.message))

    def _message(self, exchange: Exchange, told: Stamp | None) -> Message:
        body = exchange.body | {"id": exchange.id} | ({stamp.KEY: told} if told else {})
        return Message.of(self._topics.request(exchange.model.verb), body)


def _is_unknown_stamp(error: dict[str, str]) -> bool:
    return error.get("code") == "malformed" and f'key "{stamp.KEY}"' in error["message"]
