"""In the worker process: the station's instrument, and the runs that read it."""

import cmath
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from beamctl.array.model import decibels
from beamctl.control.actions import BeginRun, TakeReading
from beamctl.control.beams import RunEnding, RunStep, ServedBeam
from beamctl.daemon.model import Model, setting_of, steered_name
from beamctl.errors import InputError, RefusedError
from beamctl.measurement.meter import InstrumentError, Meter
from beamctl.measurement.probe import ProbePlan
from beamctl.protocol import requests
from beamctl.runs import sweep, tune
from beamctl.runs.quick_steering import QuickSteering
from beamctl.runs.step import Reading, Run, Setting, Step
from beamctl.runs.track import Track
from beamctl.runs.watch import PAUSE_S, BenchError
from beamctl.sim.hardware import Twins, twins_for
from beamctl.station.station import Station
from beamctl_drivers.boards.board import Codes

# The state has a run's progress ten times a second at most.
_PROGRESS_S = 0.08


@dataclass
class _Live:
    generator: Run
    beam_of: Callable[[Setting], ServedBeam]
    progress_at: float = 0.0
    has_heard: bool = False
    reopen: bool = False

    def told(self, step: Step) -> RunStep:
        progress, now, self.reopen = None, time.monotonic(), step.reopen
        if now >= self.progress_at or step.reply is not None:
            progress, self.progress_at = step.progress(), now + _PROGRESS_S
        rest = self.beam_of(step.rest) if step.rest else None
        return RunStep(self.beam_of(step.setting), progress, rest, step.reply)


class LiveRuns:
    """Any thread may call. The instrument is opened when it is first needed."""

    def __init__(self, station_for: Callable[[Model], Station]) -> None:
        self._station_for = station_for
        self._runs: dict[int, _Live] = {}
        self._meter: Meter | None = None
        self._twins: Twins | None = None
        self._reading = threading.Lock()

    def begin(self, number: int, work: BeginRun, model: Model) -> RunStep:
        request = work.request
        like = getattr(request, "like", None) or model.default_like
        if isinstance(request, requests.Sweep):
            generator = _sweep(request, model, like)
        elif isinstance(request, requests.Tune):
            generator = _tune(request, model, work.applied)
        else:
            generator = _track(model, like)
        meter = self._meter_for(model)
        if meter.identity is None and meter.kind.opens_on_a_signal and work.request.verb != "tune":
            generator = _after_one_element(model, generator)
        live = _Live(generator, partial(model.beam_of, like=like))
        # A job that was cancelled may get here after a later one.
        others = {n: run for n, run in self._runs.items() if n == work.beside or n > number}
        self._runs = others | {number: live}
        return live.told(next(generator))

    def read(
        self, work: TakeReading, model: Model, stop: threading.Event
    ) -> dict[str, Any] | RunStep | RunEnding:
        if work.run is not None and work.run not in self._runs:
            raise RefusedError("internal", "the process that computes has been replaced")
        live = self._runs[work.run] if work.run is not None else None
        reading, has_heard = self._read(model, work.codes, stop, reopen=bool(live and live.reopen))
        if live is None:
            return {key: round(got, 3) for key, got in reading._asdict().items() if got is not None}
        live.has_heard |= has_heard
        try:
            return live.told(live.generator.send(reading))
        except StopIteration as stopped:
            ending = stopped.value
        except BenchError:
            if live.has_heard:
                raise
        if not live.has_heard:
            raise RefusedError(
                "no_source", "the instrument has heard only noise. Is the source on?"
            )
        return RunEnding(ending.setting and live.beam_of(ending.setting), ending.reply)

    def _read(
        self, model: Model, codes: Codes, stop: threading.Event, *, reopen: bool
    ) -> tuple[Reading, bool]:
        """With whether it is more than noise."""
        meter = self._meter_for(model)
        kind = meter.kind
        if wait_s := kind.table.settle_s + PAUSE_S * reopen:
            stop.wait(wait_s)
        with self._reading:
            if stop.is_set():
                raise RefusedError("cancelled", "the reading was cancelled")
            if reopen:
                meter.close()
            if self._twins is not None:
                self._twins.array.read_back = codes
            kind.heed(meter.instrument, stop)
            try:
                field, has_heard = meter.read(), kind.has_heard(meter.instrument)
            except InstrumentError as error:
                raise RefusedError("instrument", str(error)) from None
        has_phase = kind.gives_phase and not kind.has_two_halves
        phase_deg = math.degrees(cmath.phase(field)) if has_phase else None
        return Reading(float(decibels(abs(field))) + kind.unit_db, phase_deg), has_heard

    def _meter_for(self, model: Model) -> Meter:
        """A changed profile may have another frequency."""
        meter = self._meter
        if (
            meter is not None
            and meter.kind.station.profile.fingerprint == model.profile.fingerprint
        ):
            return meter
        with self._reading:
            if meter is not None:
                meter.close()
            try:
                probe = ProbePlan(station := self._station_for(model))
                self._twins = twins_for(station) if probe.table.simulated else None
                self._meter = probe.meter(self._twins)
            except InputError as error:
                raise RefusedError("instrument", str(error)) from None
        return self._meter


def _sweep(request: requests.Sweep, model: Model, like: str) -> Run:
    if request.azimuth_deg is None:
        names = list(request.beams or model.beams)
        if len(names) > requests.MOST_POINTS:
            limit = (
                f"a sweep takes {requests.MOST_POINTS:,} points, and there are {len(names):,} beams"
            )
            raise RefusedError("too_large", limit)
        plan = sweep.of_beams(names, {n: (model.setting(n), model.centre(n)) for n in names})
    else:
        steering = model.steering(like)
        elevations_deg = request.elevations_deg or [steering.centre[1]]
        name_at = partial(steered_name, like)
        plan = sweep.of_angles(steering, request.azimuths_deg, elevations_deg, name_at)
    return plan.run(ends_on_best=request.then == "best", repeats=request.repeat)


def _tune(request: requests.Tune, model: Model, applied: ServedBeam | None) -> Run:
    model.check_phases()
    if applied is None:
        raise RefusedError("no_beam", "a tune starts from the applied codes. Select a beam first")
    array, start = model.profile.array, setting_of(applied.codes)
    readings = request.readings or tune.default_readings(array)
    if readings > (most := tune.most_readings(array)):
        raise RefusedError("too_large", f"readings: a tune of this array takes {most:,} at most")
    centre = model.centre_of(applied) or model.centre(model.default_like)
    steering = QuickSteering(array, start, centre, is_tuned=model.is_tuned(applied.origin))
    wanted = steering.expected_paths(centre)
    seeks_most, drop_db = request.goal == "most", request.max_drop_db
    return tune.tune(
        array, start, wanted, seeks_most=seeks_most, readings=readings, max_drop_db=drop_db
    )


def _track(model: Model, like: str) -> Run:
    steering, mask = model.steering(like), model.profile.masks.get(like)
    if mask is not None and not mask.has_one_peak:
        raise RefusedError("unsupported", f"like: a track needs a pencil, and {like} is none")
    return Track(steering).run()


def _after_one_element(model: Model, run: Run) -> Run:
    """An element alone hears a source in any direction, which lets the instrument open."""
    array, first = model.profile.array, next(run)
    levels = np.full(array.count, array.parts.levels - 1)
    levels[np.abs(array.parts.attenuator[:, 0]).argmax()] = 0
    yield Step(Setting(levels, first.setting.phases), first.progress)
    step = first
    try:
        while True:
            step = run.send((yield step))
    except StopIteration as stopped:
        return stopped.value  # type: ignore[no-any-return]
