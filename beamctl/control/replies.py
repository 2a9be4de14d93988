"""Answering each request exactly once, and not before its outcome would outlast a restart."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from beamctl.control.actions import Action, Answer, Reply
from beamctl.control.backlog import Backlog
from beamctl.control.board_set import BoardSet
from beamctl.control.board_status import BoardStatus
from beamctl.control.duplicates import Duplicates
from beamctl.control.events import Now, Requested
from beamctl.control.store_schedule import StoreSchedule
from beamctl.protocol.replies import Outcome, Refusal, reply_body

# Sending 64 refusals takes longer than going safe does, so they wait for that, but only briefly.
_MOST_POSTPONED_S = 0.05


@dataclass
class _Deferred:
    requests: list[Requested]
    outcome: Outcome | None
    """None is that of `safe`, which depends on how the boards and the store fare."""
    boards: list[BoardStatus]
    """Those that are still going quiet."""
    version: int
    since: float
    quiet_s: float | None = None


class Replies:
    def __init__(
        self,
        boards: BoardSet,
        store: StoreSchedule,
        backlog: Backlog,
        emit: Callable[[Action], None],
    ) -> None:
        self.duplicates = Duplicates()
        self._boards, self._store, self._backlog, self._emit = boards, store, backlog, emit
        self._deferred: list[_Deferred] = []
        self._postponed: list[tuple[Requested, Refusal]] = []
        self.wake_at = float("inf")

    @property
    def are_deferred(self) -> bool:
        return bool(self._deferred or self._postponed)

    def is_repeat(self, asked: Requested, now: Now) -> bool:
        """If the request has been seen, it gets its first answer, now or when there is one."""
        if asked.key is None:
            return False
        if (first := self.duplicates.first_answer(asked.key, now)) is not None:
            self._emit(Reply(asked.ticket, first | {"duplicate": True}))
            return True
        return self.duplicates.joins_another(asked.key, asked.ticket)

    def send(self, asked: Requested, outcome: Outcome, now: Now) -> None:
        self._send(asked, outcome, now, self._keep(asked, outcome, now))

    def postpone(self, asked: Requested, refusal: Refusal, now: Now) -> None:
        """Until the boards are quiet."""
        self._keep(asked, refusal, now)
        self._postponed.append((asked, refusal))
        self.wake_at = min(self.wake_at, now.monotonic + _MOST_POSTPONED_S)

    def send_postponed(self, now: Now) -> None:
        if self._postponed and (now.monotonic >= self.wake_at or not self._boards.is_going_quiet):
            for asked, refusal in self._postponed:
                self._send(asked, refusal, now)
            self._postponed, self.wake_at = [], float("inf")

    def defer(self, asked: Requested, outcome: Outcome | None, now: Now) -> None:
        """Until the boards that are going quiet have done so, and the store has been tried."""
        if outcome is not None:
            self._keep(asked, outcome, now)
        boards = [board for board in self._boards.boards if board.is_going_quiet]
        version, last = self._store.hurry(), self._deferred[-1] if self._deferred else None
        # An earlier safe is judged by what is wanted at its reply, and this may have added a hold.
        for earlier in self._deferred if outcome is None else ():
            earlier.version = version if earlier.outcome is None else earlier.version
        # A flood of safe requests shares one entry.
        is_alike = last and last.requests[0].origin == asked.origin and last.boards == boards
        if last and is_alike and outcome is None and last.outcome is None:
            last.requests.append(asked)
        else:
            self._deferred.append(_Deferred([asked], outcome, boards, version, now.monotonic))

    def release_successes(self, now: Now) -> None:
        """An `ok` that only waits for the disk goes out while it is still true."""
        for entry in [h for h in self._deferred if isinstance(h.outcome, dict) and not h.boards]:
            self._release(entry, now)

    def ready(self, now: Now) -> list[_Deferred]:
        for entry in self._deferred:
            entry.boards = [board for board in entry.boards if board.is_going_quiet]
            if not entry.boards and entry.quiet_s is None:
                entry.quiet_s = now.monotonic - entry.since
        return [
            entry
            for entry in self._deferred
            if not entry.boards
            and self._store.has_tried(entry.version, now.monotonic)
            # A request that is made after this reply must not be taken for an older one.
            and not (entry.requests[0].origin == "folder" and self._backlog.precedes_safe)
        ]

    def release(self, ready: list[_Deferred], now: Now) -> None:
        for entry in ready:
            self._release(entry, now)

    def _release(self, entry: _Deferred, now: Now) -> None:
        self._deferred.remove(entry)
        outcome = entry.outcome or self._outcome_of_safe(entry, now)
        for asked in entry.requests:
            self._send(asked, outcome, now)

    def _outcome_of_safe(self, entry: _Deferred, now: Now) -> Outcome:
        if problem := self._boards.problem():
            return Refusal("board", problem)
        if not self._store.survives_restart():
            cause = self._store.problem(now.monotonic)
            return Refusal(
                "storage", f"the boards are safe, but a restart may not know it: {cause}"
            )
        apply_ms = round(1000 * (entry.quiet_s or 0), 3)
        outcome = {"beam": None, "apply_ms": apply_ms, "verified": self._boards.verified}
        return outcome | ({"held": True} if self._store.keeps_hold else {}) | self._boards.caveat

    def _keep(self, asked: Requested, outcome: Outcome, now: Now) -> str:
        """So that a copy which arrives after a restart switches nothing either."""
        if asked.key is None:
            return ""
        self._store.keep_answer(
            Answer(asked.key, now.unix, text := json.dumps(reply_body(outcome)))
        )
        return text

    def _send(self, asked: Requested, outcome: Outcome, now: Now, text: str = "") -> None:
        body: dict[str, Any] = reply_body(outcome)
        self._emit(Reply(asked.ticket, body))
        if asked.key is not None:
            for ticket in self.duplicates.answered(asked.key, text or json.dumps(body), now):
                self._emit(Reply(ticket, body | {"duplicate": True}))
