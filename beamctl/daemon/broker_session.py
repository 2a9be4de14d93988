"""The daemon's side of the broker: staying connected, and what it keeps retained."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from beamctl.client.discovery import Survey
from beamctl.control import events
from beamctl.control.beams import ServedBeams
from beamctl.daemon.echo import LOOK_S, Echo
from beamctl.daemon.history import History
from beamctl.daemon.outbox import Outbox
from beamctl.daemon.request_handler import RequestHandler
from beamctl.daemon.shortening import without_figures, without_lists
from beamctl.errors import BrokerError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import (
    KEEPALIVE_S,
    Callbacks,
    Connection,
    Limits,
    RefusedConnectionError,
)
from beamctl.protocol.dialer import Dialer
from beamctl.protocol.message import Message, encoded
from beamctl.protocol.requests import MODELS
from beamctl.protocol.topics import Topics
from beamctl.runtime.runner import Runner
from beamctl.station.schema import StationFile
from beamctl.threads import supervised

log = logging.getLogger(__name__)
# No safe is heard during a pause, so even the longest is short.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 1.0
_STEADY_S = 10.0
_FAREWELL_S = 2.0
# A silent loss is noticed up to one keepalive late. That is this share of safe_after_offline_s.
_KEEPALIVE_SHARE = 0.25


class BrokerSession:
    """`found_twin` is called if another daemon for this id has been online for longer."""

    def __init__(
        self,
        file: StationFile,
        broker: Broker,
        runner: Runner,
        history: History,
        found_twin: Callable[[], None],
    ) -> None:
        self.tried = threading.Event()
        """Set after the first attempt to connect, whatever came of it."""
        self._dialer, self._runner, self._found_twin = Dialer(broker), runner, found_twin
        self._topics, self._table = Topics(file.id), file.mqtt
        self._discovery = file.mqtt.home_assistant_prefix if file.mqtt.home_assistant else None
        keepalive_s = _KEEPALIVE_SHARE * (file.safe_after_offline_s or float("inf"))
        self._limits = Limits(keepalive_s=int(max(min(keepalive_s, KEEPALIVE_S), 1)))
        self._wake, self._closed = threading.Event(), threading.Event()
        self._outbox = Outbox(self._dialer, self._topics["trial"], self._wake)
        self._history = history
        self._handler = RequestHandler(
            runner, self._topics, self._outbox.send, self._online_s, history
        )
        self.echo = Echo(
            self._topics.request("ping"), lambda at: runner.dispatch(events.CaughtUp(at))
        )
        self._lock = threading.Lock()
        self._retained: dict[str, Message | None] = dict.fromkeys(("info", "config", "state"))
        self._retained["status"] = self._status(online=False, starting=True)
        self._link: Connection | None = None
        self._requests: list[str] = []
        self._is_online, self._complaint = False, ""
        self._first_online: float | None = None

    @property
    def is_connected(self) -> bool:
        return self._link is not None

    def start(self) -> None:
        supervised("session", self._stay_connected, self._runner.fail).start()

    def publish_state(self, state: dict[str, Any]) -> None:
        message = Message(self._topics["state"], encoded(state), True, shorten=without_lists)
        self._retain("state", message)

    def publish_info(self, beams: ServedBeams) -> None:
        message = Message(self._topics["info"], beams.info, True, shorten=without_figures)
        self._retain("info", message)
        if beams.discovery is not None:
            self._retain("config", beams.discovery)

    def go_online(self) -> None:
        self._retain("status", self._status(online=True))
        with self._lock:
            self._is_online = True
            self._note_online()

    def go_offline(self) -> None:
        """Returns once no further request can arrive. Replies can still be sent."""
        self._closed.set()
        self._retain("status", self._status(online=False))
        self._outbox.flush(_FAREWELL_S)
        if (link := self._link) is not None and link.flush(0):
            with contextlib.suppress(BrokerError):
                link.unsubscribe(*self._requests)

    def close(self) -> None:
        # A clean disconnection sends no will, also when an exception caused it.
        if not self._closed.is_set():
            self.go_offline()
        self._outbox.flush(_FAREWELL_S)
        if (link := self._link) is not None:
            link.close()

    def _stay_connected(self) -> None:
        pause, short_lived = _FIRST_PAUSE_S, 0
        while not self._closed.is_set():
            connected_at = None
            try:
                if (limits := self._look_for_twin()) is None:
                    return self._found_twin()
                self._runner.dispatch(events.BoardsReleased())
                with self._connect(limits) as link:
                    connected_at = time.monotonic()
                    self._serve(link)
            except BrokerError as error:
                if str(error) != self._complaint and not self._closed.is_set():
                    self._complaint = str(error)
                    log.warning("%s The beam stays as it is; trying again.", error)
                    self._history.note("notice", str(error))
            if connected_at and (self.echo.deaf_s or time.monotonic() - connected_at > _STEADY_S):
                pause, short_lived = _FIRST_PAUSE_S, 0
            elif connected_at is not None and (short_lived := short_lived + 1) % 3 == 0:
                text = "the broker keeps dropping this daemon. Does another one use the id %s?"
                log.error(text, self._topics.id)
            self._runner.dispatch(events.BoardsReleased())
            self.tried.set()
            self._closed.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_S)
        return None

    def _look_for_twin(self) -> Limits | None:
        """Before each connection, which would throw a twin off the broker. Safe is heard
        meanwhile. Returns the broker's limits, or None if this daemon has to give way."""
        survey, own_s = Survey(self._handler.receive), self._online_s()
        try:
            with self._dialer.dial(Callbacks(survey.receive), limits=self._limits) as link:
                self._subscribe(link, self._topics.request("safe"))
                twin_s = survey.online_s(link, self._topics.id)
                return link.limits if twin_s is None or twin_s < own_s else None
        except RefusedConnectionError as error:
            # A broker may admit only the fixed client id. One that closes unasked is not there.
            if not error.has_reason:
                raise
            return self._limits

    def _connect(self, limits: Limits) -> Connection:
        # With a fixed id the broker sends a dead session's will before the new `online`.
        identifier, will = f"beamctl-{self._topics.id}", self._status(online=False)

        callbacks = Callbacks(
            self._receive,
            self._wake.set,
            self._outbox.note_rejected,
            lambda: self._runner.dispatch(events.FellBehind()),
        )
        dial = partial(self._dialer.dial, callbacks, identifier=identifier, will=will)
        unretained = replace(limits, retain=False)
        for has_doubt in (True, False):
            try:
                return dial(limits=limits)
            except RefusedConnectionError as error:
                if error.has_reason or not limits.retain:
                    raise
            # On MQTT 3.1.1, this is how a broker says that it retains nothing. A proxy's hiccup
            # looks the same, so the retained will gets a second try once the broker is there.
            if has_doubt:
                dial(limits=unretained).close()
        return dial(limits=unretained)

    def _serve(self, link: Connection) -> None:
        verbs = ["#"] if link.limits.wildcards else MODELS
        self._requests = [self._topics.request(verb) for verb in verbs]
        self._subscribe(link, *self._requests)
        if self._discovery:
            with contextlib.suppress(BrokerError):
                link.subscribe(f"{self._discovery}/status")
        echo, began = self.echo, time.monotonic()
        must_prove = echo.is_proven
        echo.attach(link)
        try:
            while must_prove and link.cause is None and not echo.has_heard.wait(LOOK_S):
                echo.look()
            if link.cause is None:
                self._serve_heard(link)
        finally:
            # The broker then sends the will, also if an error of this thread's own ends it.
            link.abort("this daemon has failed")
            echo.detach(was_steady=time.monotonic() - began > _STEADY_S + echo.deaf_s)
        raise BrokerError(f"Lost the broker at {self._dialer.broker}: {link.cause}.")

    def _serve_heard(self, link: Connection) -> None:
        self._runner.dispatch(events.BrokerConnected())
        try:
            with self._lock:
                self._outbox.attach(link)
                # A restarted broker may have forgotten all that was retained.
                for message in filter(None, self._retained.values()):
                    self._outbox.send(message)
            self._outbox.drain(one_by_one=True)
            with self._lock:
                self._link, self._complaint = link, ""
                self._note_online()
            self.tried.set()
            look_at = time.monotonic() + LOOK_S
            while link.cause is None:
                self._wake.wait(look_at - time.monotonic())
                self._wake.clear()
                self._outbox.drain()
                if time.monotonic() >= look_at:
                    look_at = time.monotonic() + LOOK_S
                    if not self._closed.is_set():
                        self.echo.look()
        finally:
            self._link = None
            self._outbox.detach()
            silent_s = self.echo.deaf_s or link.limits.keepalive_s * link.timed_out
            self._runner.dispatch(events.BrokerLost(silent_s))

    def _subscribe(self, link: Connection, *topics: str) -> None:
        link.subscribe(*topics, keep_retain_flag=self._table.refuse_retain_flag)

    def _receive(self, message: Message) -> None:
        if message.topic != f"{self._discovery}/status":
            if not self.echo.takes(message):
                self._handler.receive(message)
        elif message.payload == b"online":
            with self._lock:
                for retained in filter(None, map(self._retained.get, ("info", "config"))):
                    self._outbox.send(retained)

    def _retain(self, name: str, message: Message) -> None:
        with self._lock:
            self._retained[name] = message
            self._outbox.send(message)

    def _note_online(self) -> None:
        if self._is_online and self._link is not None and self._link.cause is None:
            self._first_online = self._first_online or time.monotonic()
            log.info("online at %s, under %s", self._dialer.broker, self._topics[""])
            self._history.note("notice", f"online at {self._dialer.broker}")

    def _online_s(self) -> float:
        return time.monotonic() - self._first_online if self._first_online else 0.0

    def _status(self, **body: bool) -> Message:
        return Message.of(self._topics["status"], body, retain=True)
