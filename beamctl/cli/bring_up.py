"""Commands for the bench: raw codes, and what has happened."""

import re
import time
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from beamctl.cli.address import Address
from beamctl.cli.clients import At, report_switch
from beamctl.cli.console import AsJson, say, say_json, say_table
from beamctl.errors import InputError, quoted


def codes(
    element: Annotated[
        int | None, typer.Option(help="Turn on this element alone. They are counted from 1.")
    ] = None,
    attenuator_codes: Annotated[
        str | None, typer.Option(metavar="CODES", help="One for each element, as in 0,3,3,0.")
    ] = None,
    phase_codes: Annotated[str | None, typer.Option(metavar="CODES", help="Likewise.")] = None,
    at: At = None,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """Apply raw codes, or turn on one element alone."""
    attenuators = _numbers("--attenuator-codes", attenuator_codes)
    phases = _numbers("--phase-codes", phase_codes)
    if bool(attenuators or phases) == (element is not None):
        raise InputError("Give either --element, or --attenuator-codes and --phase-codes.")
    with address.client() as client:
        report_switch(client.codes(attenuators, phases, element=element, at=at), as_json)


def _numbers(option: str, text: str | None) -> list[int]:
    """Also as they are copied from a codebook, from `beamctl status` or from a spreadsheet."""
    listed = (text or "").strip().strip("[]").strip()
    words = re.split(r"\s*[,;]\s*|\s+", listed) if listed else []
    for place, word in enumerate(words, 1):
        if not re.fullmatch(r"-?[0-9]{1,9}", word):
            raise InputError(f"{option}: code {place} is {quoted(word)}, and no whole number.")
    return [int(word) for word in words]


def history(
    limit: Annotated[int | None, typer.Option(min=1, help="Only this many of the latest.")] = None,
    *,
    address: Address,
    as_json: AsJson = False,
) -> None:
    """List the latest switches, refusals and faults, in this machine's time zone."""
    with address.client() as client:
        reply = client.history(limit)
    if as_json:
        return say_json({"ok": True, **reply})
    rows = [[_local(e["time"]), e["kind"], e.get("cause", ""), _told(e)] for e in reply["events"]]
    say_table(("time", "event", "cause", "what"), rows)
    counted = ", ".join(f"{name} {count}" for name, count in reply["counters"].items())
    return say(f"Since the start at {_local(reply['started'])}: {counted}.")


def _told(event: Mapping[str, Any]) -> str:
    text = " ".join(event["text"].split())
    if "count" not in event:
        return text
    return f"{text} ({event['count']} times, until {_local(event['last_time'])})"


def _local(unix: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(unix))
