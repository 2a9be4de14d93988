"""The boards and the instrument together: codes in, a reading out."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Self

from beamctl.errors import BeamctlError, RefusedError
from beamctl.measurement.probe import ProbePlan
from beamctl.protocol.requests import Safe, SetCodes
from beamctl.runtime.runner import Runner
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
        self._twins = boards
        self.identity = ""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._runner = stack.enter_context(Runner(self.station, twins=self._twins))
            stack.callback(self._instrument.close)
            # Safe is stored too: the daemon's next start must not bring an old beam back.
            self.go_safe()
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
        try:
            self._runner.ask(SetCodes(attenuator_codes=[*codes[0]], phase_codes=[*codes[1]]))
        except RefusedError as error:
            if error.code == "cancelled":
                raise BeamctlError("Stopped by `beamctl safe --direct`.") from None
            raise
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
        self._runner.ask(Safe(overrides_start=False))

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
