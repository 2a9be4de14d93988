"""Threads that do not die alone and in silence."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)
GiveUp = Callable[[BaseException], None]
# The pauses double, so work that fails this often in a row has had three seconds to recover.
_FIRST_PAUSE_S, _MOST_FAILURES = 0.05, 7
# Failures that lie further apart than this are not in a row.
_STEADY_S = 10.0


def supervised(name: str, work: Callable[[], None], give_up: GiveUp | None) -> threading.Thread:
    """A thread, yet to be started, that calls `work` again whenever it raises. If that goes on,
    `give_up` is told. Without one, the work is of a kind that the process can do without."""

    def run() -> None:
        failures = 0
        while True:
            began = time.monotonic()
            try:
                return work()
            except BaseException as error:
                failures = failures + 1 if time.monotonic() - began < _STEADY_S else 1
                with contextlib.suppress(Exception):
                    if failures == 1:
                        log.error("the thread %r failed, and starts again", name, exc_info=error)
                    if failures == _MOST_FAILURES and give_up is not None:
                        give_up(error)
            time.sleep(_FIRST_PAUSE_S * 2 ** (min(failures, _MOST_FAILURES - 1) - 1))

    return threading.Thread(target=run, name=name, daemon=True)
