"""The daemon's side of the broker: staying connected, and publishing in order."""

import asyncio
import contextlib
import logging
import time
from collections import deque

from beamctl.control.controller import Controller
from beamctl.daemon.home_assistant import discovery
from beamctl.daemon.request_handler import RequestHandler
from beamctl.errors import BrokerError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import MOST_UNACKNOWLEDGED, Connection, Message, connect
from beamctl.protocol.topics import Topics

log = logging.getLogger(__name__)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 3.0
_STEADY_S = 10.0
_FAREWELL_S = 2.0


class BrokerSession:
    def __init__(self, controller: Controller, broker: Broker) -> None:
        self._controller, self._broker = controller, broker
        file = controller.served.station.file
        self._topics = Topics(file.id)
        self._discovery = file.mqtt.home_assistant_prefix if file.mqtt.home_assistant else None
        self._handler = RequestHandler(controller, self._topics, self._send)
        self._connection: Connection | None = None
        self._unsent: deque[Message] = deque(maxlen=2 * MOST_UNACKNOWLEDGED)
        self._stop = asyncio.Event()
        self.tried = asyncio.Event()
        """Set after the first attempt to connect, whatever came of it."""
        controller.supervisor.changed = self._send_state
        controller.info_changed = self._send_info

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        pause, complaint, short_lived = _FIRST_PAUSE_S, None, 0
        while not self._stop.is_set():
            connected_at = None
            try:
                # With a fixed id the broker sends a dead session's will before the new `online`.
                identifier = f"beamctl-{self._topics.id}"
                async with connect(
                    self._broker, self._receive, identifier, self._status(False)
                ) as link:
                    connected_at, complaint = time.monotonic(), None
                    await self._serve(link)
            except BrokerError as error:
                if str(error) != complaint:
                    log.warning(
                        "%s The beam stays as it is; trying again.", complaint := str(error)
                    )
            if connected_at is not None and time.monotonic() - connected_at > _STEADY_S:
                pause, short_lived = _FIRST_PAUSE_S, 0
            elif connected_at is not None and (short_lived := short_lived + 1) % 3 == 0:
                log.error(
                    "the broker keeps dropping this daemon. Does another one use the id %s?",
                    self._topics.id,
                )
            self.tried.set()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), pause)
            pause = min(2 * pause, _LONGEST_PAUSE_S)

    async def _serve(self, link: Connection) -> None:
        lost = asyncio.ensure_future(link.until_lost())
        stopped = asyncio.ensure_future(self._stop.wait())
        self._connection = link
        try:
            births = [f"{self._discovery}/status"] if self._discovery else []
            await link.subscribe(self._topics.request("#"), *births)
            # A restarted broker may have forgotten all that was retained.
            self._send_info()
            self._send_state()
            self._send(self._status(True))
            while self._unsent:
                self._send(self._unsent.popleft())
            log.info("online at %s, under %s", self._broker, self._topics[""])
            self.tried.set()
            await asyncio.wait([lost, stopped], return_when=asyncio.FIRST_COMPLETED)
            if lost.done():
                raise BrokerError(f"Lost the broker at {self._broker}.")
        finally:
            # A clean disconnection sends no will, also when an exception caused it.
            if not lost.done():
                self._send(self._status(False))
                await link.flush(_FAREWELL_S)
            self._connection = None
            for task in (lost, stopped):
                if not task.cancel() and not task.cancelled():
                    task.exception()
            for message in link.unacknowledged():
                self._send(message)

    def _receive(self, message: Message) -> None:
        if message.topic != f"{self._discovery}/status":
            self._handler.receive(message)
        elif message.payload == b"online":
            self._send_info()

    def _status(self, online: bool) -> Message:
        return Message.of(self._topics["status"], {"online": online}, retain=True)

    def _send_state(self) -> None:
        self._send(
            Message.of(self._topics["state"], self._controller.supervisor.state, retain=True)
        )

    def _send_info(self) -> None:
        info = self._controller.served.info()
        self._send(Message.of(self._topics["info"], info, retain=True))
        if self._discovery:
            self._send(discovery(self._discovery, self._topics, info))

    def _send(self, message: Message) -> None:
        """Never waits. Replies outlast a lost connection; what is retained is sent afresh."""
        if self._connection is not None:
            self._connection.send(message)
            if not message.retain:
                self._connection.push()
        elif not message.retain:
            self._unsent.append(message)
