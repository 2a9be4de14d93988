"""The command that measures a real array."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli.console import (
    AsJson,
    Output,
    StationPath,
    complain,
    finish,
    interruptible,
    progress_bar,
    say,
    say_json,
)
from beamctl.errors import BeamctlError, InputError

if TYPE_CHECKING:
    from beamctl.measurement.rig import Rig
    from beamctl.profile.calibration import Calibration
    from beamctl.station.station import Station


def calibrate(
    station: StationPath,
    output: Output,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard the readings of an interrupted run.")
    ] = False,
    max_residual_db: Annotated[float, typer.Option(help="The final check's limit.")] = -25.0,
    as_json: AsJson = False,
) -> None:
    """Measure every element's gain for every code, with the station's instrument."""
    from beamctl.client.discovery import refuse_if_served
    from beamctl.measurement.calibration import Procedure
    from beamctl.station.broker import broker_for
    from beamctl.station.lock import station_lock
    from beamctl.station.station import load_station
    from beamctl.storage.atomic import check_output

    loaded = load_station(station, calibrated=False)
    check_output(output, station, loaded.profile.path, *loaded.profile.named_files)
    journal = output.with_name(f"{output.name}.partial")
    rig, move_probe = _rig(loaded)
    with station_lock(loaded), interruptible():
        refuse_if_served(station, loaded.file.id, broker_for(station, loaded.file.mqtt))
        if restart:
            journal.unlink(missing_ok=True)
        procedure = Procedure(rig, journal)
        taken = len(procedure.journal.readings)
        complain(
            f"Taking {procedure.total:,} readings"
            + f", resuming after {taken:,}" * bool(taken)
            + "."
        )
        try:
            with progress_bar("Measuring", logged=True) as progress:
                found = procedure.run(progress, move_probe, max_residual_db)
        except (BeamctlError, KeyboardInterrupt):
            if journal.exists():
                complain(f"The readings so far are in {journal}. The same command resumes.")
            raise
    # A good calibration is never replaced by a bad one.
    written = output if found.passed else output.with_suffix(f".rejected{output.suffix}")
    found.save(written)
    journal.unlink()
    if as_json:
        say_json(found.model_dump(exclude={"elements"}) | {"file": str(written)})
    else:
        _summarize(found, written, max_residual_db)
    finish(found.passed)


def _rig(station: "Station") -> tuple["Rig", Callable[[float], None]]:
    from beamctl.measurement.probe import ProbePlan
    from beamctl.measurement.rig import Rig
    from beamctl.sim.hardware import Twins

    devices = [ProbePlan(station).table, *station.file.boards]
    if not any(device.simulated for device in devices):
        return Rig(station), _ask_to_move
    if not all(device.simulated for device in devices):
        raise InputError(f"{station.path}: simulate the instrument and every board, or none.")
    twins = Twins(station)
    return Rig(station, twins.boards, twins.instrument), twins.array.move_probe


def _ask_to_move(azimuth_deg: float) -> None:
    complain(f"The array is safe. Move the probe to azimuth {azimuth_deg:g}°, then press Enter.")
    try:
        input()
    except EOFError:
        raise BeamctlError("Nobody confirmed that the probe was moved.") from None


def _summarize(found: "Calibration", written: Path, limit_db: float) -> None:
    source = "measured" if found.phase_direction_measured else "from the profile, NOT measured"
    say(f"Phase direction: {found.phase_direction} ({source}).")
    say(f"Dead or failed elements: {', '.join(map(str, found.dead_elements)) or 'none'}.")
    say(f"Residual on fresh codes: {found.residual_db:.1f} dB (limit {limit_db:g}).")
    say(f"{found.readings:,} readings. The array is safe. Wrote {written}.")
    if found.passed:
        say("Name it as `calibration` in the profile's [array].")
    else:
        say("The check FAILED. Look for noise (raise `averages`), drift or a loose connector.")
