"""The command that shows what beamctl understood of a profile or a file."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.cli.console import AsJson, say, say_json, say_table
from beamctl.errors import InputError

if TYPE_CHECKING:
    from beamctl.profile.profile import Profile

# A longer table shows this many rows, spread evenly. --json has them all.
_MOST_ROWS = 256
# Elements that no file describes follow a rule, which a few of them show.
_MOST_REGULAR_ROWS = 16


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A profile, or a pattern, index or Touchstone file.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Draw a profile's array: .png, .svg or .pdf."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what beamctl understood of a profile's array, or what one of its files holds."""
    from beamctl.profile.locations import find_profile

    if (path := find_profile(str(file), Path())).suffix.lower() == ".toml":
        return _inspect_profile(path, output, as_json)
    if output is not None:
        raise InputError(f"{file}: is no profile, and only a profile's array can be drawn.")
    from beamctl.report.file_summary import describe_file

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


def _inspect_profile(path: Path, output: Path | None, as_json: bool) -> None:
    from beamctl.profile.profile import load_profile
    from beamctl.report.array_summary import ArraySummary
    from beamctl.storage.atomic import check_output

    profile = load_profile(path)
    summary = ArraySummary.of(profile)
    if output is not None:
        from beamctl.report.array_plot import plot_array

        check_output(output, profile.path, *profile.named_files)
        plot_array(output, summary)
    found = summary.as_dict()
    if as_json:
        return say_json(found)
    hertz = found["frequencies_hz"]
    band = " to ".join(f"{edge / 1e9:g}" for edge in sorted({hertz[0], hertz[-1]}))
    say(f"{profile.elements} elements at {band} GHz, judged over {profile.view}.")
    say(_size(profile, found["elements"]))
    tables = {name: getattr(profile.file, name) for name in summary.parts}
    is_calibrated = bool(profile.file.array.calibration)
    for name, table in tables.items():
        origin = "calibrated" if is_calibrated else "measured" if table.is_measured else "ideal"
        say(_part(name, origin, found[name]))
    say()
    headings = "element", "x", "y", "z", "normal", "peak", "peak dB", "feed dB", "state"
    array = profile.file.array
    is_regular = not array.patterns and array.geometry and array.geometry.kind != "custom"
    rows = [_element_row(element) for element in found["elements"]]
    _say_rows(headings, rows, _MOST_REGULAR_ROWS if is_regular else _MOST_ROWS)
    say("Places are in wavelengths. Directions are azimuth and elevation.")
    for name in (name for name, table in tables.items() if table.is_measured or is_calibrated):
        levels, phases = (zip(*found[name][key], strict=True) for key in ("gain_db", "phase_deg"))
        pairs = enumerate(zip(levels, phases, strict=True))
        say()
        _say_rows(
            (f"{name.replace('_', ' ')} code", "gain dB", "phase °"),
            [[str(code), _range(level, 2), _range(phase, 1)] for code, (level, phase) in pairs],
        )
    if output is not None:
        say(f"Wrote {output}.")
    return None


def _size(profile: "Profile", elements: list[dict[str, Any]]) -> str:
    from beamctl.profile.checks.positions import spacing_of

    spacing_wl = spacing_of(profile.array.elements.positions_wl)
    axes = zip(*(element["position_m"] for element in elements), strict=True)
    sides = " × ".join(f"{1000 * (max(along) - min(along)):.0f}" for along in axes)
    apart = f", with neighbours {spacing_wl:.3g} wavelengths apart" if spacing_wl else ""
    failed = ", ".join(str(element["element"]) for element in elements if element["failed"])
    return f"They span {sides} mm in x, y and z{apart}." + f" Failed: {failed}." * bool(failed)


def _part(name: str, origin: str, states: dict[str, list[list[float]]]) -> str:
    levels, phases = (tuple(chain(*states[key])) for key in ("gain_db", "phase_deg"))
    return (
        f"{name.replace('_', ' ').capitalize()}s: {len(states['gain_db'][0])} {origin} codes, "
        f"with gains of {_range(levels, 2)} dB and phases of {_range(phases, 1)}°."
    )


def _element_row(element: dict[str, Any]) -> list[str]:
    def direction(name: str) -> str:
        keys = f"{name}_azimuth_deg", f"{name}_elevation_deg"
        return ", ".join(f"{element[key]:z.0f}°" for key in keys if key in element)

    return [
        str(element["element"]),
        *(f"{along:z.3f}" for along in element["position_wl"]),
        direction("normal"),
        direction("peak"),
        *(f"{element[key]:z.2f}" if key in element else "" for key in ("peak_db", "feed_db")),
        "failed" if element["failed"] else "",
    ]


def _range(values: tuple[float, ...], decimals: int) -> str:
    """Over the elements."""
    return " to ".join(dict.fromkeys(f"{end:z.{decimals}f}" for end in (min(values), max(values))))


def _say_rows(headings: tuple[str, ...], rows: list[list[str]], most: int = _MOST_ROWS) -> None:
    count = min(len(rows), most)
    say_table(
        headings, [rows[round(n * (len(rows) - 1) / max(count - 1, 1))] for n in range(count)]
    )
    if count < len(rows):
        say(f"These are {count} of {len(rows)} rows. --json gives them all.")
