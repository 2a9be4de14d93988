"""The option `--log-level`, which every command takes, before its name or after it."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

from beamctl.cli.parsing import with_parameters


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevel = Annotated[
    Level | None,
    typer.Option(
        "--log-level",
        case_sensitive=False,
        metavar="LEVEL",
        help="error, warning, info, or debug for every byte to and from a device.",
    ),
]


def with_log_level(command: Callable[..., None], always_logs: bool) -> Callable[..., None]:
    own, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    # Typer fills in only one context, so a command that takes its own shares it.
    its_own = next((p.name for p in own.parameters.values() if p.annotation is typer.Context), None)

    @functools.wraps(command)
    def logged(log_level: Level | None, **arguments: Any) -> None:
        context = arguments[its_own] if its_own else arguments.pop("context")
        level = log_level or context.obj or (Level.INFO if always_logs else None)
        if level is None:
            return command(**arguments)
        from beamctl.daemon.log import logging_to_stderr

        with logging_to_stderr(level):
            return command(**arguments)

    added = [] if its_own else [inspect.Parameter("context", keyword, annotation=typer.Context)]
    added.append(inspect.Parameter("log_level", keyword, annotation=LogLevel, default=None))
    return with_parameters(logged, [*own.parameters.values(), *added])
