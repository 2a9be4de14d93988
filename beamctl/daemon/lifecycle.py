"""The daemon's life: start, signals, watchdog and exit."""

import gc
import logging
import sys
import time
from queue import Empty, SimpleQueue
from typing import Any, Literal

from beamctl.client.discovery import already_served
from beamctl.control import actions as act
from beamctl.control import events
from beamctl.daemon.broker_session import BrokerSession
from beamctl.daemon.computations import Computations
from beamctl.daemon.history import History
from beamctl.daemon.systemd import notify, watchdog_s
from beamctl.errors import BeamctlError, InputError
from beamctl.protocol.replies import Refusal
from beamctl.protocol.requests import Reload
from beamctl.runtime.runner import Runner
from beamctl.station.broker import broker_for
from beamctl.station.lock import station_lock
from beamctl.station.wiring import Wiring
from beamctl.system import on_signals

log = logging.getLogger(__name__)
_EXTEND_BY_S = 60
_STARTING_LOOK_S, _LOOK_S = 0.05, 1.0
# The boards are not touched for this long while the broker is asked for another daemon.
_TWIN_CHECK_S = 3.0
# Python's default of 5 ms would let one busy thread delay each hand-over on the way to safe.
_SWITCH_INTERVAL_S = 0.0002
Cue = Literal["stop", "reload", "twin", "leave", "look"]


def serve(wiring: Wiring) -> None:
    """Runs until SIGTERM, Ctrl-C or Ctrl-Break."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # A full collection would otherwise go through all that is loaded, and halt every thread.
    gc.freeze()
    with station_lock(wiring):
        _Daemon(wiring).run()


class _Daemon:
    """The main thread does what may wait. Signal handlers and other threads only cue it."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._broker = wiring, broker_for(wiring.path, wiring.file.mqtt)
        self._cues: SimpleQueue[Cue] = SimpleQueue()
        self._history = History(wiring.state_dir / f"{wiring.file.id}.history.json")
        self._runner = runner = Runner(wiring, self._carry_out)
        self._computations = Computations(wiring, runner.dispatch)
        self._session = BrokerSession(
            wiring.file, self._broker, runner, self._history, lambda: self._cues.put("twin")
        )
        self._is_ready = self._has_twin = self._reload_due = False
        self._began = self._told_at = time.monotonic()

    def run(self) -> None:
        on_signals(lambda *_: self._cues.put("stop"), "SIGTERM", "SIGINT", "SIGBREAK")
        on_signals(lambda *_: self._cues.put("reload"), "SIGHUP")
        self._extend_start()
        with self._history, self._runner as runner:
            self._session.start()
            try:
                while not runner.ended.is_set():
                    self._take(self._next_cue())
                    self._feed_watchdog() if self._is_ready else self._follow_start()
            finally:
                self._computations.close()
                self._session.close()
        if self._has_twin:
            raise already_served(self._wiring.path, self._wiring.file.id, self._broker)
        if isinstance(failure := runner.failure, Refusal):
            raise (InputError if failure.code == "bad_profile" else BeamctlError)(failure.message)
        log.info("stopped")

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
                self._session.publish_info(action.beams.info)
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
            self._runner.dispatch(events.Stop(for_twin=cue == "twin"))
        elif cue == "leave":
            self._session.go_offline()
            self._runner.dispatch(events.Unsubscribed())
        if self._reload_due and self._runner.serving.is_set():
            self._reload_due = False
            self._runner.request(Reload(), _log_reload)

    def _follow_start(self) -> None:
        now = time.monotonic()
        if now - self._began > _TWIN_CHECK_S and not self._has_twin:
            self._runner.dispatch(events.BoardsReleased())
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


def _log_reload(reply: dict[str, Any]) -> None:
    if error := reply.get("error"):
        log.error("reload on SIGHUP -> %s: %s", error["code"], error["message"])
    else:
        log.info("reload on SIGHUP -> ok")
