"""Which arrays a broker knows, and whether their daemons really answer."""

import contextlib
import secrets
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from beamctl.errors import BrokerError, StationInUseError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Callbacks, Connection
from beamctl.protocol.dialer import Dialer
from beamctl.protocol.message import Message
from beamctl.protocol.topics import Topics

# Some brokers send retained messages a little after they have confirmed the subscription.
_RETAINED_S, _ALL_RETAINED_S = 0.02, 0.2
_PING_S = 1.0
_MOST_LISTED = 12


class Survey:
    """Asks the daemons whose retained status says that they run. That alone proves nothing: it
    outlives a power cut that takes the broker too. Other messages go to `otherwise`."""

    def __init__(self, otherwise: Callable[[Message], None] = lambda _: None) -> None:
        self.claimed: dict[str, bool] = {}
        self.answers: dict[str, dict[str, Any]] = {}
        self._token, self._otherwise = secrets.token_hex(8), otherwise
        self._answered = threading.Condition()

    def receive(self, message: Message) -> None:
        _, name, kind = message.topic.split("/", 2)
        if kind.startswith("request/"):
            return self._otherwise(message)
        body = message.body()
        with self._answered:
            if kind == "status" and body:
                self.claimed[name] = body.get("online") is True or "starting" in body
            elif body.pop("id", None) == self._token:
                self.answers[name] = body
                self._answered.notify()
        return None

    def ask(self, link: Connection, only: str, verb: str, timeout_s: float) -> None:
        """`only` is an id, or + for all."""
        topics = Topics(only)
        link.subscribe(topics["status"])
        # The retained messages of one subscription come before the answer to the next.
        link.subscribe(topics.response(verb))
        time.sleep(_ALL_RETAINED_S if only == "+" else _RETAINED_S)
        with self._answered:
            asked = {name for name, runs in self.claimed.items() if runs}
        asked |= {only} if only != "+" and not link.limits.retain else set()
        for name in asked:
            link.send(Message.of(Topics(name).request(verb), {"id": self._token}))
        with self._answered:
            self._answered.wait_for(lambda: asked <= self.answers.keys(), timeout_s)

    def online_s(self, link: Connection, id: str) -> float | None:
        """How long ago a live daemon for that id first came online. None if there is none."""
        self.ask(link, id, "ping", _PING_S)
        if id not in self.answers:
            return None
        # The first release knows no ping, and never gives way.
        told = self.answers[id].get("online_s")
        return told if isinstance(told, int | float) else float("inf")


def find_arrays(
    broker: Broker, only: str = "+", timeout_s: float = 2.0
) -> dict[str, dict[str, Any]]:
    """Each array's state, with `online`."""
    survey = Survey()
    with Dialer(broker).dial(Callbacks(survey.receive)) as link:
        survey.ask(link, only, "status", timeout_s)
    states = {name: body for name, body in survey.answers.items() if body.pop("ok", None)}
    return {
        name: {"online": name in states} | states.get(name, {}) for name in sorted(survey.claimed)
    }


def why_unknown(id: str, broker: Broker) -> str | None:
    """What to say of an id that the broker has never heard of, while other arrays are online."""
    arrays = find_arrays(broker, timeout_s=_PING_S)
    online = [name for name, state in arrays.items() if state["online"]]
    if id in arrays or not online:
        return None
    listed = ", ".join(online[:_MOST_LISTED]) + " and more" * (len(online) > _MOST_LISTED)
    return f"The broker at {broker} knows no array {id}. These are online: {listed}."


def is_served(id: str, broker: Broker) -> bool:
    """Finds a daemon that the lock cannot: one on another machine, or with another state folder."""
    survey = Survey()
    with contextlib.suppress(BrokerError), Dialer(broker).dial(Callbacks(survey.receive)) as link:
        return survey.online_s(link, id) is not None
    return False


def already_served(station: Path, id: str, broker: Broker) -> StationInUseError:
    return StationInUseError(
        f"{station}: a daemon is already running for {id}: it answers on the broker at {broker}. "
        "Stop it first, or give this station another id."
    )
