"""Which arrays a broker knows, and whether their daemons really answer."""

import asyncio
import contextlib
import secrets
from pathlib import Path
from typing import Any

from beamctl.errors import BrokerError, StationInUseError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Message, connect
from beamctl.protocol.topics import Topics


async def find_arrays(
    broker: Broker, only: str = "+", timeout_s: float = 2.0
) -> dict[str, dict[str, Any]]:
    """Each array's state, with `online`. A retained `online` alone proves nothing: it outlives a
    power cut that takes the broker too."""
    topics, token = Topics(only), secrets.token_hex(8)
    claimed: dict[str, bool] = {}
    answers: dict[str, dict[str, Any]] = {}

    def receive(message: Message) -> None:
        _, name, kind = message.topic.split("/", 2)
        body = message.body()
        if kind == "status" and body:
            claimed[name] = body.get("online") is True
        elif body.pop("id", None) == token and body.pop("ok", None):
            answers[name] = body

    async with connect(broker, receive) as link:
        await link.subscribe(topics["status"])
        # The retained messages of one subscription come before the answer to the next.
        await link.subscribe(topics.response("status"))
        await asyncio.sleep(0.02 if only != "+" else 0.2)
        asked = {name for name, online in claimed.items() if online}
        for name in asked:
            link.send(Message.of(Topics(name).request("status"), {"id": token}))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while asked - answers.keys():
                    await asyncio.sleep(0.01)
    return {name: {"online": name in answers} | answers.get(name, {}) for name in sorted(claimed)}


async def is_served(id: str, broker: Broker) -> bool:
    """Finds a daemon that the lock cannot: one on another machine, or with another state folder."""
    with contextlib.suppress(BrokerError, TimeoutError):
        async with asyncio.timeout(3):
            return any(array["online"] for array in (await find_arrays(broker, id, 1)).values())
    return False


async def refuse_if_served(station: Path, id: str, broker: Broker) -> None:
    if await is_served(id, broker):
        raise StationInUseError(
            f"{station}: a daemon is already running for {id}: it answers on "
            f"the broker at {broker}. Stop it first, or give this station another id."
        )
