"""Remembering answers, so that a request sent twice is carried out once."""

import json
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

from beamctl.control.actions import Answer
from beamctl.control.events import Now
from beamctl.errors import RefusedError

REMEMBER_S = 60.0
MOST_REMEMBERED, MOST_BYTES = 50_000, 8 << 20
_MOST_REPEATS = 64


class Duplicates:
    def __init__(self) -> None:
        self._answered: OrderedDict[str, tuple[float, str]] = OrderedDict()
        self._repeats: dict[str, list[int]] = {}
        self._bytes = 0

    def recall(self, answers: Iterable[Answer], now: Now) -> None:
        """Of an earlier run. One from the future is kept too, since the clock may have stepped."""
        for answer in answers:
            if (age_s := max(now.unix - answer.unix, 0)) < REMEMBER_S:
                self._keep(answer.key, now.monotonic - age_s, answer.text)

    def first_answer(self, key: str, now: Now) -> dict[str, Any] | None:
        oldest = now.monotonic - REMEMBER_S
        while self._answered and next(iter(self._answered.values()))[0] < oldest:
            self._forget_oldest()
        return json.loads(self._answered[key][1]) if key in self._answered else None

    def joins_another(self, key: str, ticket: int) -> bool:
        """If the same request is still waiting, this ticket will share its answer."""
        if key not in self._repeats:
            self._repeats[key] = []
            return False
        if len(self._repeats[key]) >= _MOST_REPEATS:
            raise RefusedError("busy", "this request is still waiting, with too many repeats")
        self._repeats[key].append(ticket)
        return True

    def answered(self, key: str, text: str, now: Now) -> list[int]:
        """Returns the tickets that have joined it."""
        self._keep(key, now.monotonic, text)
        return self._repeats.pop(key)

    def _keep(self, key: str, at: float, text: str) -> None:
        self._bytes += len(text) - len(self._answered.pop(key, (0, ""))[1])
        self._answered[key] = at, text
        while len(self._answered) > MOST_REMEMBERED or self._bytes > MOST_BYTES:
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        _, (_, text) = self._answered.popitem(last=False)
        self._bytes -= len(text)
