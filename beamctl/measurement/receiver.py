"""The user's own receiver as an instrument, over MQTT. It gives a level and no phase."""

import json
import re
import secrets
import threading
import time
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any

from beamctl.errors import BrokerError, quoted
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Callbacks, Connection
from beamctl.protocol.dialer import Dialer
from beamctl.protocol.message import Message
from beamctl.protocol.topics import Topics
from beamctl_drivers.errors import LinkError, ReplyError

# No receiver spans more, so a larger number is not in decibels.
_MOST_DB = 300
_LOOK_S = 0.05
_WITH_UNIT = re.compile(r"\s*([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*(?:db[a-z]{0,2})?\s*", re.IGNORECASE)


class MqttReceiver:
    """With a `topic` it listens there. Without, it asks for each reading. `stop` ends a wait."""

    def __init__(
        self, broker: Broker, topics: Topics, topic: str | None, key: str | None, timeout_s: float
    ) -> None:
        self.stop = threading.Event()
        self._dialer, self._ask = Dialer(broker), None if topic else topics["reading/ask"]
        self._topic, self._key = topic or topics["reading/answer"], key
        self._timeout_s = timeout_s
        self._link: Connection | None = None
        self._heard: SimpleQueue[Message] | None = None
        """Only while a reading is awaited."""
        # A late answer to an earlier process must not pass for one to this.
        self._ids = count(secrets.randbelow(1 << 30))

    def open(self, frequency_hz: float) -> str:
        self.close()
        try:
            self._link = self._dialer.dial(Callbacks(self._hear))
            self._link.subscribe(self._topic)
        except BrokerError as error:
            raise LinkError(str(error).rstrip(".")) from None
        return f"a receiver on {self._topic}"

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def read(self) -> complex:
        link, id, give_up = self._link, next(self._ids), time.monotonic() + self._timeout_s
        self._heard = heard = SimpleQueue[Message]()
        try:
            if link is not None and self._ask is not None:
                link.send(Message.of(self._ask, {"id": id}))
            while time.monotonic() < give_up and not self.stop.is_set():
                if link is None or link.cause is not None:
                    raise LinkError("the connection to the broker is lost")
                try:
                    message = heard.get(timeout=_LOOK_S)
                except Empty:
                    continue
                if (level_db := self._level_db(message, id)) is not None:
                    return complex(10 ** (level_db / 20))
        finally:
            self._heard = None
        how = f"answer to {self._ask}" if self._ask else "live message"
        raise ReplyError(f"no {how} in {self._timeout_s:g} s. Is the receiver's program running?")

    def _hear(self, message: Message) -> None:
        if (heard := self._heard) is not None and not message.retain:
            heard.put(message)

    def _level_db(self, message: Message, id: int) -> float | None:
        """None for the answer to another question."""
        value: Any = message.payload.decode("utf-8-sig", errors="replace")
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            value = value.replace("−", "-")
        if self._ask is not None:
            if not isinstance(value, dict) or "id" not in value:
                raise ReplyError(
                    f'it answers {quoted(value)}, and not {{"id": ..., "level_db": ...}}'
                )
            if str(value["id"]) != str(id):
                return None
            if "error" in value:
                raise ReplyError(f"its program failed: {quoted(value['error'])}")
        if (key := "level_db" if self._ask else self._key) is not None:
            if not isinstance(value, dict) or key not in value:
                raise ReplyError(f"{quoted(value)} has no key {quoted(key)}")
            value = value[key]
        return _decibels(value)


def _decibels(value: object) -> float:
    if isinstance(value, str) and (found := _WITH_UNIT.fullmatch(value)):
        value = float(found[1])
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        hint = ". Name the number's `key` in the station" * isinstance(value, dict)
        raise ReplyError(f"it sends {quoted(value)}, which is no number{hint}")
    if abs(value) > _MOST_DB:
        raise ReplyError(f"it sends {quoted(value)}, which is no level in dB. Send 10 log10 of it")
    return float(value)
