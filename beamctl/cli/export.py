"""The command that writes a codebook's codes for other tools."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli.console import CodebookPath, ProfileName, complain, say
from beamctl.cli.design import opened
from beamctl.errors import InputError, unknown

if TYPE_CHECKING:
    from beamctl.profile.codebook import Codebook
    from beamctl.profile.profile import Profile
    from beamctl.station.device_schema import BoardTable

_FORMS = ("csv", "json", "h", "mem")


def export(
    profile: ProfileName,
    codebook: CodebookPath,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write. - prints.")],
    form: Annotated[
        str | None,
        typer.Option("--form", help="csv, json, h or mem. Default: the file's suffix, else csv."),
    ] = None,
    station: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Order the codes by its boards and channels."),
    ] = None,
    template: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Jinja template of your own form.")
    ] = None,
) -> None:
    """Write the codes as CSV, JSON, a C header, hex words for Verilog, or your own form."""
    from beamctl.report.spreadsheet import channels_csv, codes_csv
    from beamctl.storage.atomic import check_output, write_atomically

    if form is not None and (template or form.lower() not in _FORMS):
        raise InputError(
            "Give --form or --template." if template else unknown("form", form, _FORMS)
        )
    is_printed, form = str(output) == "-", (form or output.suffix[1:]).lower()
    loaded, codes = opened(profile, codebook, None if is_printed else output)
    if not is_printed:
        check_output(output, *(path for path in (station, template) if path))
    is_csv = template is None and form not in _FORMS[1:]
    if is_csv and station is None:
        text = codes_csv(loaded, codes)
    elif not codes.quantized:
        raise InputError(f"{codebook}: is an unquantized study, which has no codes for a table.")
    else:
        from beamctl.report.code_table import code_table
        from beamctl.report.templates import FORMS, rendered

        table = code_table(
            loaded, codes, _boards(station, loaded) if station else None, _safe_phases(loaded)
        )
        text = channels_csv(table) if is_csv else rendered(template or FORMS / f"{form}.j2", table)
    _warn_of_misses(codes)
    if is_printed:
        return say(text.replace("\r\n", "\n").removesuffix("\n"))
    write_atomically(output, text)
    return say(f"Wrote {output}.")


def _boards(station: Path, profile: "Profile") -> list["BoardTable"]:
    from beamctl.station.station import load_station

    loaded = load_station(station)
    if loaded.profile.array_fingerprint != profile.array_fingerprint:
        raise InputError(
            f"{station}: its profile, {loaded.profile.path}, describes another array than "
            f"{profile.path}, so its wiring may not hold for these codes."
        )
    return list(loaded.file.boards)


def _safe_phases(profile: "Profile") -> list[int]:
    if profile.file.attenuator_bits:
        return [0] * profile.elements * bool(profile.file.phase_bits)
    from beamctl.design.safe_phases import quietest_phase_codes

    return quietest_phase_codes(profile)


def _warn_of_misses(codebook: "Codebook") -> None:
    if missed := [name for name, beam in codebook.beams.items() if not beam.met]:
        complain(f"warning: {len(missed)} of the beams miss their masks, the first is {missed[0]}.")
