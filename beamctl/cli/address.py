"""The options that name a station, or an array and its broker, alike in every command."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.cli.parsing import with_parameters
from beamctl.errors import InputError

if TYPE_CHECKING:
    from beamctl.client.blocking import Client
    from beamctl.protocol.broker import Broker

_VARIABLE = "BEAMCTL_STATION"
_StationOption = Annotated[
    Path | None,
    typer.Option("--station", metavar="FILE", help=f"The station. Default: ${_VARIABLE}."),
]
_StationArgument = Annotated[
    Path | None, typer.Argument(metavar="STATION", help="The same as --station.")
]
_NO_STATION = f"Name the station, with --station FILE or in {_VARIABLE}."


@dataclass(frozen=True)
class Address:
    """The other three override what the station says."""

    station: _StationOption = None
    host: Annotated[str | None, typer.Option("--host", help="The broker. Default: 127.0.0.1.")] = (
        None
    )
    port: Annotated[int | None, typer.Option("--port", min=1, max=65535, help="Default: 1883.")] = (
        None
    )
    id: Annotated[str | None, typer.Option("--id", help="The array's id.")] = None

    def broker(self) -> "Broker":
        return self._found(for_safe=False)[1]

    def array(self, *, for_safe: bool = False) -> tuple[str, "Broker"]:
        name, broker = self._found(for_safe=for_safe)
        if name is None:
            raise InputError(f"Name the array, with --station FILE, {_VARIABLE} or --id ID.")
        return name, broker

    def client(self) -> "Client":
        from beamctl.client.blocking import Client

        return Client._at(*self.array())

    def _found(self, *, for_safe: bool) -> tuple[str | None, "Broker"]:
        from beamctl.protocol.broker import Broker
        from beamctl.station.broker import address_for_safe, address_of

        read = address_for_safe if for_safe else address_of
        name, broker = read(self.station) if self.station else (None, Broker())
        host, port = self.host or broker.host, self.port or broker.port
        return self.id or name, replace(broker, host=host, port=port)


def with_address(command: Callable[..., None]) -> Callable[..., None]:
    """Puts the options in the place of the keyword `address`, if the command has it."""
    own, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    if "address" not in own.parameters:
        return command
    options = [
        inspect.Parameter(field.name, keyword, annotation=field.type, default=None)
        for field in fields(Address)
    ]

    @functools.wraps(command)
    def addressed(**arguments: Any) -> None:
        given = {option.name: arguments.pop(option.name) for option in options}
        # Beside another address, the variable could send its station's login to a stranger.
        address = Address(**given) if any(given.values()) else Address(_from_environment())
        return command(address=address, **arguments)

    parameters = [
        each
        for parameter in own.parameters.values()
        for each in (options if parameter.name == "address" else [parameter])
    ]
    return with_parameters(addressed, parameters)


def with_station(command: Callable[..., None]) -> Callable[..., None]:
    """For a command whose first parameter is the station. It may come as an argument too."""
    first, *others = inspect.signature(command).parameters.values()
    if first.name != "station":
        return command

    @functools.wraps(command)
    def stationed(station: Path | None, as_option: Path | None, **arguments: Any) -> None:
        if station and as_option and station != as_option:
            raise InputError(f"Name one station, and not both {station} and {as_option}.")
        found = station or as_option or _from_environment()
        if found is None and first.default is not None:
            raise InputError(_NO_STATION)
        return command(found, **arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        first.replace(annotation=_StationArgument, default=None, kind=keyword),
        inspect.Parameter("as_option", keyword, annotation=_StationOption, default=None),
        *(other.replace(kind=keyword) for other in others),
    ]
    return with_parameters(stationed, parameters)


def _from_environment() -> Path | None:
    return Path(name) if (name := os.environ.get(_VARIABLE)) else None
