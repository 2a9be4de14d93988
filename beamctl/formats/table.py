"""Tables of numbers under a row of headings, as spreadsheets and solvers save them."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError

_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_TITLE_ROWS = 50
# A spreadsheet's error values start with # too, and must not make their row vanish.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AV]|#+[,;\t])")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|average|mean", re.IGNORECASE)
_UNITS = {
    "",
    "°",
    *[
        "deg",
        "degrees",
        "rad",
        "db",
        "dbi",
        "v",
        "mv",
        "m",
        "mm",
        "cm",
        "wl",
        "hz",
        "khz",
        "mhz",
        "ghz",
    ],
}
_UNIT = re.compile(r"(.*?)(?:\[(.*)\]|[_ ]\(([^()]*)\)|[_ ](deg|rad|db|dbi|m|mm|cm|wl|[kmg]?hz))")


@dataclass(frozen=True)
class Heading:
    """`Theta [deg]`, `theta (deg)` and `theta_deg` are all name "theta" and unit "deg"."""

    name: str
    unit: str

    @classmethod
    def parse(cls, cell: str) -> "Heading":
        text = unicodedata.normalize("NFKC", cell).strip().lower()
        found = _UNIT.fullmatch(text)
        name, unit = (found[1], found[2] or found[3] or found[4] or "") if found else (text, "")
        return cls(re.sub(r"[\s_-]+", "_", name.strip()), unit.strip())


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: list[Heading]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def find(self, *names: str) -> int | None:
        found = [n for n, heading in enumerate(self.headings) if heading.name in names]
        if len(found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are headed {names[0]}. Keep one.")
        return found[0] if found else None

    def numbers(self, column: int, scales: dict[str, float] | None = None) -> FloatArray:
        """A column, times the scale of its unit where `scales` are given."""
        heading = self.headings[column]
        if scales is not None and heading.unit not in scales:
            raise InputError(
                f'{self.path}: column {heading.name} has the unit "{heading.unit}". '
                f"Head it with one of: {', '.join(unit for unit in scales if unit)}."
            )
        cells = [row[column] for row in self.rows]
        try:
            values = np.array(cells, float)
        except ValueError:
            values = np.array([to_number(cell, self.decimal_comma) for cell in cells])
        for at in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"{self.path}: line {self.lines[at]}, column {heading.name}: "
                f"{cells[at].strip()[:40]!r} is not a number."
            )
        return np.asarray(values * (scales[heading.unit] if scales else 1))


def to_number(cell: str, decimal_comma: bool = True) -> float:
    """NaN where the cell is not a number."""
    text = cell.strip().lstrip("'").replace("−", "-").replace("–", "-")
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return np.nan


def read_table(path: Path, text: str, is_header: Callable[[set[str]], bool], wanted: str) -> Table:
    """The table under the first row whose names satisfy `is_header`."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        # A space is also found inside headings, so it separates only where nothing else does.
        for separator in sorted(_SEPARATORS, key=lambda s: s == " " or s not in line):
            headings = [
                Heading.parse(cell) for cell in _split([line.lstrip("# ")], separator, path)[0]
            ]
            if is_header({heading.name for heading in headings}):
                while not headings[-1].name:
                    headings.pop()
                return _body(path, headings, lines, start, separator)
    raise InputError(f"{path}: no row of headings was found. It needs {wanted}.")


def _body(
    path: Path, headings: list[Heading], lines: list[str], start: int, separator: str
) -> Table:
    rows: list[list[str]] = []
    numbers, width = [], len(headings)
    header = lines[start]
    kept = [
        (number, line)
        for number, line in enumerate(lines[start + 1 :], start + 2)
        if line.strip(' \t,;|"') and not _COMMENT.match(line) and line != header
    ]
    split = _split([line for _, line in kept], separator, path)
    if len(split) != len(kept):
        raise InputError(f"{path}: a quoted cell runs over the end of its line. Close the quote.")
    for (number, _), row in zip(kept, split, strict=True):
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            hint = (
                " With decimal commas, separate the columns by semicolons."
                if separator == "," and len(row) > width
                else ""
            )
            raise InputError(
                f"{path}: line {number}: {len(row)} cells stand under {width} headings.{hint}"
            )
        if _TOTAL.fullmatch(row[0].strip()):
            raise InputError(f"{path}: line {number}: a row of totals is no data. Delete it.")
        units = [cell.strip(" []()-").lower() for cell in row[:width]]
        if not rows and all(unit in _UNITS for unit in units):
            headings = [Heading(h.name, h.unit or u) for h, u in zip(headings, units, strict=True)]
        else:
            rows.append(row)
            numbers.append(number)
    if not rows:
        raise InputError(f"{path}: there are no rows under the headings.")
    return Table(path, headings, rows, numbers, decimal_comma=not _has_point(rows))


def _has_point(rows: list[list[str]]) -> bool:
    """Where points are decimal marks, a comma may group thousands, and is not guessed at."""
    return any("." in cell and np.isfinite(to_number(cell, False)) for row in rows for cell in row)


def _split(lines: list[str], separator: str, path: Path) -> list[list[str]]:
    if separator == " ":
        lines = [line.strip() for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}: is not a table: {error}.") from None
