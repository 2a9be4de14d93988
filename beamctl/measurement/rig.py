"""The boards and the instrument together: codes in, a reading out."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Self

from beamctl.control.board_set import BoardSet
from beamctl.control.board_worker import BoardWorker
from beamctl.control.state_file import state_file_of
from beamctl.errors import BeamctlError, RefusedError
from beamctl.measurement.probe import ProbePlan
from beamctl.station.board_plan import plans_for
from beamctl.station.station import Station
from beamctl_drivers.boards.board import Codes
from beamctl_drivers.errors import DriverError
from beamctl_drivers.simulated.device import SimulatedBoard, SimulatedDevice


class Rig:
    """The array is safe when the `with` block ends, however it ends."""

    def __init__(
        self,
        station: Station,
        boards: Mapping[str, SimulatedBoard] | None = None,
        instrument: SimulatedDevice | None = None,
    ) -> None:
        self.station, self.probe = station, ProbePlan(station)
        self._instrument = self.probe.instrument(instrument)
        twins = boards or {}
        workers = [
            BoardWorker(plan, plan.board(twins.get(plan.table.name))) for plan in plans_for(station)
        ]
        self._boards = BoardSet(workers, station.profile.elements)
        self._runner = asyncio.Runner()
        self.identity = ""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._runner)
            stack.callback(lambda: self._runner.run(self._boards.close()))
            stack.callback(self._instrument.close)
            self._runner.run(self._take_over())
            stack.callback(self._leave_safe)
            try:
                self._open()
            except DriverError as error:
                raise self._failure(error) from None
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def read(self, codes: Codes) -> complex:
        """A failed reading is tried once more, from a freshly opened instrument."""
        table = self.probe.table
        self._runner.run(self._boards.apply(codes))
        time.sleep(table.settle_s)
        try:
            try:
                return self._average()
            except DriverError:
                self._open()
                return self._average()
        except DriverError as error:
            raise self._failure(error) from None

    def go_safe(self) -> None:
        self._runner.run(self._boards.go_safe())

    async def _take_over(self) -> None:
        """Safe is stored too: the daemon's next start must not bring an old beam back."""
        state_file = state_file_of(self.station)
        await state_file.keep_safe()
        await state_file.close()
        await self._boards.survey()
        await self._boards.go_safe()

    def _leave_safe(self) -> None:
        try:
            self.go_safe()
        except RefusedError as error:
            raise BeamctlError(f"The array could NOT be left safe: {error}.") from None

    def _open(self) -> None:
        self.identity = self._instrument.open(self.station.profile.file.array.frequency_hz)

    def _average(self) -> complex:
        count = self.probe.table.averages
        return sum(self._instrument.read() for _ in range(count)) / count

    def _failure(self, error: DriverError) -> BeamctlError:
        return BeamctlError(f"{self.probe.place}: {self.probe.table.address}: {error}.")
