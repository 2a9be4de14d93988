"""The asyncio client of one array."""

import asyncio
import contextlib
import operator
import os
import secrets
import ssl
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self

from beamctl.client.follower import Follower
from beamctl.errors import BrokerError, InputError, OfflineError, RefusedError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Connection
from beamctl.protocol.message import Message
from beamctl.protocol.replies import OVERTAKEN, reply_body
from beamctl.protocol.topics import SWITCHES, Topics, check_id
from beamctl.station.broker import address_of

Body = dict[str, Any]
TIMEOUT_S = 15.0
# Several times within the second that an operator will wait before pressing again.
_RESEND_S = 0.3
# How long to wait for a daemon that has said that it is offline.
_OFFLINE_GRACE_S = 1.5
_MOST_UNREAD_STATES = 1024


class AsyncClient:
    """Use it in `async with`. It reconnects by itself, and returns the daemon's JSON as dicts.

    A request raises `RefusedError` when the daemon says no, `OfflineError` when no daemon
    answers within `timeout_s`, and `BrokerError` when the broker is gone.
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
        self._link: Connection | None = None
        self._waiting: dict[str, asyncio.Future[Body]] = {}
        self._unsent: set[asyncio.Future[Body]] = set()
        self._id_prefix, self._requests = secrets.token_hex(8), count()
        self._safes = 0
        self._retained: dict[str, Body] = {}
        self._listeners: list[asyncio.Queue[Body]] = []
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
            self._broker, self._topics, self._id_prefix, self._receive, self._use
        )
        try:
            await self._follower.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._follower.stop()
        self._use(None)

    async def select(self, beam: str, *, at: float | None = None) -> Body:
        """Switches to a beam of the codebook, now or at a time in Unix seconds, and returns once
        the boards hold its codes."""
        return await self._request("select", {"beam": beam, "at": at})

    async def steer(
        self, azimuth_deg: float, elevation_deg: float | None = None, *, like: str | None = None
    ) -> Body:
        """Moves a beam's mask to a direction. The reply has the achieved `figures`."""
        aim = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "like": like}
        return await self._request("steer", aim)

    async def sequence(
        self,
        steps: Iterable[tuple[str, float]],
        *,
        repeat: bool | int = False,
        at: float | None = None,
    ) -> Body:
        """Runs beams, each with its dwell in seconds, and returns once the first is applied.
        `repeat` is True for no end, or a number of passes."""
        steps = list(steps)
        body: Body = {"steps": [{"beam": beam, "dwell_s": dwell_s} for beam, dwell_s in steps]}
        if len({dwell_s for _, dwell_s in steps}) == 1:
            # The short form fits more steps into a request's 4 KiB.
            body = {"steps": [beam for beam, _ in steps], "dwell_s": steps[0][1]}
        return await self._request("sequence", body | {"repeat": repeat, "at": at})

    async def stop_sequence(self) -> Body:
        """Ends a sequence on its present beam. `stopped` says whether one was running."""
        return await self._request("stop_sequence", {})

    async def codes(
        self,
        attenuator_codes: Iterable[int] | None = None,
        phase_codes: Iterable[int] | None = None,
        *,
        element: int | None = None,
        at: float | None = None,
    ) -> Body:
        """Applies codes as they are, in element order. Or it turns on one `element` alone, which
        is counted from 1."""
        lists = {"attenuator_codes": attenuator_codes, "phase_codes": phase_codes}
        body: Body = {key: [*map(_plain, got)] for key, got in lists.items() if got is not None}
        return await self._request("codes", body | {"element": _plain(element), "at": at})

    async def history(self, limit: int | None = None) -> Body:
        """The latest `events`, oldest first, and the `counters` since the daemon started."""
        return await self._request("history", {"limit": limit})

    async def pattern(self, *, map: bool = False) -> Body:
        """The pattern that the daemon's model gives for the applied codes, with its mask. With
        `map`, a two-dimensional field of view comes as a whole too."""
        return await self._request("pattern", {"map": map or None})

    async def safe(self) -> Body:
        """Makes the array safe, ahead of all waiting requests. It is sent again and again, until
        it is answered or `timeout_s` is over."""
        self._safes += 1
        try:
            with self._exchange("safe", {}) as (message, answer):
                self._cancel_unsent_switches()
                async with asyncio.timeout(self._timeout_s):
                    while not answer.done():
                        link = await self._connected()
                        link.withdraw(lambda unsent: unsent is message)
                        link.send(message, first=True)
                        await asyncio.wait([answer], timeout=_RESEND_S)
        except TimeoutError:
            raise self._unreachable(self._timeout_s) from None
        finally:
            self._safes -= 1
            self._announce()
        return self._outcome(answer.result())

    async def status(self) -> Body:
        """The state, from the live daemon."""
        return await self._request("status", {})

    async def reload(self, *, timeout_s: float = 600.0) -> Body:
        """Has the daemon read its profile again, and waits for the new codebook."""
        return await self._request("reload", {}, timeout_s)

    async def info(self, *, timeout_s: float | None = None) -> Body:
        """The daemon's version, its profile's fingerprint and warnings, and its beams with their
        figures."""
        timeout_s = timeout_s or self._timeout_s
        try:
            async with asyncio.timeout(timeout_s):
                while "info" not in self._retained:
                    await self._news.wait()
        except TimeoutError:
            raise self._unreachable(timeout_s) from None
        return self._retained["info"]

    async def states(self) -> AsyncIterator[Body]:
        """The present state, then each change. While `online` is false there is no state to give,
        and `connected` says whether it is the daemon that is gone, or the broker."""
        queue: asyncio.Queue[Body] = asyncio.Queue(_MOST_UNREAD_STATES)
        self._listeners.append(queue)
        try:
            last = self._snapshot()
            yield last
            while True:
                if (state := await queue.get()) != last:
                    yield (last := state)
        finally:
            self._listeners.remove(queue)

    async def _request(self, verb: str, body: Body, timeout_s: float | None = None) -> Body:
        body = {key: value for key, value in body.items() if value is not None}
        # The daemon answers a timed request when it is due, and refuses one that is further off.
        ahead_s = body.get("at", 0) - time.time()
        timeout_s = (timeout_s or self._timeout_s) + (ahead_s if 0 < ahead_s <= 3600 else 0)
        try:
            with self._exchange(verb, body) as (message, answer):
                async with asyncio.timeout(timeout_s):
                    await self._send(message, answer, switches=verb in SWITCHES)
                    if self._said_offline():
                        await asyncio.wait([answer], timeout=_OFFLINE_GRACE_S)
                        # It may just have come back, and be busy with this very request.
                        if not answer.done() and self._said_offline():
                            raise self._unreachable(_OFFLINE_GRACE_S)
                    return self._outcome(await answer)
        except TimeoutError:
            raise self._unreachable(timeout_s) from None

    @contextlib.contextmanager
    def _exchange(self, verb: str, body: Body) -> Iterator[tuple[Message, "asyncio.Future[Body]"]]:
        request_id = f"{self._id_prefix}{next(self._requests):x}"
        message = Message.of(self._topics.request(verb), body | {"id": request_id})
        self._waiting[request_id] = answer = asyncio.get_running_loop().create_future()
        try:
            yield message, answer
        finally:
            del self._waiting[request_id]
            self._unsent.discard(answer)
            # Nobody expects it any more, so it must not be carried out later.
            if self._link is not None and not (answer.done() and not answer.cancelled()):
                self._link.withdraw(lambda unsent: unsent is message)

    async def _send(
        self, message: Message, answer: "asyncio.Future[Body]", *, switches: bool
    ) -> None:
        """A switch waits for this client's `safe`, whose next copy would undo it."""
        if switches:
            self._unsent.add(answer)
        while not answer.done() and (self._link is None or (switches and self._safes)):
            await self._news.wait()
        self._unsent.discard(answer)
        if not answer.done() and self._link is not None:
            if message.size > self._link.limits.packet_bytes:
                raise RefusedError("too_large", "the request is larger than the broker takes")
            self._link.send(message)

    def _cancel_unsent_switches(self) -> None:
        """They were asked for before `safe`, and would arrive after it."""
        topics, answers = {self._topics.request(verb) for verb in SWITCHES}, [*self._unsent]
        for message in self._link.withdraw(lambda m: m.topic in topics) if self._link else ():
            answers.append(self._waiting[message.body()["id"]])
        for answer in answers:
            if not answer.done():
                answer.set_result(reply_body(OVERTAKEN))
        self._announce()

    async def _connected(self) -> Connection:
        while self._link is None:
            await self._news.wait()
        return self._link

    def _outcome(self, reply: Body) -> Body:
        if reply.pop("ok"):
            del reply["id"]
            return reply
        code, message = reply["error"]["code"], reply["error"]["message"]
        if code == "starting":
            raise OfflineError(f"The daemon for {self._topics.id} is still starting.")
        raise RefusedError(code, message)

    def _said_offline(self) -> bool:
        return self._retained.get("status", {}).get("online") is False

    def _unreachable(self, waited_s: float) -> Exception:
        if self._link is None:
            return BrokerError(f"No connection to the broker at {self._broker}.")
        return OfflineError(
            f"No daemon for {self._topics.id} answered at {self._broker} within {waited_s:g} s. "
            "Is it running, and may this user send requests?"
        )

    def _use(self, link: Connection | None) -> None:
        self._link = link
        if link is None:
            self._retained.clear()
        self._announce()

    def _receive(self, message: Message) -> None:
        name, body = message.topic[len(self._topics[""]) :], message.body()
        if not name.startswith("response/"):
            self._retained[name] = body
            self._announce()
        elif (
            (answer := self._waiting.get(str(body.get("id"))))
            and "ok" in body
            and not answer.done()
        ):
            answer.set_result(body)

    def _snapshot(self) -> Body:
        connected = self._link is not None
        if (
            connected
            and self._retained.get("status", {}).get("online")
            and "state" in self._retained
        ):
            return {"connected": True, "online": True} | self._retained["state"]
        return {"connected": connected, "online": False}

    def _announce(self) -> None:
        for queue in self._listeners:
            if queue.full():
                queue.get_nowait()
            queue.put_nowait(self._snapshot())
        self._news.set()
        self._news = asyncio.Event()


def _plain(number: Any) -> Any:
    """NumPy's integers become Python's. Anything else is left for the daemon to refuse."""
    is_whole = hasattr(number, "__index__") and not isinstance(number, bool)
    return operator.index(number) if is_whole else number
