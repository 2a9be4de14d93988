"""Commands that start or examine files."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.cli.console import AsJson, say, say_json, say_table
from beamctl.errors import InputError


def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a commented profile and station that run as they are."""
    from beamctl.profile.locations import shipped_folder
    from beamctl.storage.atomic import write_atomically

    starters = sorted((shipped_folder() / "starter").glob("*.toml"))
    for starter in starters:
        if (folder / starter.name).exists():
            raise InputError(f"{folder / starter.name}: exists already. Nothing was written.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}.") from None
    for starter in starters:
        write_atomically(folder / starter.name, starter.read_bytes())
    profile, station = folder / "profile.toml", folder / "station.toml"
    say(f"Wrote {profile} and {station}. Next:")
    say(f"  beamctl synth {profile} -o {folder / 'codes.json'}")
    say(f"  beamctl serve {station}     (needs an MQTT broker on this machine)")


def inspect(file: Path, as_json: AsJson = False) -> None:
    """Say what a far-field file, an HFSS index or a Touchstone file holds."""
    from beamctl.report.inspection import describe_file

    found = describe_file(file)
    if as_json:
        return say_json(found)
    blocks = found.pop("blocks", [])
    for key, value in found.items():
        if value:
            say(f"{key}: {_shown(value)}")
    if blocks:
        say_table(list(blocks[0]), [[_shown(value) for value in b.values()] for b in blocks])
    return None


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "{from:g} to {to:g} ({count})".format(**value)
    if isinstance(value, list):
        return ", ".join(value)
    return (
        "not stated" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
    )
