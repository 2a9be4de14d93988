"""Answering a daemon's questions for readings, with a function of the user's."""

import asyncio
import inspect
import logging
import math
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from beamctl.protocol.message import Message
from beamctl.protocol.topics import Topics

log = logging.getLogger(__name__)
ReadLevel = Callable[[], float | Awaitable[float]]


class ReadingServer:
    """A plain function runs on a thread of its own, so a slow receiver never holds up safe. Only
    the latest question is answered, since the daemon has given up on any before it."""

    def __init__(self, topics: Topics, read: ReadLevel, send: Callable[[Message], None]) -> None:
        self._topic, self._read, self._send = topics["reading/answer"], read, send
        self._thread = ThreadPoolExecutor(1, "beamctl readings")
        self._latest: object = None
        self._asked = asyncio.Event()
        self._task = asyncio.create_task(self._serve())

    def ask(self, id: object) -> None:
        self._latest = id
        self._asked.set()

    async def close(self) -> None:
        self._task.cancel()
        self._thread.shutdown(wait=False)
        await asyncio.wait([self._task])

    async def _serve(self) -> None:
        while await self._asked.wait():
            self._asked.clear()
            body: dict[str, object] = {"id": self._latest}
            try:
                body["level_db"] = await self._level_db()
            except Exception as error:
                log.warning("the function that reads the level has failed", exc_info=error)
                body["error"] = f"{type(error).__name__}: {error}"
            self._send(Message.of(self._topic, body))

    async def _level_db(self) -> float:
        level = await asyncio.get_running_loop().run_in_executor(self._thread, self._read)
        level_db = float(await level if inspect.isawaitable(level) else level)
        if not math.isfinite(level_db):
            raise ValueError(f"the level is {level_db}")
        return level_db
