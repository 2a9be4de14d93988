"""Serving the panel."""

import socket
from collections.abc import Callable, Sequence

import uvicorn

from beamctl.errors import BeamctlError, InputError
from beamctl.panel.app import make_app
from beamctl.panel.guard import Guard, is_loopback
from beamctl.panel.monitor import ArrayMonitor
from beamctl.protocol.broker import Broker

_LEAST_TOKEN = 16


def serve_panel(
    id: str,
    broker: Broker,
    *,
    port: int,
    announce: Callable[[str], None],
    bind: str = "127.0.0.1",
    token: str | None = None,
    hosts: Sequence[str] = (),
) -> None:
    """Runs until it is interrupted. `announce` gets the page's address."""
    # Another name on loopback means that a proxy lets others in.
    if token is None and not all(map(is_loopback, (bind, *hosts))):
        raise InputError("Beyond loopback the panel needs a token. Give one with --token-file.")
    if token is not None and not (
        len(token) >= _LEAST_TOKEN and token.isascii() and token.isprintable()
    ):
        raise InputError(f"--token-file: a token has {_LEAST_TOKEN} or more ASCII characters.")
    app = make_app(ArrayMonitor(id, broker), Guard(token, [bind, *hosts]))
    family, shown = (socket.AF_INET6, f"[{bind}]") if ":" in bind else (socket.AF_INET, bind)
    try:
        listener = socket.create_server((bind, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        raise BeamctlError(f"The panel cannot listen on {shown}:{port}: {error}.") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        announce(f"http://{shown}:{listener.getsockname()[1]}/")
        config = uvicorn.Config(
            app, log_level="warning", loop="asyncio", ws="none", timeout_graceful_shutdown=2
        )
        uvicorn.Server(config).run([listener])
