"""Commands that start files."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.cli.console import say
from beamctl.errors import InputError, unknown

_DEVICES = "phaser", "open-source-ris"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    device: Annotated[
        str | None,
        typer.Option("--for", metavar="DEVICE", help=f"For {' or '.join(_DEVICES)}."),
    ] = None,
) -> None:
    """Write a commented profile and station that run as they are."""
    from beamctl.profile.locations import shipped_folder
    from beamctl.storage.atomic import write_atomically

    if device is not None and device.lower() not in _DEVICES:
        raise InputError(f"--for: {unknown('device', device, _DEVICES)}")
    source = shipped_folder() / (device or "starter").lower()
    starters = sorted(path for kind in ("*.toml", "*.csv") for path in source.glob(kind))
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
    if source.name == "phaser":
        say(f"  beamctl calibrate {station} -o {folder / 'calibration.json'}")
        say(f"  (take the # from the line `calibration` in {profile})")
    say(f"  beamctl synth {profile} -o {folder / 'codes.json'}")
    say(f"  beamctl serve {station}     (needs an MQTT broker on this machine)")
