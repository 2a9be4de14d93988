"""Keeping the boards on the last confirmed beam, and safe whenever that fails."""

import logging
import time
from collections.abc import Callable
from typing import Any, Literal

from beamctl.control.board_set import BoardSet
from beamctl.control.sequence import RunningSequence
from beamctl.control.served_beams import BeamCodes
from beamctl.control.state_file import SAFE, StateFile
from beamctl.errors import RefusedError

log = logging.getLogger(__name__)
_MOST_BACKOFF_S = 30.0


class Supervisor:
    """Its methods run one at a time. `changed` is called when `state` has been replaced."""

    def __init__(self, boards: BoardSet, state_file: StateFile, *, restores: bool) -> None:
        self.boards, self._state_file, self._restores = boards, state_file, restores
        self.confirmed: BeamCodes | None = None
        """What the boards should hold. None is safe."""
        self.scan: RunningSequence | None = None
        """The sequence that is running. Any other switch, and any fault, ends it."""
        self.fault: str | None = None
        self.state: dict[str, Any] = {}
        self.shown: BeamCodes | None = None
        """The beam that `state` names."""
        self.changed: Callable[[], None] = lambda: None
        self._backoff_s = self._recover_from = 0.0

    def adopt(self, setting: BeamCodes) -> None:
        """For a beam that the boards are known to hold."""
        self._state_file.keep_soon(setting.stored)
        self._settle(setting)

    async def switch(self, setting: BeamCodes, scan: RunningSequence | None = None) -> float:
        """Returns the milliseconds that the boards took."""
        # A sequence's further steps are not stored: months of them would wear out an SD card.
        stores, self.scan = scan is None or scan is not self.scan, scan
        try:
            elapsed_s = await self.boards.apply(setting.codes)
        except RefusedError as error:
            await self._fail(error)
            raise
        (self.adopt if stores else self._settle)(setting)
        return round(1000 * elapsed_s, 3)

    def end_scan(self) -> None:
        """The beam stays as it is."""
        if self.scan is not None and self.confirmed is not None:
            self._state_file.keep_soon(self.confirmed.stored)
        self.scan = None
        self._publish()

    async def go_safe(self) -> float:
        """Counts as confirmed even when it fails: a returning board never undoes it."""
        self.confirmed, self.scan, started = None, None, time.perf_counter()
        stored = self._state_file.keep_safe()
        try:
            await self.boards.go_safe()
        except RefusedError as error:
            self._enter_fault(error)
            raise
        else:
            elapsed_ms = round(1000 * (time.perf_counter() - started), 3)
            self._settle(None)
        finally:
            await stored
        if not stored.result():
            raise RefusedError("storage", "the boards are safe, but a restart would not know it")
        return elapsed_ms

    async def review(self, failure: RefusedError | None) -> None:
        """Acts on a poll of the boards."""
        if failure is not None:
            # Under a fault, only a board that has turned up loud needs anything.
            in_reach = [worker for worker in self.boards.workers if worker.error is None]
            if self.fault is None or any(worker.held != worker.quiet() for worker in in_reach):
                await self._fail(failure)
            self._enter_fault(failure)
        elif self.fault is not None:
            if time.monotonic() >= self._recover_from:
                await self._recover()
            self._publish()
        elif not (
            self.boards.holds(self.confirmed.codes) if self.confirmed else self.boards.is_safe()
        ):
            log.warning("a board has lost its codes")
            await self._recover()

    async def _recover(self) -> None:
        if not self._restores and self.confirmed is not None:
            self.confirmed = self.scan = None
            self._state_file.keep_soon(SAFE)
        try:
            # A board that reads but cannot write fails here, before any other radiates.
            if self.fault is not None or self.confirmed is None:
                await self.boards.go_safe()
            if self.confirmed is not None:
                await self.boards.apply(self.confirmed.codes)
        except RefusedError as error:
            self._backoff_s = min(2 * self._backoff_s + 0.5, _MOST_BACKOFF_S)
            self._recover_from = time.monotonic() + self._backoff_s
            await self._fail(error)
        else:
            log.info(
                "restored %s", repr(self.confirmed.name) if self.confirmed else "the safe state"
            )
            self._settle(self.confirmed)

    async def _fail(self, error: RefusedError) -> None:
        # Said first: a dead board may keep the others' confirmation waiting for seconds.
        self._enter_fault(error)
        try:
            await self.boards.go_safe()
        except RefusedError as still:
            error = still
        self._enter_fault(error)

    def _enter_fault(self, error: RefusedError) -> None:
        if self.fault is None:
            log.error("fault: %s", error)
        self.fault = str(error)
        self.end_scan()

    def _settle(self, setting: BeamCodes | None) -> None:
        self.confirmed, self.fault = setting, None
        self._backoff_s = self._recover_from = 0.0
        self._publish()

    def _publish(self) -> None:
        self.shown = beam = None if self.fault else self.confirmed
        condition: Literal["ready", "safe", "fault"] = (
            "fault" if self.fault else "ready" if beam else "safe"
        )
        attenuators, phases = self.boards.held()
        state = {
            "beam": beam.name if beam else None,
            "condition": condition,
            "met": beam.met if beam else None,
            **(beam.extras if beam else {}),
            "sequence": self.scan.progress() if self.scan else None,
            "attenuator_codes": attenuators,
            "phase_codes": phases,
            "verified": self.boards.verified and self.fault is None,
            "fault": self.fault,
            "boards": self.boards.health(),
        }
        if state != self.state:
            self.state = state
            self.changed()
