"""A complex weight for each element, from a CSV file."""

from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.formats.headings import DEGREES, ELEMENT, IMAGINARY, MAGNITUDE, PHASE, REAL, of
from beamctl.formats.table import Table, not_understood, read_table
from beamctl.storage.text import MIB, read_text

_WANTED = "gain_db and phase_deg, or amplitude and phase_deg, or real and imaginary"
_WEIGHT = "w|weight|weights"
_LEVEL, _LOSS, _PHASE, _REAL, _IMAGINARY = (
    f"{words}|{of(_WEIGHT, words)}"
    for words in (
        f"gain|level|{MAGNITUDE}",
        "loss|att|atten|attenuation",
        f"{PHASE}|angle",
        REAL,
        IMAGINARY,
    )
)
# No weight is this large, and larger ones would overflow.
_MOST_DB = 300


def read_weights(path: Path) -> tuple[ComplexArray, tuple[str, ...]]:
    """In the order of the column `element`, or else of the rows. With the doubts about them."""
    known = "|".join((_LEVEL, _LOSS, _PHASE, _REAL, _IMAGINARY))
    table = read_table(path, read_text(path, 16 * MIB), known, _WANTED)
    real, imaginary = table.find(_REAL), table.find(_IMAGINARY)
    notes: tuple[str, ...] = ()
    if real is not None and imaginary is not None:
        weights = table.numbers(real) + 1j * table.numbers(imaginary)
    else:
        weights, notes = _polar(table)
    if (column := table.find(ELEMENT)) is not None:
        numbers = table.numbers(column)
        if not np.array_equal(np.sort(numbers) - numbers.min(), np.arange(len(numbers))):
            raise InputError(
                f"{path}: the column {table.headings[column]} must name each element once. Keep "
                "the rows of one beam."
            )
        weights = weights[numbers.argsort()]
    return weights, notes + not_understood(table.unread(f"{known}|.*_code|beam|n"), _WANTED)


def _polar(table: Table) -> tuple[ComplexArray, tuple[str, ...]]:
    level, phase = table.find(_LEVEL, _LOSS), table.find(_PHASE)
    if level is None or phase is None:
        raise InputError(f"{table.path}: needs the columns {_WANTED}.")
    heading, sizes = table.headings[level], table.numbers(level)
    phases_deg, notes = table.numbers(phase, DEGREES), []
    if heading.unit == "db":
        sizes = sizes * (-1 if heading.matches(_LOSS) else 1)
        for row in np.flatnonzero(sizes > _MOST_DB)[:1]:
            raise table.error(row, level, "is too large")
        sizes = 10 ** (sizes / 20)
    elif heading.unit not in ("", "lin", "v") or not heading.matches(f".*({MAGNITUDE}).*"):
        raise InputError(
            f"{table.path}: the column {heading} may be in dB or linear. Head it gain_db or "
            "amplitude."
        )
    elif sizes.max() <= 0:
        raise InputError(f"{table.path}: the column {heading} looks like dB. Head it gain_db.")
    if not table.headings[phase].unit and 0 < np.abs(phases_deg).max() <= 2 * np.pi:
        notes.append("its phases are read as degrees, and look like radians. Head them phase_rad")
    return np.asarray(sizes * np.exp(1j * np.radians(phases_deg))), tuple(notes)
