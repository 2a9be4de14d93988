"""What has happened to the array, for `request/history`. It outlasts a restart.

Noting an event never waits: a thread of its own reads and writes the file.
"""

import contextlib
import heapq
import threading
import time
from collections import deque
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict

from beamctl.control.actions import Log, NoteSwitch
from beamctl.errors import InputError
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Record, load_json
from beamctl.storage.text import MIB
from beamctl.threads import supervised

Kind = Literal["switch", "safe", "refusal", "fault", "notice"]
Event = dict[str, Any]
# Each kind has its own room, so that a night of switches cannot push its one fault out.
MOST_KEPT: dict[Kind, int] = {"switch": 200, "safe": 50, "refusal": 100, "fault": 50, "notice": 100}
_COUNTERS = {"switch": "switches", "safe": "safes", "refusal": "refusals", "fault": "faults"}
_MOST_TEXT = 300
# A write a second for ever would wear out an SD card, so each write makes the next wait longer.
_FIRST_REST_S, _LONGEST_REST_S = 1.0, 60.0
_LAST_WRITE_S = 1.0


class _StoredEvent(Record):
    model_config = ConfigDict(extra="allow")
    time: float
    kind: str
    text: str


class _HistoryFile(Record):
    events: list[_StoredEvent]


class History:
    """Any thread may call."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock, self._order = path, threading.Lock(), count()
        self._events: dict[str, deque[tuple[int, Event]]] = {
            kind: deque(maxlen=most) for kind, most in MOST_KEPT.items()
        }
        self._latest: Event = {}
        self._counters = dict.fromkeys(_COUNTERS.values(), 0)
        self._started = round(time.time(), 3)
        self._changed, self._closing = threading.Event(), threading.Event()
        self._hurry = threading.Event()
        self._keeper = supervised("history", self._keep, None)
        self._has_recalled = False

    def __enter__(self) -> Self:
        self.note("notice", "the daemon started")
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.note("notice", "the daemon stopped")
        for signal in (self._closing, self._hurry, self._changed):
            signal.set()
        self._keeper.join(_LAST_WRITE_S)

    def note_switch(self, switch: NoteSwitch) -> None:
        beam, cause = switch.beam, switch.cause
        if beam is None:
            self.note("safe", "the boards were sent safe", cause=cause)
        elif cause == "step":
            # A sequence's steps are only counted. Its start is an event.
            with self._lock:
                self._counters["switches"] += 1
        else:
            self.note("switch", str(beam), beam=beam.name or None, cause=cause)

    def note_log(self, line: Log) -> None:
        self.note("fault" if line.level == "error" else "notice", line.text.removeprefix("fault: "))

    def note_refusal(self, verb: str, code: str, message: str) -> None:
        self.note("refusal", message, cause=verb, code=code)

    def note(self, kind: Kind, text: str, **details: str | None) -> None:
        """What only repeats the event before it is counted there, unless it is a switch."""
        now, event = round(time.time(), 3), {"kind": kind, "text": text[:_MOST_TEXT]} | details
        with self._lock:
            if kind in _COUNTERS:
                self._counters[_COUNTERS[kind]] += 1
            if kind != "switch" and event.items() <= self._latest.items():
                self._latest |= {"count": self._latest.get("count", 1) + 1, "last_time": now}
            else:
                self._latest = {"time": now} | event
                self._events[kind].append((next(self._order), self._latest))
        if not self._changed.is_set():
            self._changed.set()
        if kind == "fault":
            self._hurry.set()

    def report(self, limit: int | None = None) -> dict[str, Any]:
        """Events are in the order in which they happened, even across a step of the clock."""
        with self._lock:
            events = [dict(event) for _, event in heapq.merge(*self._events.values())]
            counters = dict(self._counters)
        return {"started": self._started, "counters": counters, "events": events[-(limit or 0) :]}

    def _keep(self) -> None:
        if not self._has_recalled:
            self._recall()
        self._has_recalled = True
        rest_s, is_last = _FIRST_REST_S, False
        while not is_last:
            if not self._changed.wait(_LONGEST_REST_S):
                rest_s = _FIRST_REST_S
                continue
            # Even a fault rests first, since safe's own write has to go ahead.
            self._closing.wait(_FIRST_REST_S)
            self._hurry.wait(rest_s - _FIRST_REST_S)
            self._hurry.clear()
            self._changed.clear()
            rest_s, is_last = min(2 * rest_s, _LONGEST_REST_S), self._closing.is_set()
            # The state's store reports a disk that fails.
            with contextlib.suppress(InputError):
                write_json(self._path, {"format": FORMAT, "events": self.report()["events"]})

    def _recall(self) -> None:
        try:
            stored = load_json(self._path, _HistoryFile, 4 * MIB).events
        except InputError:
            return
        with self._lock:
            for back, event in enumerate(reversed(stored), 1):
                kept = self._events.get(event.kind)
                if kept is not None and len(kept) != kept.maxlen:
                    kept.appendleft((-back, event.model_dump()))
