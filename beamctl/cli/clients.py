"""Commands that ask a running daemon."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.cli.console import AsJson, complain, finish, say, say_json, say_table
from beamctl.errors import BrokerError, InputError, UnreachableError

if TYPE_CHECKING:
    from beamctl.client.blocking import Client
    from beamctl.protocol.broker import Broker

StationOption = Annotated[
    Path | None, typer.Option("--station", metavar="FILE", help="Take the id and broker from it.")
]
Host = Annotated[str | None, typer.Option("--host", help="The broker. Default: 127.0.0.1.")]
Port = Annotated[int | None, typer.Option("--port", min=1, max=65535, help="Default: 1883.")]
Id = Annotated[str | None, typer.Option("--id", help="The array's id.")]
At = Annotated[float | None, typer.Option(help="When to switch, in Unix seconds.")]


_RETRY_S = 0.2
# A retained message has arrived long before this, and some brokers retain nothing.
_INFO_S = 0.2
_SHOWN = ("met", "verified", "sequence", "attenuator_codes", "phase_codes", "storage")
_FIGURES = (
    ("margin_db", "margin", "+.2f"),
    ("sidelobe_db", "sidelobes", ".2f"),
    ("loss_db", "loss", ".2f"),
)
_NOT_QUIET = "this array has no attenuators, so safe only scatters its power, and is not quiet."


def address(
    station: Path | None, host: str | None, port: int | None, id: str | None
) -> tuple[str | None, "Broker"]:
    """The other three override what the station says."""
    from dataclasses import replace

    from beamctl.protocol.broker import Broker
    from beamctl.station.broker import address_of

    name, broker = address_of(station) if station else (None, Broker())
    return id or name, replace(broker, host=host or broker.host, port=port or broker.port)


def array_at(
    station: Path | None, host: str | None, port: int | None, id: str | None
) -> tuple[str, "Broker"]:
    name, broker = address(station, host, port, id)
    if name is None:
        raise InputError("Name the array, with --station FILE or --id ID.")
    return name, broker


def client_at(station: Path | None, host: str | None, port: int | None, id: str | None) -> "Client":
    from beamctl.client.blocking import Client

    return Client._at(*array_at(station, host, port, id))


def select(
    beam: str,
    at: At = None,
    station: StationOption = None,
    host: Host = None,
    port: Port = None,
    id: Id = None,
    as_json: AsJson = False,
) -> None:
    """Switch to a beam."""
    with client_at(station, host, port, id) as client:
        report_switch(client.select(beam, at=at), as_json)


def safe(
    direct: Annotated[
        bool, typer.Option("--direct", help="Use no broker. Only on the array's own machine.")
    ] = False,
    station: StationOption = None,
    host: Host = None,
    port: Port = None,
    id: Id = None,
    as_json: AsJson = False,
) -> None:
    """Set every attenuator to its highest code. Without any, scatter the beam."""
    if not direct:
        return report_switch(_safe_by_broker(*array_at(station, host, port, id)), as_json)
    if station is None or host or port or id:
        raise InputError("--direct takes --station FILE, and no --host, --port or --id.")
    from beamctl.runtime.direct import safe_directly
    from beamctl.station.wiring import load_wiring

    return report_switch(safe_directly(load_wiring(station)), as_json)


def _safe_by_broker(name: str, broker: "Broker") -> dict[str, Any]:
    """Unlike the other commands, it waits for a broker that is restarting."""
    from beamctl.client.asynchronous import TIMEOUT_S
    from beamctl.client.blocking import Client

    give_up, has_said = time.monotonic() + TIMEOUT_S, False
    while True:
        try:
            with Client._at(name, broker, max(give_up - time.monotonic(), _RETRY_S)) as client:
                return client.safe()
        except BrokerError as error:
            if time.monotonic() >= give_up or getattr(error, "has_reason", False):
                raise
            if not has_said:
                complain(f"{error} Trying again. On the array's machine, --direct needs no broker.")
            has_said = True
        time.sleep(_RETRY_S)


def steer(
    azimuth: Annotated[float | None, typer.Argument(metavar="[AZIMUTH_DEG]")] = None,
    azimuth_deg: Annotated[float | None, typer.Option(help="The same, as an option.")] = None,
    elevation_deg: float | None = None,
    like: Annotated[str | None, typer.Option(help="The beam whose mask is moved.")] = None,
    station: StationOption = None,
    host: Host = None,
    port: Port = None,
    id: Id = None,
    as_json: AsJson = False,
) -> None:
    """Point a beam in any direction. Its codes are computed on the spot."""
    given = [angle for angle in (azimuth, azimuth_deg) if angle is not None]
    if len(given) != 1:
        raise InputError("Give the azimuth once, as in `beamctl steer 12.5`.")
    with client_at(station, host, port, id) as client:
        reply = client.steer(given[0], elevation_deg, like=like)
    report_switch(reply, as_json)
    finish(reply["met"])


def sequence(
    steps: Annotated[list[str] | None, typer.Argument(metavar="BEAM:SECONDS...")] = None,
    repeat: Annotated[bool, typer.Option("--repeat", help="Go on until another switch.")] = False,
    stop: Annotated[bool, typer.Option("--stop", help="End the one that is running.")] = False,
    at: At = None,
    station: StationOption = None,
    host: Host = None,
    port: Port = None,
    id: Id = None,
    as_json: AsJson = False,
) -> None:
    """Start a sequence of beams, each with its dwell time."""
    if stop == bool(steps) or (stop and (repeat or at is not None)):
        raise InputError("Give either steps, as in pencil:0.5, or --stop alone.")
    dwells = []
    for step in steps or ():
        beam, _, seconds = step.rpartition(":")
        try:
            dwells.append((beam, float(seconds)))
        except ValueError:
            raise InputError(f"{step}: a step is a beam and its dwell, as in pencil:0.5.") from None
    with client_at(station, host, port, id) as client:
        if not stop:
            return report_switch(client.sequence(dwells, repeat=repeat, at=at), as_json)
        reply = client.stop_sequence()
    if as_json:
        return say_json({"ok": True} | reply)
    return say(f"Stopped on {reply['beam']}." if reply["stopped"] else "No sequence is running.")


def reload(
    station: StationOption = None,
    host: Host = None,
    port: Port = None,
    id: Id = None,
    as_json: AsJson = False,
) -> None:
    """Have the daemon read its profile again."""
    with client_at(station, host, port, id) as client:
        reply = client.reload()
    if as_json:
        say_json({"ok": True} | reply)
    else:
        say(f"Serving codebook {reply['fingerprint']}.")


def status(
    every: Annotated[bool, typer.Option("--all", help="List every array on the broker.")] = False,
    station: StationOption = None,
    host: Host = None,
    port: Port = None,
    id: Id = None,
    as_json: AsJson = False,
) -> None:
    """Ask the live daemon for its state. A fault gives exit status 1."""
    if every:
        return _list_arrays(address(station, host, port, id)[1], as_json)
    with client_at(station, host, port, id) as client:
        state = client.status()
        warnings: list[str] = []
        with contextlib.suppress(UnreachableError):
            warnings = [] if as_json else client.info(timeout_s=_INFO_S).get("warnings", [])
    if as_json:
        say_json({"ok": True} | state)
    else:
        rows = [["beam", _applied(state)]]
        rows += [[key.replace("_", " "), _plain(state[key])] for key in _SHOWN if key in state]
        for name, board in state["boards"].items():
            rows.append([f"board {name}", board["error"] or f"ok, {board['identity']}"])
            rows.append(["warning", board.get("warning", "")])
        warnings = [_NOT_QUIET] * (state.get("safe_is_quiet") is False) + warnings
        rows += [["warning", warning] for warning in warnings]
        say_table(("condition", state["condition"]), [row for row in rows if row[1]])
    return finish(state["condition"] != "fault")


def _list_arrays(broker: "Broker", as_json: bool) -> None:
    from beamctl.client.discovery import find_arrays

    arrays = find_arrays(broker)
    if as_json:
        say_json(arrays)
    elif arrays:
        keys = ("online", "condition", "beam", "verified")
        rows = [[name, *(_plain(state.get(key)) for key in keys)] for name, state in arrays.items()]
        say_table(("id", *keys), rows)
    else:
        say(f"The broker at {broker} knows no array.")


def _plain(value: object) -> str:
    if isinstance(value, list):
        return " ".join("?" if code is None else str(code) for code in value)
    if isinstance(value, dict):
        return ", ".join(f"{key} {_plain(item) or 'endless'}" for key, item in value.items())
    return "" if value is None else ("no", "yes")[value] if isinstance(value, bool) else str(value)


def _applied(body: dict[str, Any]) -> str:
    """Of a state or a reply. It is empty for safe."""
    if "element" in body:
        return f"Element {body['element']} alone"
    return "Raw codes" if body.get("raw") else body["beam"] or ""


def report_switch(reply: dict[str, Any], as_json: bool) -> None:
    if as_json:
        return say_json({"ok": True} | reply)
    if "verified" not in reply:
        return say(f"{_applied(reply) or 'Safe'}: applied.")
    checked = "read back" if reply["verified"] else "NOT read back, since a board cannot answer"
    say(f"{_applied(reply) or 'Safe'}: applied in {reply['apply_ms']:.1f} ms, {checked}.")
    if reply.get("safe_is_quiet") is False:
        complain(f"warning: {_NOT_QUIET}")
    if figures := reply.get("figures"):
        told = (
            f"{name} {figures[key]:{form}} dB"
            for key, name, form in _FIGURES
            if figures.get(key) is not None
        )
        line = ", ".join(told)
        say(f"{line[0].upper()}{line[1:]}.")
        for warning in figures.get("warnings", ()):
            complain(f"warning: {warning}")
    if reply.get("met") is False:
        complain(
            f"warning: this beam misses its mask. {(figures or {}).get('message', '')}".strip()
        )
    return None
