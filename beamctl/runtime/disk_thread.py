"""The thread that reads and writes the state folder, and notices when that is taken away."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue

from beamctl.control import events
from beamctl.control.actions import Store
from beamctl.runtime.state_files import StateFiles
from beamctl.station.lock import StationLock
from beamctl.threads import GiveUp, supervised

log = logging.getLogger(__name__)
CHECK_S = 0.1
"""A lock or a state that has vanished is back after about this long."""


class DiskThread:
    """`go_safe` is told whether to hold."""

    def __init__(
        self,
        files: StateFiles,
        lock: StationLock | None,
        dispatch: Callable[[events.Event], None],
        go_safe: Callable[[bool], None],
        give_up: GiveUp,
    ) -> None:
        self._files, self._lock, self._dispatch, self._go_safe = files, lock, dispatch, go_safe
        self._jobs: SimpleQueue[Callable[[], events.Event | None] | None] = SimpleQueue()
        self._job: Callable[[], events.Event | None] | None = None
        """It is tried again if the thread has to start again."""
        self._check_at = float("inf")
        self.thread = supervised("disk", self._run, give_up)

    def recall(self, *, after: threading.Event) -> None:
        self._jobs.put(partial(self._recall, after))

    def store(self, store: Store) -> None:
        self._jobs.put(partial(self._files.store, store))

    def store_safe(self, *, held: bool) -> None:
        """For a controller that has failed."""
        self._jobs.put(partial(self._files.store_safe, held=held))

    def close(self) -> None:
        self._jobs.put(None)

    def _run(self) -> None:
        while True:
            if time.monotonic() >= self._check_at:
                self._check()
            try:
                self._job = self._job or self._jobs.get(timeout=CHECK_S)
            except Empty:
                continue
            if self._job is None:
                return
            event, self._job = self._job(), None
            if event is not None:
                self._dispatch(event)

    def _recall(self, after: threading.Event) -> events.Recalled:
        after.wait()
        recalled, self._check_at = self._files.recall(), 0.0
        return recalled

    def _check(self) -> None:
        self._check_at = time.monotonic() + CHECK_S
        if self._lock is not None and self._lock.renew() == "taken over":
            # It is `safe --direct` or a calibration, and both leave the array safe.
            log.error("another process has taken the station's lock, so the array goes safe")
            self._go_safe(self._files.read_state().held)
        if (lost := self._files.check()) is not None:
            self._dispatch(lost)
