"""Tables of numbers under a row of headings, as spreadsheets and solvers save them."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.headings import PHASE, VOLTS, Heading, known_unit, parse_heading

_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_TITLE_ROWS = 50
# A report with a column for each degree is still recognised.
_MOST_COLUMNS = 1000
# Enough of a column to tell numbers from labels.
_SAMPLED_ROWS = 200
# A spreadsheet's error values start with # too, and must not make their row vanish.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AV]|#+[,;\t])")
_NO_DATA = re.compile(r'([ \t,;|"]|[-=]{3,}+)*+')
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+]?[\d.]+(e[-+]?\d+)?["\s,;|]', re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|average|mean", re.IGNORECASE)
_MINUS_INFINITY = re.compile(r"-(∞|1[.,]#inf0*)", re.IGNORECASE)
_NO_READING = re.compile(r"[-?]*|[-+]?nan|#?n/?a|null|none", re.IGNORECASE)
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])\*?[ij](?=\)?$)", re.IGNORECASE)
# Columns that only number, name or date their rows.
_LABEL = (
    r"(.*_)?(id|name|label|index|idx|no|nr|num|number|serial|sn|time|timestamp|date)"
    r"|(.*_)?(notes?|comments?|remarks?|description|unnamed|temp|temperature)(_.*)?"
    r"|elem|element|antenna|ant|port|channel|ch|row|col|column|board|point|sample|sweep|run"
)
# Columns of words that change what the numbers mean.
_SETTING = r"(.*_)?units?|pol|polari[sz]ation|enabled?|active|used|failed"


class NoHeadingsError(InputError):
    """No row names a column that the reader knows."""

    def __init__(self, path: Path, found: list[Heading], wanted: str) -> None:
        self.found = found
        """What stands above the first row of numbers."""
        cause = f"the headings {listed(found)} are not understood" if found else "has no headings"
        super().__init__(f"{path}: {cause}. It needs {wanted}.")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    titles: list[str]
    """The lines above the headings."""
    headings: list[Heading]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool
    _read: set[int] = field(default_factory=set)

    def find(self, *patterns: str) -> int | None:
        """The column that the first pattern with any match spells."""
        for pattern in patterns:
            found = [n for n, heading in enumerate(self.headings) if heading.matches(pattern)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: the columns {listed([self.headings[n] for n in found])} hold "
                    "the same thing. Keep one."
                )
            if found:
                return found[0]
        return None

    @property
    def read_headings(self) -> list[Heading]:
        return [self.headings[n] for n in sorted(self._read)]

    def cells(self, column: int) -> list[str]:
        self._read.add(column)
        return [row[column] for row in self.rows]

    def numbers(self, column: int, scales: dict[str, float] | None = None) -> FloatArray:
        """A column, times the scale of its unit where `scales` are given. -inf dB is a number."""
        heading = self.headings[column]
        if scales is not None and heading.unit not in scales:
            unit = f"the unit {heading.unit!r}" if heading.unit else "no unit"
            raise InputError(
                f"{self.path}: the column {heading} has {unit}. "
                f"Head it with one of: {', '.join(unit for unit in scales if unit)}."
            )
        cells = self.cells(column)
        try:
            values = np.array(cells, float)
        except ValueError:
            values = np.array([to_number(cell, self.decimal_comma) for cell in cells])
        is_silence = (values == -np.inf) & (heading.unit == "db")
        for at in np.flatnonzero(~(np.isfinite(values) | is_silence))[:1]:
            if not "".join(cells).strip():
                lack = "holds no phase: " * heading.matches(f"(.*_)?({PHASE})(_.*)?")
                raise InputError(f"{self.path}: {lack}the column {heading} is empty.")
            raise self.error(at, column, "is not a number")
        with np.errstate(over="ignore"):
            return np.asarray(values * (scales[heading.unit] if scales else 1))

    def holds_complex(self, column: int) -> bool:
        """Whether its cells are written like 0.1-0.2j, (0.1-0.2j) or 0.1 - 0.2i."""
        cells = (row[column].strip() for row in self.rows[:: 1 + len(self.rows) // _SAMPLED_ROWS])
        return any(_IMAGINARY_UNIT.search(c) and np.isfinite(_to_complex(c)) for c in cells)

    def complex_numbers(self, column: int) -> ComplexArray:
        """In volts, where its heading names a unit."""
        if (heading := self.headings[column]).unit not in VOLTS:
            raise InputError(
                f"{self.path}: the column {heading} holds complex numbers, so its unit cannot be "
                f"{heading.unit!r}."
            )
        values = np.array([_to_complex(cell) for cell in self.cells(column)])
        for at in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.error(at, column, "is not a complex number")
        return np.asarray(values * VOLTS[heading.unit])

    def gaps(self, column: int) -> set[int]:
        """The rows in which it is empty, or says that there was no reading."""
        cells = [row[column] for row in self.rows]
        blank = {cell for cell in set(cells) if _NO_READING.fullmatch(cell.strip())}
        return {n for n, cell in enumerate(cells) if cell in blank} if blank else set()

    def part(self, rows: Sequence[int], columns: dict[int, Heading]) -> "Table":
        """Those rows and columns, as a table of their own with those headings."""
        cells = [[self.rows[row][n] for n in columns] for row in rows]
        lines = [self.lines[row] for row in rows]
        return replace(self, headings=list(columns.values()), rows=cells, lines=lines, _read=set())

    def rises(self, column: int) -> bool:
        """Whether its numbers do, if it holds numbers."""
        return not (np.diff([to_number(cell) for cell in self.cells(column)]) < 0).any()

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(
            f"{self.path}: line {self.lines[row]}, column {self.headings[column]}: "
            f"{self.rows[row][column].strip()[:40]!r} {cause}."
        )

    def unread(self, harmless: str, lacking: Collection[str] = ()) -> list[Heading]:
        """The columns that nothing has read and that might matter.

        One that holds a single value matters only if its unit is among those `lacking`, since it
        could then stand for a column that is missing.
        """
        found = []
        for n, heading in enumerate(self.headings):
            is_label = heading.text.startswith("#") or heading.matches(f"{_LABEL}|{harmless}")
            if n in self._read or is_label:
                continue
            cells = [cell for row in self.rows if (cell := row[n].strip())]
            numeric = [bool(re.match(r"'?[-+−]?[.,]?\d", cell)) for cell in cells[:_SAMPLED_ROWS]]
            values = np.array([to_number(cell, self.decimal_comma) for cell in cells])
            counts = not heading.unit and len(cells) > 1 and (np.diff(values) == 1).all()
            if 2 * sum(numeric) <= len(numeric):
                matters = bool(cells) and heading.matches(_SETTING)
            elif len(set(cells)) == 1:
                matters = values[0] != 0 and heading.unit in lacking
            else:
                matters = not counts
            found += [heading] * bool(matters)
        return found


def listed(headings: Sequence[Heading]) -> str:
    return ", ".join(map(str, headings[:8])) + ", ..." * (len(headings) > 8)


def not_understood(headings: Sequence[Heading], known: str) -> tuple[str, ...]:
    """The warning about unread columns, if there are any."""
    if not headings:
        return ()
    what = "column {} is" if len(headings) == 1 else "columns {} are"
    return (
        f"the {what.format(listed(headings))} not understood, and left out. The known headings "
        f"are {known}. Start a heading with # if its column does not matter",
    )


def to_number(cell: str, decimal_comma: bool = True) -> float:
    """NaN where the cell is not a number."""
    text = cell.strip().lstrip("'").replace("−", "-").replace("–", "-")
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return -np.inf if _MINUS_INFINITY.fullmatch(text) else np.nan


def _to_complex(cell: str) -> complex:
    text = "".join(cell.split()).lstrip("'").replace("−", "-").replace(",", ".")
    try:
        return complex(_IMAGINARY_UNIT.sub("j", text.replace("+-", "-")))
    except ValueError:
        return complex(np.nan)


def read_table(path: Path, text: str, known: str, wanted: str, *, settings: str = "") -> Table:
    """The table under the row that has the most headings of the pattern `known`.

    A title may use the same words, so a row that is as wide as the numbers under it comes first.
    A row may end early if it has only columns of the pattern `settings`: its reading was lost.
    """
    lines = text.split("\n")
    candidates = list(_candidates(path, lines[: 2 * _MOST_TITLE_ROWS]))
    ranked = [
        ((fits, count), start, separator, headings)
        for start, separator, headings, fits in candidates
        if (count := sum(heading.matches(known) for heading in headings))
    ]
    if not ranked:
        above = [headings for *_, headings, fits in candidates if fits and len(headings) > 1]
        raise NoHeadingsError(path, above[-1] if above else [], wanted)
    _, start, separator, headings = max(ranked, key=lambda candidate: candidate[0])
    return _body(path, headings, lines, start, separator, settings)


def _candidates(path: Path, lines: list[str]) -> Iterator[tuple[int, str, list[Heading], bool]]:
    """Each way to read a line as headings, and whether the next row of numbers is as wide."""
    # A space is also found inside headings, so it comes last.
    for separator in _SEPARATORS:
        waiting: list[tuple[int, list[Heading]]] = []
        for start, line in enumerate(lines):
            row = _cells(path, line, separator)
            if any(np.isfinite(to_number(cell)) for cell in row):
                if not _COMMENT.match(line):
                    yield from ((n, separator, h, len(h) == len(row)) for n, h in waiting)
                    waiting = []
            elif start < _MOST_TITLE_ROWS and not _STARTS_WITH_NUMBER.match(line):
                row = _cells(path, re.sub(r"^\s*(#+|%|!|//) *", "", line), separator)
                waiting.append((start, [parse_heading(cell) for cell in row[:_MOST_COLUMNS]]))
        yield from ((n, separator, h, False) for n, h in waiting)


def _cells(path: Path, line: str, separator: str) -> list[str]:
    """Without the empty ones at its end. A unit in brackets stays with the word before it."""
    cells: list[str] = []
    for cell in _split([line[:100_000]], separator, path)[0]:
        if separator == " " and cells and cell.startswith(("[", "(")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _body(
    path: Path, headings: list[Heading], lines: list[str], start: int, separator: str, settings: str
) -> Table:
    rows: list[list[str]] = []
    numbers, width = [], len(headings)
    header = lines[start]
    kept = [
        (number, line)
        for number, line in enumerate(lines[start + 1 :], start + 2)
        if not (_NO_DATA.fullmatch(line) or _COMMENT.match(line)) and line != header
    ]
    split = _split([line for _, line in kept], separator, path)
    if len(split) != len(kept):
        number = next((n for n, line in kept if line.count('"') % 2), kept[0][0])
        raise InputError(
            f"{path}: line {number}: a quoted cell runs over the end of its line. Take the line "
            "break out of the cell, or close the quote."
        )
    for (number, _), row in zip(kept, split, strict=True):
        if len(row) < width and _has_only(settings, headings, row):
            row += [""] * (width - len(row))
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
        if not rows and all(known_unit(cell) or not cell.strip(" []()-") for cell in row):
            pairs = zip(headings, row, strict=False)
            headings = [replace(h, unit=h.unit or known_unit(cell)) for h, cell in pairs]
        else:
            rows.append(row)
            numbers.append(number)
    if not rows:
        raise InputError(f"{path}: there are no rows under the headings.")
    return Table(path, lines[:start], headings, rows, numbers, not _has_point(rows))


def _has_only(settings: str, headings: list[Heading], row: list[str]) -> bool:
    pairs = zip(headings, row, strict=False)
    return bool(settings) and all(h.matches(settings) and re.search(r"\d", c) for h, c in pairs)


def _has_point(rows: list[list[str]]) -> bool:
    """Where points are decimal marks, a comma may group thousands, and is not guessed at."""
    return any("." in cell and np.isfinite(to_number(cell, False)) for row in rows for cell in row)


def _split(lines: list[str], separator: str, path: Path) -> list[list[str]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}: is not a table: {error}.") from None
