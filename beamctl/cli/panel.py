"""The command that serves the web panel."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from beamctl.cli.address import Address
from beamctl.cli.console import interruptible, say
from beamctl.errors import InputError


def is_installed() -> bool:
    return bool(find_spec("fastapi") and find_spec("uvicorn"))


def panel(
    *,
    address: Address,
    bind: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    http_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8080,
    token_file: Annotated[Path | None, typer.Option(help="Needed beyond loopback.")] = None,
    hosts: Annotated[
        list[str] | None,
        typer.Option("--allow-host", metavar="NAME", help="A name that browsers may use."),
    ] = None,
) -> None:
    """Serve the web panel of one array."""
    if not is_installed():
        raise InputError("The panel needs FastAPI and uvicorn. Install beamctl[panel].")
    from beamctl.panel.server import serve_panel
    from beamctl.storage.text import MIB, read_text

    with suppress(KeyboardInterrupt), interruptible():
        serve_panel(
            *address.array(),
            port=http_port,
            announce=lambda url: say(f"The panel is at {url}"),
            bind=bind,
            token=read_text(token_file, MIB).strip() if token_file else None,
            hosts=hosts or (),
        )
