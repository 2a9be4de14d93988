"""Remembering answers, so that a request sent twice is carried out once."""

import hashlib
import json
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from beamctl.errors import RefusedError

_REMEMBER_S = 60.0
_MOST_REMEMBERED, _MOST_BYTES = 50_000, 8 << 20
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
        self._bytes = 0

    def is_repeat(self, key: bytes, send: Send) -> bool:
        """If the request has been seen, `send` gets its first answer, now or when there is one."""
        now = self._clock()
        while self._answered and next(iter(self._answered.values()))[0] < now - _REMEMBER_S:
            self._forget_oldest()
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
        text = json.dumps(reply).encode()
        self._answered[key] = self._clock(), text
        self._bytes += len(text)
        while len(self._answered) > _MOST_REMEMBERED or self._bytes > _MOST_BYTES:
            self._forget_oldest()
        for send in self._waiting.pop(key):
            send(reply | {"duplicate": True})

    def _forget_oldest(self) -> None:
        _, (_, text) = self._answered.popitem(last=False)
        self._bytes -= len(text)
