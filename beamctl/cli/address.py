"""The options that name an array and its broker, which every command that asks a daemon takes."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.errors import InputError

if TYPE_CHECKING:
    from beamctl.client.blocking import Client
    from beamctl.protocol.broker import Broker


@dataclass(frozen=True)
class Address:
    """The other three override what the station says."""

    station: Annotated[
        Path | None,
        typer.Option("--station", metavar="FILE", help="Take the id and broker from it."),
    ] = None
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
            raise InputError("Name the array, with --station FILE or --id ID.")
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
        return command(address=Address(**given), **arguments)

    parameters = [
        each
        for parameter in own.parameters.values()
        for each in (options if parameter.name == "address" else [parameter])
    ]
    addressed.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    addressed.__annotations__ = {each.name: each.annotation for each in parameters}
    return addressed
