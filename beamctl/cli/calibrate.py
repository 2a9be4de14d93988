"""The command that measures a real array's gains, or checks that they still hold."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli.console import AsJson, complain, finish, progress_bar, say, say_json
from beamctl.cli.rig import (
    MOST_RESIDUAL_DB,
    MostResidual,
    Restart,
    alone_with,
    journal_for,
    left_safe,
    progress_of,
    rig_for,
)
from beamctl.errors import InputError

if TYPE_CHECKING:
    from beamctl.measurement.drift import Verdict
    from beamctl.profile.calibration import Calibration
    from beamctl.station.station import Station

# An element whose gain has fallen by this much is taken to have failed.
_SILENT_DB = -20


def calibrate(
    station: Path,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write.")
    ] = None,
    restart: Restart = False,
    max_residual_db: MostResidual = MOST_RESIDUAL_DB,
    check: Annotated[
        bool, typer.Option("--check", help="Only say whether the profile's calibration holds.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Measure every element's gain for every code, with the station's instrument."""
    from beamctl.measurement.calibration import Procedure
    from beamctl.station.station import load_station
    from beamctl.storage.atomic import check_output

    if check:
        return _check(station, output, max_residual_db, as_json)
    if output is None:
        raise InputError("Name the file to write with -o, or give --check.")
    loaded = load_station(station, calibrated=False)
    check_output(output, station, loaded.profile.path, *loaded.profile.named_files)
    rig = rig_for(loaded)
    with alone_with(loaded):
        procedure = Procedure(rig, journal_for(output, restart=restart))
        prompts = rig.needs_a_person and rig.probe.table.second_azimuth_deg is not None
        with progress_of(procedure.recorder, prompts=prompts) as progress:
            found = procedure.run(progress, max_residual_db)
    # A good calibration is never replaced by a bad one.
    written = output if found.passed else output.with_suffix(f".rejected{output.suffix}")
    found.save(written)
    procedure.recorder.journal.path.unlink()
    if as_json:
        say_json(found.model_dump(exclude={"elements"}) | {"file": str(written)})
    else:
        summarize(loaded, found, written, max_residual_db)
        if found.passed:
            say("Name it as `calibration` in the profile's [array].")
    return finish(found.passed)


def summarize(station: "Station", found: "Calibration", written: Path, limit_db: float) -> None:
    if len(found.elements[0].phase_shifter.real) > 2:
        source = "measured" if found.phase_direction_measured else "from the profile, NOT measured"
        say(f"Phase direction: {found.phase_direction} ({source}).")
    say(f"Dead or failed elements: {', '.join(map(str, found.dead_elements)) or 'none'}.")
    say(f"Residual on fresh codes: {found.residual_db:.1f} dB (limit {limit_db:g}).")
    if not (station.parts.attenuator_bits and station.parts.phase_bits):
        say(
            "With one part, only the differences between an element's codes can be measured. What "
            "they share is from the profile, NOT measured: check a beam with `beamctl measure`."
        )
    say(f"{found.readings:,} readings. {left_safe(station)} Wrote {written}.")
    if not found.passed:
        say("The check FAILED. Look for noise (raise `averages`), drift or a loose connector.")


def _check(station: Path, named: Path | None, limit_db: float, as_json: bool) -> None:
    from dataclasses import asdict

    from beamctl.measurement.drift import DriftCheck
    from beamctl.station.station import load_station
    from beamctl.storage.schema import beside

    loaded = load_station(station)
    if (name := loaded.profile.file.array.calibration) is None:
        raise InputError(
            f"{loaded.profile.path}: array: names no calibration to check. Make one with `beamctl "
            "calibrate`, and name it as `calibration`."
        )
    stored = beside(loaded.profile.path, name)
    if named is not None and named.resolve() != stored.resolve():
        raise InputError(f"--check writes nothing, and checks the profile's {stored}. Drop -o.")
    check = DriftCheck(rig_for(loaded))
    with alone_with(loaded), progress_bar("Checking") as progress:
        complain(f"Taking {check.total:,} readings.")
        verdict = check.run(progress, limit_db)
    if as_json:
        say_json(asdict(verdict) | {"file": str(stored)})
    else:
        _tell(loaded, verdict, stored, limit_db)
    finish(verdict.holds)


def _tell(station: "Station", verdict: "Verdict", stored: Path, limit_db: float) -> None:
    say(f"Residual on fresh codes: {verdict.residual_db:.1f} dB (limit {limit_db:g}).")
    for drift in verdict.drifted:
        change = f"has drifted by {drift.gain_db:+.1f} dB and {drift.phase_deg:+.0f}°"
        say(f"Element {drift.element} {'is silent' if drift.gain_db < _SILENT_DB else change}.")
    if verdict.unchecked:
        say(f"Not checked, since they face away: {', '.join(map(str, verdict.unchecked))}.")
    if verdict.refitted_db > limit_db:
        say("Drift alone does not explain the readings. Look for noise, or for a stuck part.")
    outcome = "still holds" if verdict.holds else "NO LONGER holds"
    say(f"{left_safe(station)} The calibration in {stored} {outcome}.")
