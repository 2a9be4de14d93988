"""Asking for safe through the state folder, which works without a broker and on any system.

A request is an empty file. So only a user who may write the folder can make one, a full disk
does not stop it, and it waits for a daemon that is restarting. The answer is a file beside it.
A request whose name ends in `-hold` asks for the hold too.
"""

import contextlib
import json
import os
import secrets
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from beamctl.protocol.replies import Refusal, reply_body
from beamctl.storage.atomic import replace
from beamctl.threads import GiveUp, supervised

LOOK_S = 0.05
# An answer that nobody has fetched by then has lost its reader.
_KEEP_ANSWER_S = 60
_HOLD = "-hold"
Body = dict[str, Any]


class SafeRequest:
    def __init__(self, folder: Path, id: str, *, hold: bool) -> None:
        self._path = folder / f"{id}.safe-{secrets.token_hex(8)}{_HOLD * hold}"

    def make(self) -> None:
        """Also again, in case the folder has been emptied."""
        if not self._path.exists() and self.answer() is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.touch()

    def answer(self) -> Body | None:
        """On a full disk the answer is empty, and only its name tells."""
        for ok in (True, False):
            if os.path.exists(path := _answer_path(self._path, ok)):  # noqa: PTH110 (never raises)
                with contextlib.suppress(OSError, ValueError, TypeError):
                    return dict(json.loads(path.read_bytes()))
                unread = Refusal("failed", "the daemon could not confirm safe. Its log says why")
                held = {"held": True} if self._path.name.endswith(_HOLD) else {}
                return reply_body({"beam": None} | held if ok else unread)
        return None

    def clear(self) -> None:
        for path in (self._path, *(_answer_path(self._path, ok) for ok in (True, False))):
            with contextlib.suppress(OSError):
                path.unlink()


class SafeRequestWatcher:
    """`go_safe` is told whether to hold, and is given a function that takes the reply."""

    def __init__(
        self,
        folder: Path,
        id: str,
        go_safe: Callable[[bool, Callable[[Body], None]], None],
        give_up: GiveUp,
    ) -> None:
        self._folder, self._prefix, self._go_safe = folder, f"{id}.safe-", go_safe
        self._seen: dict[str, float] = {}
        self._answers: SimpleQueue[tuple[str, Body] | None] = SimpleQueue()
        self.thread = supervised("safe requests", self._run, give_up)
        self.has_looked = threading.Event()

    def close(self) -> None:
        self._answers.put(None)

    def _run(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                self._look()
            self.has_looked.set()
            with contextlib.suppress(Empty):
                if (answer := self._answers.get(timeout=LOOK_S)) is None:
                    return
                self._answer(*answer)

    def _look(self) -> None:
        names = [name for name in os.listdir(self._folder) if name.startswith(self._prefix)]  # noqa: PTH208
        now = time.perf_counter()
        self._seen = {name: self._seen[name] for name in names if name in self._seen}
        for name in names:
            is_request = "." not in name.removeprefix(self._prefix)
            if is_request and name not in self._seen:
                self._go_safe(name.endswith(_HOLD), partial(self._queue_answer, name))
            if now - self._seen.setdefault(name, now) > _KEEP_ANSWER_S and not is_request:
                with contextlib.suppress(OSError):
                    (self._folder / name).unlink()

    def _queue_answer(self, name: str, body: Body) -> None:
        self._answers.put((name, body))

    def _answer(self, name: str, body: Body) -> None:
        request = self._folder / name
        draft, answer = request.with_name(f"{name}.tmp"), _answer_path(request, body["ok"])
        with contextlib.suppress(OSError):
            try:
                draft.write_text(json.dumps(body))
                replace(draft, answer)
                request.unlink()
            except OSError:
                draft.unlink(missing_ok=True)
                replace(request, answer)


def _answer_path(request: Path, ok: bool) -> Path:
    return request.with_name(f"{request.name}.{'ok' if ok else 'failed'}")
