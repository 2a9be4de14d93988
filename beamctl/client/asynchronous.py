"""The asyncio client of one array."""

import asyncio
import contextlib
import os
import ssl
import time
from collections.abc import AsyncIterator, Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, cast

from beamctl.client.discovery import why_unknown
from beamctl.client.exchanges import Exchange, Exchanges
from beamctl.client.follower import Follower
from beamctl.client.methods import Body, Method, RequestMethods
from beamctl.client.readings import ReadingServer, ReadLevel
from beamctl.errors import BrokerError, InputError, OfflineError, RefusedError
from beamctl.protocol.bodies import Info, Reloaded, Snapshot
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Connection, RefusedConnectionError
from beamctl.protocol.message import Message
from beamctl.protocol.replies import check_hold
from beamctl.protocol.requests import Effect, Reload, Reply, Request
from beamctl.protocol.topics import Topics, check_id
from beamctl.station.broker import address_of

TIMEOUT_S, RELOAD_TIMEOUT_S = 15.0, 600.0
# Several times within the second that an operator will wait before pressing again.
_RESEND_S = 0.3
# A connection on which the broker has not acknowledged safe by then is given up for a new one.
_SILENT_S = 0.8
# How long to wait for a daemon that has said that it is offline.
_OFFLINE_GRACE_S = 1.5
_MOST_UNREAD_STATES = 1024


