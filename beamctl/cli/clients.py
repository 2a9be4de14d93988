"""Commands that ask a running daemon."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.cli.address import Address
from beamctl.cli.console import AsJson, complain, finish, say, say_json, say_table
from beamctl.errors import InputError, UnreachableError

if TYPE_CHECKING:
    from beamctl.protocol.broker import Broker

At = Annotated[float | None, typer.Option(help="When to switch, in Unix seconds.")]


# A retained message has arrived long before this, and some brokers retain nothing.
_INFO_S = 0.2
_SHOWN = ("met", "verified", "sequence", "attenuator_codes", "phase_codes", "storage")
_OF_A_RUN = ("kind", "done", "total", "searching", "azimuth_deg", "elevation_deg", "level_db")
_FIGURES = (
    ("margin_db", "margin", "+.2f"),
    ("sidelobe_db", "sidelobes", ".2f"),
    ("loss_db", "loss", ".2f"),
)
_HELD = "every switch is refused until `beamctl release`"
_NOT_QUIET = "this array has no attenuators, so safe only scatters its power, and is not quiet."


def select(
    beam: str,
    at: At = None,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Switch to a beam."""
    with address.client() as client:
        report_switch(client.select(beam, at=at), as_json)


def steer(
    azimuth: Annotated[float | None, typer.Argument(metavar="[AZIMUTH_DEG]")] = None,
    azimuth_deg: Annotated[float | None, typer.Option(help="The same, as an option.")] = None,
    elevation_deg: float | None = None,
    like: Annotated[str | None, typer.Option(help="The beam whose mask is moved.")] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only turn that beam's phases, and judge nothing.")
    ] = False,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Point a beam in any direction. Its codes are computed on the spot."""
    given = [angle for angle in (azimuth, azimuth_deg) if angle is not None]
    if len(given) != 1:
        raise InputError("Give the azimuth once, as in `beamctl steer 12.5`.")
    with address.client() as client:
        reply = client.steer(given[0], elevation_deg, like=like, quick=quick)
    report_switch(reply, as_json)
    finish(reply["met"] is not False)


def sequence(
    steps: Annotated[list[str] | None, typer.Argument(metavar="BEAM:SECONDS...")] = None,
    repeat: Annotated[bool, typer.Option("--repeat", help="Go on until another switch.")] = False,
    stop: Annotated[bool, typer.Option("--stop", help="End the one that is running.")] = False,
    at: At = None,
    *,
    address: Address,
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
    with address.client() as client:
        if not stop:
            return report_switch(client.sequence(dwells, repeat=repeat, at=at), as_json)
        return _report_stop(client.stop_sequence(), as_json)


def stop(*, address: Address, as_json: AsJson = False) -> None:
    """End a run or a sequence."""
    with address.client() as client:
        _report_stop(client.stop(), as_json)


def _report_stop(reply: Mapping[str, Any], as_json: bool) -> None:
    on = f" on {reply['beam']}" if reply["beam"] else ""
    if as_json:
        return say_json({"ok": True, **reply})
    return say(f"Stopped{on}." if reply["stopped"] else "No sequence is running.")


def reload(
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Have the daemon read its profile again."""
    with address.client() as client:
        reply = client.reload()
    if as_json:
        say_json({"ok": True, **reply})
    else:
        say(f"Serving codebook {reply['fingerprint']}.")


def status(
    every: Annotated[bool, typer.Option("--all", help="List every array on the broker.")] = False,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Ask the live daemon for its state. A fault gives exit status 1."""
    if every:
        return _list_arrays(address.broker(), as_json)
    with address.client() as client:
        state: Mapping[str, Any] = client.status()
        warnings: list[str] = []
        with contextlib.suppress(UnreachableError):
            warnings = [] if as_json else client.info(timeout_s=_INFO_S).get("warnings", [])
    if as_json:
        say_json({"ok": True, **state})
    else:
        rows = [["beam", _applied(state)], ["held", _HELD * state.get("held", False)]]
        rows.append(
            [
                "run",
                _plain(
                    {
                        k: v
                        for k, v in state.get("run", {}).items()
                        if k in _OF_A_RUN and not isinstance(v, list)
                    }
                ),
            ]
        )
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


def _applied(body: Mapping[str, Any]) -> str:
    """Of a state or a reply. It is empty for safe."""
    if "element" in body:
        return f"Element {body['element']} alone"
    return "Raw codes" if body.get("raw") else body["beam"] or ""


def report_switch(reply: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        return say_json({"ok": True, **reply})
    how = ""
    if "verified" in reply:
        checked = "read back" if reply["verified"] else "NOT read back, since a board cannot answer"
        how = f" in {reply['apply_ms']:.1f} ms, {checked}"
    say(f"{_applied(reply) or 'Safe'}: applied{how}.")
    if reply.get("held"):
        say(f"Held: {_HELD}.")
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
