"""Asking for safe through the state folder, which works without a broker and on any system.

A request is an empty file. So only a user who may write the folder can make one, a full disk
does not stop it, and it waits for a daemon that is restarting. The answer is a file beside it.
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

LOOK_S = 0.05
# An answer that nobody has fetched by then has lost its reader.
_KEEP_ANSWER_S = 60
Body = dict[str, Any]


class SafeRequest:
    def __init__(self, folder: Path, id: str) -> None:
        self._path = folder / f"{id}.safe-{secrets.token_hex(8)}"

    def make(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.touch(exist_ok=False)

    def answer(self) -> Body | None:
        """On a full disk the answer is empty, and only its name tells."""
        for ok in (True, False):
            if (path := _answer_path(self._path, ok)).exists():
                with contextlib.suppress(OSError, ValueError, TypeError):
                    return dict(json.loads(path.read_bytes()))
                unread = Refusal("failed", "the daemon could not confirm safe. Its log says why")
                return reply_body({"beam": None} if ok else unread)
        return None

    def clear(self) -> None:
        for path in (self._path, *(_answer_path(self._path, ok) for ok in (True, False))):
            with contextlib.suppress(OSError):
                path.unlink()


class SafeRequestWatcher:
    """`go_safe` is given a function that takes the reply."""

    def __init__(
        self, folder: Path, id: str, go_safe: Callable[[Callable[[Body], None]], None]
    ) -> None:
        self._folder, self._prefix, self._go_safe = folder, f"{id}.safe-", go_safe
        self._seen: dict[str, float] = {}
        self._answers: SimpleQueue[tuple[str, Body] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="safe requests", daemon=True)
        self.has_looked = threading.Event()

    def start(self) -> None:
        self._thread.start()

    def close(self, deadline: float) -> None:
        self._answers.put(None)
        self._thread.join(max(deadline - time.perf_counter(), 0))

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
        before, now = self._seen, time.perf_counter()
        self._seen = {name: before.get(name, now) for name in names}
        for name, since in self._seen.items():
            is_request = "." not in name.removeprefix(self._prefix)
            if is_request and name not in before:
                self._go_safe(partial(self._queue_answer, name))
            elif not is_request and now - since > _KEEP_ANSWER_S:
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