class AsyncClient(RequestMethods):
    """`Client` for asyncio, with the same arguments, methods and errors.

    Use it in `async with`, await its methods, and read `states` with `async for`. The function
    that `provide_readings` takes may be a coroutine.
    """

    def __init__(
        self,
        id: str,
        host: str = "127.0.0.1",
        port: int = 1883,
        *,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        protocol: Literal["3.1.1", "5"] = "3.1.1",
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        try:
            self._topics = Topics(check_id(id))
        except ValueError as error:
            raise InputError(f"The id {error}.") from None
        self._broker = Broker(host, port, username, password, tls, protocol)
        self._timeout_s = timeout_s
        self._exchanges = Exchanges(self._topics)
        self._readings: ReadingServer | None = None
        self._follower: Follower | None = None
        self._retained: dict[str, Body] = {}
        self._listeners: list[asyncio.Queue[Snapshot]] = []
        self._news = asyncio.Event()

    @classmethod
    def from_station(cls, path: str | os.PathLike[str], *, timeout_s: float = TIMEOUT_S) -> Self:
        """A client with the id, broker and login of a station file. Each connection reads the
        password and certificates afresh."""
        return cls._at(*address_of(Path(path)), timeout_s)

    @classmethod
    def _at(cls, id: str, broker: Broker, timeout_s: float = TIMEOUT_S) -> Self:
        client = cls(id, timeout_s=timeout_s)
        client._broker = broker
        return client

    async def __aenter__(self) -> Self:
        self._follower = Follower(
            self._broker, self._topics, self._exchanges.id_prefix, self._receive, self._use
        )
        if self._listeners:
            self._follower.pass_states()
        try:
            await self._follower.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._exchanges.withdraw_all()
        if self._follower is not None:
            self._follower.stop()
        self._use(None)
        if self._readings is not None:
            await self._readings.close()

    async def provide_readings(self, read_level_db: ReadLevel) -> None:
        """Makes this program the receiver of a station whose instrument is "mqtt". It returns at
        once. Until the client is closed, the function is called for each reading."""
        if self._follower is None:
            raise RuntimeError("Use the client inside an `async with` block.")
        if self._readings is not None:
            await self._readings.close()
        self._readings = ReadingServer(self._topics, read_level_db, self._send_if_connected)
        await asyncio.to_thread(self._follower.follow, self._topics["reading/ask"])

    async def reload(self, *, timeout_s: float = RELOAD_TIMEOUT_S) -> Reloaded:
        """Has the daemon read its profile again, and waits for the new codebook."""
        return await self._request(Reload, {}, timeout_s)

    async def info(self, *, timeout_s: float | None = None) -> Info:
        """The daemon's version, its profile's fingerprint and warnings, and its beams with their
        figures."""
        timeout_s = timeout_s or self._timeout_s
        try:
            async with asyncio.timeout(timeout_s):
                while (info := self._known_info()) is None:
                    await self._news.wait()
        except TimeoutError:
            raise self._unreachable(timeout_s) from None
        return info

    def _known_info(self) -> Info | None:
        """None while there is no connection. It never waits."""
        return cast("Info | None", self._retained.get("info"))

    async def states(self) -> AsyncIterator[Snapshot]:
        """The present state, then each change. While `online` is false there is no state to give,
        and `connected` says whether it is the daemon that is gone, or the broker."""
        queue: asyncio.Queue[Snapshot] = asyncio.Queue(_MOST_UNREAD_STATES)
        if self._follower is not None:
            self._follower.pass_states()
        self._listeners.append(queue)
        try:
            last = self._snapshot()
            yield last
            while True:
                if (state := await queue.get()) != last:
                    yield (last := state)
        finally:
            self._listeners.remove(queue)

    @staticmethod
    def _function(method: Method[..., Any]) -> Callable[..., Any]:
        async def request(self: "AsyncClient", *arguments: Any, **keywords: Any) -> Any:
            return await self._request(method.model, method.body(*arguments, **keywords))

        return request

    async def _request(
        self,
        model: type[Request[Reply]],
        body: Body,
        timeout_s: float | None = None,
        age_s: float = 0.0,
    ) -> Reply:
        """`age_s` is how long ago a user asked for it."""
        # The daemon answers a timed request when it is due, and refuses one that is further off.
        ahead_s = (body.get("at") or 0) - time.time()
        timeout_s = (timeout_s or self._timeout_s) + (ahead_s if 0 < ahead_s <= 3600 else 0)
        wait = self._insist if model.effect is Effect.SAFE else self._await_answer
        try:
            with self._exchanges.opened(model, body, timeout_s, age_s) as exchange:
                async with asyncio.timeout(timeout_s) as limit:
                    exchange.on_progress = partial(_put_off, limit, timeout_s)
                    await wait(exchange)
        except TimeoutError:
            raise self._unreachable(timeout_s) from None
        reply = self._outcome(exchange.answer.result())
        check_hold(reply, is_asked=model.effect is Effect.SAFE and bool(body.get("hold")))
        return cast("Reply", reply)

    async def _await_answer(self, exchange: Exchange) -> None:
        await self._refuse_unknown_id(exchange)
        while exchange.message is None and not exchange.answer.done():
            await asyncio.wait([exchange.answer], timeout=_RESEND_S)
        if self._said_offline():
            await asyncio.wait([exchange.answer], timeout=_OFFLINE_GRACE_S)
            # It may just have come back, and be busy with this very request.
            if not exchange.answer.done() and self._said_offline():
                raise self._unreachable(_OFFLINE_GRACE_S)
        await exchange.answer

    async def _refuse_unknown_id(self, exchange: Exchange) -> None:
        def is_unheard() -> bool:
            return "status" not in self._retained and not exchange.answer.done()

        def is_unknown() -> bool:
            return self._exchanges.link is not None and is_unheard()

        deadline = time.monotonic() + _OFFLINE_GRACE_S
        while is_unheard() and time.monotonic() < deadline:
            await asyncio.wait([exchange.answer], timeout=_RESEND_S)
        if is_unknown():
            with contextlib.suppress(BrokerError):
                cause = await asyncio.to_thread(why_unknown, self._topics.id, self._broker)
                if cause and is_unknown():
                    raise OfflineError(cause)

    async def _insist(self, safe: Exchange) -> None:
        """Each new connection gets twice the time, since the network may only be slow."""
        link, since, patience_s = self._exchanges.link, time.monotonic(), _SILENT_S
        while not (await asyncio.wait([safe.answer], timeout=_RESEND_S))[0]:
            now = time.monotonic()
            if link is not self._exchanges.link:
                link, since = self._exchanges.link, now
            if link is not None and now - max(since, link.acknowledged_at) > patience_s:
                link.abort("it does not answer")
                patience_s *= 2
            else:
                self._exchanges.repeat(safe)

    def _outcome(self, reply: Body) -> Body:
        if reply.pop("ok"):
            return reply
        code, message = reply["error"]["code"], reply["error"]["message"]
        if code == "starting":
            raise OfflineError(f"The daemon for {self._topics.id} is still starting.")
        if code == BrokerError.code:
            raise RefusedConnectionError(message, has_reason=True)
        raise RefusedError(code, message)

    def _send_if_connected(self, message: Message) -> None:
        if (link := self._exchanges.link) is not None:
            link.send(message)

    def _said_offline(self) -> bool:
        return self._retained.get("status", {}).get("online") is False

    def _unreachable(self, waited_s: float) -> Exception:
        if self._exchanges.link is None:
            return BrokerError(f"No connection to the broker at {self._broker}.")
        return OfflineError(
            f"No daemon for {self._topics.id} answered at {self._broker} within {waited_s:g} s. "
            "Is it running, and may this user send requests?"
        )

    def _use(self, link: Connection | None) -> None:
        self._exchanges.use(link)
        if link is None:
            self._retained.clear()
        self._announce()

    def _receive(self, message: Message) -> None:
        name, body = message.topic[len(self._topics[""]) :], message.body()
        if name.startswith("response/"):
            return self._exchanges.receive(body)
        if name == "reading/ask":
            return (
                self._readings.ask(body.get("id"))
                if self._readings and not message.retain
                else None
            )
        if name == "state" and isinstance(run := body.get("run"), dict):
            self._exchanges.note_progress(run)
        if name == "status":
            # Another daemon may serve by now.
            self._exchanges.clock.forget()
        self._retained[name] = body
        return self._announce()

    def _snapshot(self) -> Snapshot:
        connected, retained = self._exchanges.link is not None, self._retained
        online = (
            connected and bool(retained.get("status", {}).get("online")) and "state" in retained
        )
        state = retained["state"] if online else {}
        return cast("Snapshot", {"connected": connected, "online": online} | state)

    def _announce(self) -> None:
        for queue in self._listeners:
            if queue.full():
                queue.get_nowait()
            queue.put_nowait(self._snapshot())
        self._news.set()
        self._news = asyncio.Event()


def _put_off(limit: asyncio.Timeout, timeout_s: float) -> None:
    """A run is waited for as long as its progress comes."""
    if not limit.expired():
        limit.reschedule(asyncio.get_running_loop().time() + timeout_s)
