"""The blocking client of one array."""

import asyncio
import contextlib
import os
import ssl
import threading
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from beamctl.client.asynchronous import RELOAD_TIMEOUT_S, TIMEOUT_S, AsyncClient
from beamctl.client.methods import Method, RequestMethods
from beamctl.protocol.bodies import Info, Reloaded, Snapshot
from beamctl.protocol.broker import Broker
from beamctl.station.broker import address_of

Result = TypeVar("Result")
_LOOK_S = 0.25


class Client(RequestMethods):
    """A client of one array, whose methods return when the daemon has answered.

    Use it in `with`. It works in a notebook too, and reconnects by itself. `id` is the station's,
    and `host` and `port` are the broker's. `tls` is an `ssl.SSLContext`.

    A method's arguments are the keys of its MQTT request, and it returns the reply as a typed
    dict. `at` and `deadline` are in Unix seconds.

    A request raises `RefusedError` when the daemon says no, `OfflineError` when no daemon
    answers within `timeout_s`, and `BrokerError` when the broker is gone. Only `safe` is sent
    again when it is lost, and it cancels this client's earlier switches.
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
        self._client = AsyncClient(
            id,
            host,
            port,
            username=username,
            password=password,
            tls=tls,
            protocol=protocol,
            timeout_s=timeout_s,
        )
        self._loop: asyncio.AbstractEventLoop | None = None

    @classmethod
    def from_station(cls, path: str | os.PathLike[str], *, timeout_s: float = TIMEOUT_S) -> Self:
        """A client with the id, broker and login of a station file. Each connection reads the
        password and certificates afresh."""
        return cls._at(*address_of(Path(path)), timeout_s)

    @classmethod
    def _at(cls, id: str, broker: Broker, timeout_s: float = TIMEOUT_S) -> Self:
        client = cls(id)
        client._client = AsyncClient._at(id, broker, timeout_s)
        return client

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._wait(self._client.__aenter__())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if (loop := self._loop) is not None:
            self._wait(self._client.__aexit__())
            self._wait(loop.shutdown_asyncgens())
            loop.call_soon_threadsafe(loop.stop)
            self._thread.join()
            loop.close()
            self._loop = None

    def reload(self, *, timeout_s: float = RELOAD_TIMEOUT_S) -> Reloaded:
        """Has the daemon read its profile again, and waits for the new codebook."""
        return self._wait(self._client.reload(timeout_s=timeout_s))

    def provide_readings(self, read_level_db: Callable[[], float]) -> None:
        """Makes this program the receiver of a station whose instrument is "mqtt". It returns at
        once. Until the client is closed, another thread calls the function for each reading."""
        self._wait(self._client.provide_readings(read_level_db))

    def info(self, *, timeout_s: float | None = None) -> Info:
        """The daemon's version, its profile's fingerprint and warnings, and its beams with their
        figures."""
        return self._wait(self._client.info(timeout_s=timeout_s))

    def states(self) -> Iterator[Snapshot]:
        """The present state, then each change. `connected` says whether the broker is there, and
        `online` whether the daemon is. While either is false, there are no other keys."""
        stream = self._client.states()

        async def following() -> Snapshot:
            return await anext(stream)

        while True:
            yield self._wait(following())

    @staticmethod
    def _function(method: Method[..., Any]) -> Callable[..., Any]:
        def request(self: "Client", *arguments: Any, **keywords: Any) -> Any:
            body = method.body(*arguments, **keywords)
            return self._wait(self._client._request(method.model, body))

        return request

    def _wait(self, call: Coroutine[Any, Any, Result]) -> Result:
        if self._loop is None:
            call.close()
            raise RuntimeError("Use the client inside a `with` block.")
        future = asyncio.run_coroutine_threadsafe(call, self._loop)
        try:
            # On Windows, Ctrl-C does not end a wait.
            while not future.done():
                with contextlib.suppress(TimeoutError):
                    future.exception(_LOOK_S)
            return future.result()
        finally:
            future.cancel()
