"""What `calibrate` and `measure` share: the rig, and a run that can be interrupted and resumed."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli.console import complain, progress_bar
from beamctl.errors import BeamctlError
from beamctl.system import on_signals

if TYPE_CHECKING:
    from beamctl.measurement.recorder import Recorder
    from beamctl.measurement.rig import Rig
    from beamctl.station.station import Station

Restart = Annotated[
    bool, typer.Option("--restart", help="Discard the readings of an interrupted run.")
]
MostResidual = Annotated[float, typer.Option(help="The final check's limit.")]
MOST_RESIDUAL_DB = -25.0


def rig_for(station: "Station") -> "Rig":
    from beamctl.measurement.rig import Rig
    from beamctl.sim.hardware import twins_for

    return Rig(station, partial(_ask_to_turn, station), twins_for(station))


@contextmanager
def alone_with(station: "Station") -> Iterator[None]:
    from beamctl.client.discovery import already_served, is_served
    from beamctl.station.broker import broker_for

    with station.lock(), _interruptible_once():
        if is_served(station.file.id, broker := broker_for(station.path, station.file.mqtt)):
            raise already_served(station.path, station.file.id, broker)
        yield


@contextmanager
def _interruptible_once() -> Iterator[None]:
    """The first signal unwinds as Ctrl-C does. A second must not cut short the way to safe. Under
    `nohup`, a long run outlives its terminal."""
    names = ["SIGINT", "SIGTERM", "SIGBREAK"]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        names.append("SIGHUP")
    is_unwinding = False

    def unwind(*_: object) -> None:
        nonlocal is_unwinding
        if not is_unwinding:
            is_unwinding = True
            raise KeyboardInterrupt

    before = on_signals(unwind, *names)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def journal_for(output: Path, *, restart: bool) -> Path:
    journal = output.with_name(f"{output.name}.partial")
    if restart:
        journal.unlink(missing_ok=True)
    return journal


@contextmanager
def progress_of(
    recorder: "Recorder", where: str = "", *, prompts: bool = False
) -> Iterator[Callable[[float], None]]:
    taken = recorder.earlier
    complain(
        f"Taking {recorder.total:,} readings{where}"
        + f", resuming after {taken:,}" * bool(taken)
        + "."
    )
    try:
        with progress_bar("Measuring", logged=True, prompts=prompts) as progress:
            yield progress
    except (BeamctlError, KeyboardInterrupt):
        if recorder.rig.is_safe:
            complain(left_safe(recorder.rig.station))
        if (journal := recorder.journal.path).exists():
            complain(f"The readings so far are in {journal}. The same command resumes.")
        raise


def left_safe(station: "Station") -> str:
    if station.parts.attenuator_bits:
        return "The array is safe."
    return "The array is safe, but NOT quiet, since it has no attenuators."


def _ask_to_turn(station: "Station", azimuth_deg: float) -> None:
    side = "clockwise" if azimuth_deg > 0 else "anticlockwise"
    how = f"{abs(azimuth_deg):g}° {side} from facing it" if azimuth_deg else "to face it"
    complain(
        f"{left_safe(station)} Move the probe to azimuth {azimuth_deg:g}°, or turn the array "
        f"{how}. Then press Enter."
    )
    try:
        input()
    except EOFError:
        raise BeamctlError(
            "Nobody confirmed the turn. To have a turntable make it, give the station a "
            "[positioner]."
        ) from None
