"""The `beamctl` command: its list of subcommands, and errors as messages with an exit status."""

import io
import os
import sys
import warnings
from typing import Annotated

import typer

from beamctl.cli import (
    bring_up,
    calibrate,
    clients,
    demo,
    design,
    export,
    init,
    inspect,
    measure,
    panel,
    runs,
    safe,
    station,
    tolerance,
)
from beamctl.cli.address import with_address, with_station
from beamctl.cli.console import complain, say, say_json
from beamctl.cli.log_level import LogLevel, with_log_level
from beamctl.cli.parsing import Command
from beamctl.collector import collect_less_often
from beamctl.errors import BeamctlError, BeamctlWarning, InputError
from beamctl.system import LOOK_ALIKES
from beamctl.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    init.init,
    design.synth,
    design.plot,
    export.export,
    design.layout,
    inspect.inspect,
    tolerance.tolerance,
    station.serve,
    station.doctor,
    station.simulate,
    calibrate.calibrate,
    measure.measure,
    clients.select,
    clients.steer,
    clients.sequence,
    bring_up.codes,
    runs.read,
    runs.sweep,
    runs.tune,
    runs.track,
    runs.keep,
    runs.forget,
    clients.stop,
    safe.safe,
    safe.release,
    clients.status,
    bring_up.history,
    clients.reload,
    panel.panel,
):
    # A negative azimuth is an argument, not an unknown option.
    settings = {"ignore_unknown_options": command is clients.steer}
    app.command(command.__name__, cls=Command, context_settings=settings)(
        with_log_level(with_address(with_station(command)), command is station.serve)
    )


def _show_version(asked: bool) -> None:
    if asked:
        say(f"beamctl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
    log_level: LogLevel = None,
) -> None:
    """Compute codes for an antenna array, and switch its beams over MQTT.

    A command finds its station in --station FILE, or else in the variable BEAMCTL_STATION.

    Exit status: 0 done, 1 it ran but did not succeed, 2 bad input.
    """
    context.obj = log_level


def main() -> None:
    # The searches use one thread each, and starting the others costs time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_less_often()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=LOOK_ALIKES)
    warnings.simplefilter("default", BeamctlWarning)
    warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
    # Typer would build every command's options, and pydantic search every package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    named = [each for each in app.registered_commands if each.name in sys.argv[1:2]]
    app.registered_commands = named or app.registered_commands
    try:
        app(prog_name="beamctl")
    except BeamctlError as error:
        if "--json" in sys.argv:
            say_json({"ok": False, "error": {"code": error.code, "message": str(error)}})
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        complain("Out of memory.")
        sys.exit(1)
