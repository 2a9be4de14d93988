"""Connecting to a broker again and again, whatever has become of its name or the login's files."""

import logging
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Generic, TypeVar

from beamctl.errors import BeamctlError, BrokerError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Callbacks, Connection, Limits, RefusedConnectionError
from beamctl.protocol.message import Message

log = logging.getLogger(__name__)
Value = TypeVar("Value")
# How long a disk or a name server may take, with an earlier answer to fall back on and without.
_PATIENCE_S, _FIRST_PATIENCE_S = 0.3, 10.0


def client_identifier() -> str:
    return f"beamctl-client-{secrets.token_hex(4)}"


class Dialer:
    """Each connection reads the password and certificates afresh, and looks the name up."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._login = _LastGood(broker.renewed, broker)
        self._addresses = _LastGood(self._look_up, None)

    def dial(
        self,
        callbacks: Callbacks,
        *,
        identifier: str | None = None,
        limits: Limits | None = None,
        will: Message | None = None,
    ) -> Connection:
        broker, addresses = self._login.get() or self.broker, self._addresses.get()
        failure = BrokerError(f"No connection to the broker at {broker}: its name gets no answer.")
        limits, name = limits or Limits(), identifier or client_identifier()
        for address in addresses or ():
            connect = partial(Connection, broker, address, callbacks, identifier=name, will=will)
            try:
                link = connect(limits=limits)
                # A broker may ask for a shorter keepalive, which paho takes only as it connects.
                if link.limits.keepalive_s < limits.keepalive_s:
                    link.close()
                    link = connect(limits=link.limits)
            except RefusedConnectionError:
                raise
            except BrokerError as error:
                failure = error
            else:
                return link
        raise failure

    def _look_up(self) -> list[str]:
        try:
            found = socket.getaddrinfo(self.broker.host, self.broker.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise BrokerError(f"No connection to the broker at {self.broker}: {error}.") from None
        return list(dict.fromkeys(str(entry[4][0]) for entry in found))


class _LastGood(Generic[Value]):
    """Fetches on a thread. When that fails or hangs, the last value serves."""

    def __init__(self, fetch: Callable[[], Value], value: Value | None) -> None:
        self._fetch, self._value = fetch, value
        self._pending: Future[Value] | None = None
        self._complaint = ""

    def get(self) -> Value | None:
        if self._pending is None or (self._pending.done() and self._pending.exception()):
            self._pending = Future()
            try:
                threading.Thread(target=self._run, args=[self._pending], daemon=True).start()
            except RuntimeError as error:
                self._pending.set_exception(BrokerError(f"No thread can be started: {error}."))
        if wait([self._pending], _FIRST_PATIENCE_S if self._value is None else _PATIENCE_S).done:
            done, self._pending = self._pending, None
            try:
                self._value, self._complaint = done.result(), ""
            except BeamctlError as error:
                if self._value is None:
                    raise
                if str(error) != self._complaint:
                    self._complaint = str(error)
                    log.warning("%s Going on with what was found before.", error)
        return self._value

    def _run(self, result: "Future[Value]") -> None:
        try:
            result.set_result(self._fetch())
        except Exception as error:
            result.set_exception(error)
