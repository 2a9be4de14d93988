"""The boards, the instrument and the turntable together: codes in, a reading out."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from beamctl.array.types import ComplexArray
from beamctl.errors import BeamctlError, RefusedError
from beamctl.measurement.probe import ProbePlan, Simulation
from beamctl.measurement.turntable import Turntable
from beamctl.protocol.requests import Safe, SetCodes
from beamctl.runs.watch import PAUSE_S, BenchError
from beamctl.runtime.runner import Runner
from beamctl.station.station import Station

_STOPPED = "Stopped by `beamctl safe --direct`."


class Rig:
    """Without a positioner, `ask_to_turn` returns once a person has put the probe at an azimuth."""

    def __init__(
        self, station: Station, ask_to_turn: Callable[[float], None], twins: Simulation | None
    ) -> None:
        self.station, self.probe = station, ProbePlan(station)
        self._ask_to_turn, self._twins = ask_to_turn, twins
        self.meter = self.probe.meter(twins)
        self._turntable = None
        if (table := station.file.positioner) is not None:
            twin = twins.positioner if twins and table.simulated else None
            self._turntable = Turntable(f"{station.path}: positioner", table, twin)
        self.needs_a_person = table is None and twins is None
        self.identity = ""
        self.is_safe = False
        """Whether the boards have confirmed safe, and have been sent nothing since."""

    @contextlib.contextmanager
    def opened(self, azimuths_deg: Sequence[float]) -> Iterator[None]:
        """However the block ends, the array is left safe, and the turntable stops."""
        with contextlib.ExitStack() as stack:
            twins = self._twins.boards if self._twins else None
            self._runner = stack.enter_context(Runner(self.station, twins=twins))
            stack.callback(self.meter.close)
            # Safe is stored too: the daemon's next start must not bring an old beam back.
            self._go_safe()
            if self._turntable is not None:
                facing = [self.probe.table.azimuth_deg] * self.probe.kind.opens_on_a_signal
                stack.enter_context(self._turntable.opened([*azimuths_deg, *facing]))
            stack.callback(self._leave_safe)
            if self.probe.kind.opens_on_a_signal:
                # It has to hear the source, to find its frequency.
                self.face_probe()
                self._set(*np.zeros((2, self.station.profile.elements), int))
            self.meter.open()
            self.identity = self.meter.identity or ""
            yield

    def face_probe(self) -> float:
        """Turns to the instrument's own azimuth. Without a turntable, the array stands there."""
        azimuth_deg = self.probe.table.azimuth_deg
        return self.turn(azimuth_deg) if self._turntable else azimuth_deg

    def turn(self, azimuth_deg: float) -> float:
        """Returns the azimuth at which the probe now stands."""
        if self._turntable is not None:
            azimuth_deg = self._turntable.turn(azimuth_deg, self._heed_direct_safe)
        elif self._twins is None:
            self._heed_direct_safe()
            self._go_safe()
            self._ask_to_turn(azimuth_deg)
        if self._twins is not None:
            self._twins.move_probe(azimuth_deg)
        return azimuth_deg

    def read(self, attenuators: ArrayLike, phases: ArrayLike) -> complex:
        """Codes are by element. Those of a part that the array lacks are ignored."""
        self._set(attenuators, phases)
        return self.meter.read()

    def read_receivers(self, attenuators: ArrayLike, phases: ArrayLike) -> ComplexArray:
        """The two readings of an instrument with two halves."""
        self._set(attenuators, phases)
        return self.meter.read_halves()

    def reopen(self) -> None:
        """Sets the instrument up again, which undoes whatever someone has changed on it."""
        self.meter.close()
        time.sleep(PAUSE_S * (self._twins is None))
        self.meter.open()

    def blamed(self, error: BenchError, consequence: str = "") -> BeamctlError:
        return BeamctlError(f"{self.station.path}: {error} {consequence}".rstrip())

    def _set(self, attenuators: ArrayLike, phases: ArrayLike) -> None:
        parts, self.is_safe = self.station.parts, False
        request = SetCodes(
            attenuator_codes=np.asarray(attenuators).tolist() if parts.attenuator_bits else [],
            phase_codes=np.asarray(phases).tolist() if parts.phase_bits else [],
        )
        try:
            self._runner.ask(request)
        except RefusedError as error:
            if error.code == "cancelled":
                raise BeamctlError(_STOPPED) from None
            raise
        if self.probe.table.settle_s:
            time.sleep(self.probe.table.settle_s)

    def _heed_direct_safe(self) -> None:
        if self._runner.is_halted:
            raise BeamctlError(_STOPPED)

    def _go_safe(self) -> None:
        self.is_safe = False
        self._runner.ask(Safe())
        self.is_safe = True

    def _leave_safe(self) -> None:
        try:
            try:
                self._go_safe()
            except KeyboardInterrupt:
                self._go_safe()
                raise
        except RefusedError as error:
            raise BeamctlError(f"The array could NOT be left safe: {error}.") from None
