"""Remembering answers, so that a request sent twice is carried out once."""

import hashlib
import json
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from beamctl.errors import RefusedError

_REMEMBER_S = 60.0
_MOST_REMEMBERED = 50_000
_MOST_WAITERS = 64
Send = Callable[[dict[str, Any]], None]


def key_of(verb: str, request_id: object, body: dict[str, Any]) -> bytes:
    return hashlib.blake2b(
        json.dumps([verb, request_id, body], sort_keys=True).encode(), digest_size=16
    ).digest()


class Duplicates:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._answered: OrderedDict[bytes, tuple[float, bytes]] = OrderedDict()
        self._waiting: dict[bytes, list[Send]] = {}

    def is_repeat(self, key: bytes, send: Send) -> bool:
        """If the request has been seen, `send` gets its first answer, now or when there is one."""
        now = self._clock()
        while self._answered and next(iter(self._answered.values()))[0] < now - _REMEMBER_S:
            self._answered.popitem(last=False)
        if key in self._answered:
            send(json.loads(self._answered[key][1]) | {"duplicate": True})
        elif key not in self._waiting:
            self._waiting[key] = []
            return False
        elif len(self._waiting[key]) < _MOST_WAITERS:
            self._waiting[key].append(send)
        else:
            raise RefusedError("busy", "this request is still waiting, with too many repeats")
        return True

    def answered(self, key: bytes, reply: dict[str, Any]) -> None:
        self._answered[key] = self._clock(), json.dumps(reply).encode()
        if len(self._answered) > _MOST_REMEMBERED:
            self._answered.popitem(last=False)
        for send in self._waiting.pop(key):
            send(reply | {"duplicate": True})
