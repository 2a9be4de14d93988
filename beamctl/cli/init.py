"""The command that writes a first profile and station."""

import re
from pathlib import Path
from typing import Annotated

import typer

from beamctl.cli.console import say
from beamctl.errors import InputError, quoted, unknown
from beamctl.system import shell_word

_DEVICES = "phaser", "open-source-ris"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    size: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMNS[xROWS]", help="A line, as in 16, or a panel, as in 8x4. Default: 8."
        ),
    ] = None,
    bench: Annotated[
        bool,
        typer.Option("--bench", help="Add an analyser, a turntable, and errors to calibrate away."),
    ] = False,
    device: Annotated[
        str | None,
        typer.Option("--for", metavar="DEVICE", help=f"For {' or '.join(_DEVICES)}."),
    ] = None,
) -> None:
    """Write a commented profile and station that run as they are, on simulated hardware."""
    from beamctl.cli.starter import sized, with_bench
    from beamctl.profile.locations import shipped_folder
    from beamctl.storage.atomic import write_atomically

    if device is not None and device.lower() not in _DEVICES:
        raise InputError(f"--for: {unknown('device', device, _DEVICES)}")
    if device is not None and (size is not None or bench):
        raise InputError("--for describes a whole device, so it takes no --size and no --bench.")
    source = shipped_folder() / (device or "starter").lower()
    paths = sorted(path for kind in ("*.toml", "*.csv") for path in source.glob(kind))
    texts = {path.name: path.read_text(encoding="utf-8") for path in paths}
    columns, rows = _columns_and_rows(size or "8")
    if (columns, rows) != (8, 1):
        texts = sized(texts, columns, rows)
    if bench:
        texts = with_bench(texts)
    for name in texts:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists already. Nothing was written.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}.") from None
    for name, text in texts.items():
        write_atomically(folder / name, text.encode())
    _say_what_follows(folder, texts)


def _columns_and_rows(size: str) -> tuple[int, int]:
    from beamctl.profile.parts_schema import MOST_ELEMENTS

    if not (found := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[x×*]\s*([0-9]{1,9})\s*)?", size.lower())):
        raise InputError(
            f"--size: {quoted(size)} is neither a line, as in 16, nor a panel, as in 8x4."
        )
    columns, rows = int(found[1]), int(found[2] or 1)
    if columns < 2 or not 2 <= columns * rows <= MOST_ELEMENTS:
        raise InputError(f"--size: needs 2 columns or more, and 2 to {MOST_ELEMENTS:,} elements.")
    return columns, rows


def _say_what_follows(folder: Path, texts: dict[str, str]) -> None:
    profile, station, codes, calibration = (
        shell_word(str(folder / name))
        for name in ("profile.toml", "station.toml", "codes.json", "calibration.json")
    )
    beam = re.findall(r"^\[beams\.(\w+)\]", texts["profile.toml"], re.MULTILINE)[0]
    say(f"Wrote {profile} and {station}. Next:")
    if "[instrument]" in texts["station.toml"]:
        say(f"  beamctl calibrate --station {station} -o {calibration}")
        say(f"  (take the # from the line `calibration` in {profile})")
    say(f"  beamctl synth {profile} -o {codes}")
    say(f"  (take the # from the line `codebook` in {station}, to serve those very codes)")
    say(f"  beamctl serve --station {station}     (needs an MQTT broker on this machine)")
    say(f"  beamctl select {beam} --station {station}     (in another terminal)")
