"""The panel's view of one array, kept fresh whether or not the broker is there."""

import asyncio
import contextlib
import json
import time
from collections import OrderedDict
from typing import Any

from beamctl.client.asynchronous import AsyncClient
from beamctl.client.methods import Body
from beamctl.errors import BeamctlError, BrokerError, RefusedError
from beamctl.protocol.broker import Broker
from beamctl.protocol.message import encoded
from beamctl.protocol.replies import pattern_subject

_RETRY_S = 1.0
_ASK_EVERY_S, _ANSWER_S = 4.0, 2.0
_MOST_PATTERNS = 64


class ArrayMonitor:
    def __init__(self, id: str, broker: Broker) -> None:
        self._id, self._broker = id, broker
        self.client = AsyncClient._at(id, broker)
        self._state: Body = {"connected": False, "online": False}
        self._fingerprint: str | None = None
        self._problem: str | None = None
        self._answers, self._watched_at = True, -_ASK_EVERY_S
        self._patterns: OrderedDict[str, bytes] = OrderedDict()
        self._predicting = asyncio.Lock()

    async def run(self) -> None:
        while True:
            try:
                async with self.client:
                    self._problem = None
                    await asyncio.gather(self._follow(), self._keep_asking())
            except BrokerError as error:
                self._problem = str(error)
                await asyncio.sleep(_RETRY_S)

    async def state(self) -> Body:
        self._watched_at = time.monotonic()
        about = {"id": self._id, "broker": str(self._broker), "problem": self._problem}
        # The connection may just have been lost, and the info with it. Then nothing must wait.
        info = self.client._known_info()
        if not (info and self._state["online"] and self._answers):
            return about | {"connected": self._state["connected"], "online": False}
        self._fingerprint = info["fingerprint"]
        kept = [name for name, beam in info["beams"].items() if beam["kind"] == "kept"]
        return about | self._state | {"fingerprint": self._fingerprint, "kept": kept}

    def ready_client(self) -> AsyncClient:
        """A click must not wait for the broker, and then switch when nobody expects it."""
        if not self._state["connected"]:
            raise BrokerError(f"No connection to the broker at {self._broker}.")
        return self.client

    async def pattern(self) -> bytes:
        """As JSON. It is remembered, so that a repeating sequence and further pages cost the daemon
        nothing."""
        async with self._predicting:
            found = self._patterns.get(_key(self._state | {"fingerprint": self._fingerprint}))
            if found is None:
                body = await self._predicted()
                found = self._patterns[_key(body)] = encoded(body)
                if len(self._patterns) > _MOST_PATTERNS:
                    self._patterns.popitem(last=False)
            return found

    async def _predicted(self) -> Body:
        try:
            return dict(await self.ready_client().pattern(map=True))
        except RefusedError as error:
            # Release 0.1.0 of the daemon knows no map.
            if error.code != "malformed":
                raise
        return dict(await self.ready_client().pattern())

    async def _follow(self) -> None:
        async for state in self.client.states():
            self._state, self._answers = dict(state), True

    async def _keep_asking(self) -> None:
        """A daemon that hangs or loses power stays `online` until the broker gives up on it."""
        while True:
            await asyncio.sleep(_ASK_EVERY_S if self._answers else _RETRY_S)
            if self._state["online"] and time.monotonic() - self._watched_at < _ASK_EVERY_S:
                answers = False
                with contextlib.suppress(TimeoutError, BeamctlError):
                    answers = bool(await asyncio.wait_for(self.client.status(), _ANSWER_S))
                self._answers = answers


def _key(subject: dict[str, Any]) -> str:
    return json.dumps(pattern_subject(subject))
