"""The daemon's life: start, signals, watchdog and exit."""

import contextlib
import gc
import logging
import os
import sys
import threading
import time
from queue import Empty, SimpleQueue
from typing import Any, Literal

from beamctl.client.discovery import already_served
from beamctl.control import actions as act
from beamctl.control import events
from beamctl.daemon.broker_session import BrokerSession
from beamctl.daemon.computations import Computations
from beamctl.daemon.history import History
from beamctl.daemon.launch import Process
from beamctl.daemon.systemd import notify, watchdog_s
from beamctl.errors import BeamctlError, InputError
from beamctl.protocol.replies import Refusal
from beamctl.protocol.requests import Reload
from beamctl.runtime.runner import LAST_SAFE_S, Runner
from beamctl.station.broker import broker_for
from beamctl.station.lock import StationLock
from beamctl.station.wiring import Wiring
from beamctl.system import on_signals

log = logging.getLogger(__name__)
_EXTEND_BY_S = 60
_STARTING_LOOK_S, _LOOK_S = 0.05, 1.0
# The boards are not touched for this long while the broker is asked for another daemon.
_TWIN_CHECK_S = 3.0
# Python's default of 5 ms would let one busy thread delay each hand-over on the way to safe.
_SWITCH_INTERVAL_S = 0.0002
# The controller never waits, so one that has not moved for this long never will.
_HUNG_S = 10.0
Cue = Literal["stop", "reload", "twin", "leave", "look"]


def serve(wiring: Wiring, worker: Process | None) -> None:
    """Runs until SIGTERM, Ctrl-C or Ctrl-Break."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # A full collection would otherwise go through all that is loaded, and halt every thread.
    gc.freeze()
    with wiring.lock() as lock:
        _Daemon(wiring, lock, worker).run()


class _Daemon:
    """The main thread does what may wait. Signal handlers and other threads only cue it."""

    def __init__(self, wiring: Wiring, lock: StationLock, worker: Process | None) -> None:
        self._wiring, self._broker = wiring, broker_for(wiring.path, wiring.file.mqtt)
        self._cues: SimpleQueue[Cue] = SimpleQueue()
        self._history = History(wiring.state_dir / f"{wiring.file.id}.history.json")
        self._runner = runner = Runner(wiring, self._carry_out, lock=lock)
        self._computations = Computations(wiring, runner.dispatch, runner.fail, worker)
        self._session = BrokerSession(
            wiring.file, self._broker, runner, self._history, lambda: self._cues.put("twin")
        )
        self._is_ready = self._has_twin = self._reload_due = False
        self._began = self._told_at = self._looked_at = time.monotonic()
        self._hung_s = 0.0

    def run(self) -> None:
        on_signals(lambda *_: self._cues.put("stop"), "SIGTERM", "SIGINT", "SIGBREAK")
        on_signals(lambda *_: self._cues.put("reload"), "SIGHUP")
        self._extend_start()
        try:
            with self._history, self._runner:
                self._serve()
        except BaseException as error:
            log.error("the daemon has failed", exc_info=error)
            cause = str(error) or type(error).__name__
            raise BeamctlError(
                f"The daemon has failed, and sent the boards safe: {cause}"
            ) from None
        if self._has_twin:
            raise already_served(self._wiring.path, self._wiring.file.id, self._broker)
        if isinstance(failure := self._runner.failure, Refusal):
            raise (InputError if failure.code == "bad_profile" else BeamctlError)(failure.message)
        log.info("stopped")

    def _serve(self) -> None:
        runner = self._runner
        try:
            self._computations.start()
            self._session.start()
            while not runner.ended.is_set():
                self._take(self._next_cue())
                self._look_for_hangs()
                self._feed_watchdog() if self._is_ready else self._follow_start()
        except BaseException as error:
            _exit_at_the_latest()
            runner.fail(error)
        else:
            if isinstance(runner.failure, BaseException):
                _exit_at_the_latest()
        self._computations.close()
        self._session.close()

    def _carry_out(self, action: act.Action) -> None:
        """On any thread, under the controller's lock."""
        match action:
            case act.PublishState():
                self._session.publish_state(action.state)
            case act.Log():
                getattr(log, action.level)("%s", action.text)
                self._history.note_log(action)
            case act.NoteSwitch():
                self._history.note_switch(action)
            case act.Compute() | act.CancelComputation():
                self._computations.give(action)
            case act.PublishInfo():
                self._session.publish_info(action.beams)
            case act.CatchUp():
                self._session.echo.catch_up()
            case act.Announce(online=True):
                self._session.go_online()
                self._cues.put("look")
            case act.Announce():
                self._cues.put("leave")
            case act.Exit():
                self._cues.put("look")

    def _next_cue(self) -> Cue:
        look_s = min(_LOOK_S, (watchdog_s() or _LOOK_S * 4) / 4)
        try:
            return self._cues.get(timeout=look_s if self._is_ready else _STARTING_LOOK_S)
        except Empty:
            return "look"

    def _take(self, cue: Cue) -> None:
        self._has_twin |= cue == "twin"
        self._reload_due |= cue == "reload"
        if cue in ("stop", "twin"):
            notify("STOPPING=1")
            self._runner.post(events.Stop(for_twin=cue == "twin"))
        elif cue == "leave":
            self._session.go_offline()
            self._runner.post(events.Unsubscribed())
        if self._reload_due and self._runner.serving.is_set():
            self._reload_due = False
            self._runner.call_soon(lambda: self._runner.request(Reload(), _log_reload))

    def _look_for_hangs(self) -> None:
        """Time in which this thread stood still itself does not count."""
        before, self._looked_at = self._looked_at, time.monotonic()
        passed_s = min(self._looked_at - before, _LOOK_S)
        self._hung_s = self._hung_s + passed_s if self._runner.overdue_s() > _LOOK_S else 0.0
        if self._hung_s > _HUNG_S:
            raise TimeoutError(f"the controller has not moved for {_HUNG_S:g} s")
        self._computations.look(passed_s)

    def _follow_start(self) -> None:
        now = time.monotonic()
        if now - self._began > _TWIN_CHECK_S and not self._has_twin:
            self._runner.post(events.BoardsReleased())
        is_settled = self._session.tried.is_set() or now - self._began > _TWIN_CHECK_S
        if self._runner.serving.is_set() and is_settled:
            self._is_ready = True
            notify("READY=1")
            if not self._session.is_connected:
                log.warning("serving without a broker")
        elif now - self._told_at > _LOOK_S:
            self._extend_start()

    def _extend_start(self) -> None:
        self._told_at = time.monotonic()
        notify(f"STATUS=Computing the codebook\nEXTEND_TIMEOUT_USEC={_EXTEND_BY_S * 10**6}")

    def _feed_watchdog(self) -> None:
        """Only while the controller and the boards move, not merely while the process lives."""
        if (patience_s := watchdog_s()) and self._runner.stalled_s() < patience_s:
            state = self._runner.state
            notify(f"WATCHDOG=1\nSTATUS={state['condition']} {state['beam'] or ''}")


def _exit_at_the_latest() -> None:
    """What has failed may hold a lock that the way out needs."""
    timer = threading.Timer(2 * LAST_SAFE_S, os._exit, [1])
    timer.daemon = True
    with contextlib.suppress(RuntimeError):
        timer.start()


def _log_reload(reply: dict[str, Any]) -> None:
    if error := reply.get("error"):
        log.error("reload on SIGHUP -> %s: %s", error["code"], error["message"])
    else:
        log.info("reload on SIGHUP -> ok")
