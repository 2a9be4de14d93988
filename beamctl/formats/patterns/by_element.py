"""A table that holds several elements, as a table for each."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.headings import (
    CHANNEL,
    ELEMENT,
    IMAGINARY,
    PHASE,
    Heading,
    known_unit,
    parse_heading,
)
from beamctl.formats.table import Table, listed, to_number

_NUMBER = re.compile(
    r"(?:(?<![a-z])(?:element|elem|el|antenna|ant|port|channel|ch|p)[ _#.-]{0,3})?(\d{1,6})",
    re.IGNORECASE,
)
# Their digits number no element.
_OTHER_DIGITS = re.compile(r"(?<![a-z])(s_?\d_?\d|(db|log)[12]0|unnamed)", re.IGNORECASE)
_HOLDS_PHASE = f"(.*_)?({PHASE}|{IMAGINARY})(_.*)?|q"
# Two elements' ranges of an angle lie no further apart than this.
_SAME_ANGLE = 0.5


def by_element(table: Table, angle: str) -> list[Table]:
    """In the order of their numbers. `angle` is the pattern for the headings of angles."""
    tables = _in_columns(table, angle) or _in_rows(table, angle)
    numbers = sorted(tables)
    for due, number in enumerate(numbers, min([1, *numbers])):
        if number != due:
            raise InputError(
                f"{table.path}: holds several elements, but none with the number {due}. Number "
                "them from 1, without a gap."
            )
    return [tables[number] for number in numbers] or [table]


def _in_columns(table: Table, angle: str) -> dict[int, Table]:
    """Headings such as re1, im1, re2 and im2, or "Port 1 gain (dB)"."""
    own: dict[int, dict[int, Heading]] = defaultdict(dict)
    shared = {}
    for n, heading in enumerate(table.headings):
        found = _NUMBER.findall(heading.text)
        if len(found) != 1 or _OTHER_DIGITS.search(heading.text) or heading.text.startswith("#"):
            shared[n] = heading
        else:
            own[int(found[0])][n] = _without_number(heading)
    kinds = {frozenset(heading.name for heading in each.values()) for each in own.values()}
    if len(own) < 2 or not frozenset.intersection(*kinds):
        return {}
    # Numbered columns may also stand beside the one field, as two thermometers do.
    unnumbered = [heading for heading in shared.values() if not heading.matches(angle)]
    if any(h.unit in ("deg", "rad") or h.matches(_HOLDS_PHASE) for h in unnumbered):
        return {}
    if len(kinds) > 1:
        fewest = min(own, key=lambda number: len(own[number]))
        raise InputError(
            f"{table.path}: holds several elements, and not the same columns for each: element "
            f"{fewest} has {listed(list(own[fewest].values()))}."
        )
    return {
        number: table.part(range(len(table.rows)), shared | columns)
        for number, columns in own.items()
    }


def _without_number(heading: Heading) -> Heading:
    """What is left of `port1_db` is the field itself, in dB."""
    rest = parse_heading(re.sub(r"\(\s*\)|\[\s*\]", "", _NUMBER.sub(" ", heading.text)))
    if not rest.name or known_unit(rest.name):
        rest = replace(rest, name="field", unit=rest.unit or known_unit(rest.name))
    return Heading(heading.text, rest.name, rest.unit or heading.unit)


def _in_rows(table: Table, angle: str) -> dict[int, Table]:
    """A column names each row's element. It may instead name the probe, which has its own angle."""
    angles = [n for n, heading in enumerate(table.headings) if heading.matches(angle)]
    for pattern in (ELEMENT, CHANNEL):
        for column in (n for n, heading in enumerate(table.headings) if heading.matches(pattern)):
            groups = defaultdict(list)
            for row, label in enumerate(table.cells(column)):
                groups[label.strip()].append(row)
            if len(groups) > 1 and _overlap(table, list(groups.values())[:2], angles):
                columns = {n: h for n, h in enumerate(table.headings) if n != column}
                numbered: dict[int, list[int]] = defaultdict(list)
                for rows in groups.values():
                    numbered[_number(table, rows[0], column)] += rows
                return {number: table.part(rows, columns) for number, rows in numbered.items()}
    return {}


def _overlap(table: Table, groups: list[list[int]], angles: list[int]) -> bool:
    one, other = (
        np.array([[to_number(table.rows[row][n]) for n in angles] for row in rows])
        for rows in groups
    )
    gaps = np.maximum(one.min(axis=0) - other.max(axis=0), other.min(axis=0) - one.max(axis=0))
    return min(len(one), len(other)) > 1 and not (gaps >= _SAME_ANGLE).any()


def _number(table: Table, row: int, column: int) -> int:
    found = re.fullmatch(r"\D*(\d{1,6})([.,]0*)?", table.rows[row][column].strip())
    if not found:
        raise table.error(row, column, "is no element's number")
    return int(found[1])
