"""A codebook's codes and weights as CSV."""

import csv
import io
from typing import Any

import numpy as np

from beamctl.array.model import decibels
from beamctl.profile.codebook import Codebook
from beamctl.profile.profile import Profile

_HEADINGS = (
    "beam",
    "element",
    "attenuator_code",
    "phase_code",
    "amplitude",
    "amplitude_db",
    "phase_deg",
    "real",
    "imaginary",
)


def codes_csv(profile: Profile, codebook: Codebook) -> str:
    """One row for each beam and element."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_HEADINGS)
    for name, beam in codebook.beams.items():
        for n, weight in enumerate(beam.weights(profile)):
            codes = [part[n] if part else "" for part in (beam.attenuator_codes, beam.phase_codes)]
            numbers = (
                abs(weight),
                decibels(abs(weight)),
                np.angle(weight, deg=True),
                weight.real,
                weight.imag,
            )
            writer.writerow(
                [as_text(name), n + 1, *codes, *(round(float(x), 9) + 0.0 for x in numbers)]
            )
    return text.getvalue()


def channels_csv(table: dict[str, Any]) -> str:
    """One row for each beam, board and channel of a `code_table`. Element 0 is an unused one."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(("index", "beam", "board", "part", "channel", "element", "code"))
    for beam in table["beams"]:
        for board, codes in zip(table["boards"], beam["boards"], strict=True):
            named = beam["index"], as_text(beam["name"]), as_text(board["name"])
            for part, key in (("attenuator", "attenuator_codes"), ("phase_shifter", "phase_codes")):
                channels = enumerate(zip(board[f"{part}s"], codes[key], strict=True), 1)
                writer.writerows((*named, part, channel, *pair) for channel, pair in channels)
    return text.getvalue()


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts with one of these. Where its separator is the
    semicolon, a cell can start inside the name too."""
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part
        for part in name.split(";")
    )
