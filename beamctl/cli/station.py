"""Commands that work on a station's hardware."""

import json
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from beamctl.cli.console import (
    AsJson,
    finish,
    interruptible,
    say,
    say_json,
    say_table,
    wait_for_ctrl_c,
)
from beamctl.errors import InputError
from beamctl.system import on_signals


def serve(station: Path) -> None:
    """Run the daemon."""
    from beamctl.daemon.launch import first_worker

    with first_worker() as worker:
        from beamctl.daemon import lifecycle
        from beamctl.station.wiring import load_wiring

        try:
            wiring = load_wiring(station)
        except InputError:
            from beamctl.station.station import load_station

            # With the whole profile in view, the message can name a misspelt table.
            load_station(station)
            raise
        lifecycle.serve(wiring, worker)


def doctor(
    station: Path | None = None,
    ports: Annotated[
        bool, typer.Option("--ports", help="List the serial ports instead, and open none.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Check a station's files, ports, boards and broker. No code is written to a board."""
    if ports:
        return _list_ports(station, as_json)
    if station is None:
        raise InputError("Name the station with --station FILE, or give --ports.")
    from dataclasses import asdict

    from beamctl.doctor.checks import examine

    findings = []
    for finding in examine(station):
        findings.append(finding)
        if not as_json:
            say(f"{finding.verdict.upper():8}{finding.subject}: {finding.text}")
    healthy = all(finding.verdict != "fault" for finding in findings)
    if as_json:
        say_json({"ok": healthy, "findings": [asdict(finding) for finding in findings]})
    if findings[0].verdict == "fault":
        raise typer.Exit(2)
    return finish(healthy)


def _list_ports(station: Path | None, as_json: bool) -> None:
    from dataclasses import asdict

    from beamctl.doctor.ports import serial_ports

    ports = serial_ports(station)
    if as_json:
        return say_json({"ok": True, "ports": [asdict(port) for port in ports]})
    if not ports:
        return say("No serial port was found. Check the cable, and the adapter's driver.")
    headings = "port", "stable name", "USB id", "serial number", "device", "board"
    return say_table(headings, [[text or "" for text in asdict(port).values()] for port in ports])


def simulate(
    station: Path,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Where to write the station to serve.")
    ] = None,
    baud: Annotated[int | None, typer.Option(min=50, help="Pace the boards at this rate.")] = None,
    as_json: AsJson = False,
) -> None:
    """Serve a station's boards on pseudo-terminals or sockets. Faults are typed on stdin."""
    from beamctl.sim import faults
    from beamctl.sim.hardware import SimulatedHardware
    from beamctl.station.station import load_station
    from beamctl.storage.atomic import check_output

    loaded = load_station(station)
    if output is not None:
        check_output(output, station, loaded.profile.path)
    with (
        suppress(KeyboardInterrupt),
        interruptible(),
        tempfile.TemporaryDirectory(prefix="beamctl-") as folder,
        SimulatedHardware(loaded, Path(folder), baud=baud, in_place=True) as hardware,
    ):
        output = output or Path(folder) / "station.toml"
        hardware.write_station(output)
        if as_json:
            say(json.dumps({"station": str(output), "devices": hardware.addresses}))
        else:
            for name, keys in hardware.addresses.items():
                say(f"{name}: {' '.join(keys.values())}")
            say(f"Serve them with: beamctl serve {output}")
            say(f"Type a fault: {', '.join(faults.USAGE.values())}. Ctrl-C ends it.")
        # In the background of a shell, reading the terminal would stop this process.
        on_signals(signal.SIG_IGN, "SIGTTIN")
        with suppress(OSError, UnicodeError):
            for line in filter(str.strip, sys.stdin or ()):
                try:
                    say(faults.obey(line, hardware))
                except InputError as error:
                    say(f"error: {error}")
        wait_for_ctrl_c()
