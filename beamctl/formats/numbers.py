"""Rows of bare numbers, as solvers write them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.table import to_number

Line = tuple[int, str]
"""A line with its number in the file."""


def content_lines(text: str, comments: tuple[str, ...] = ()) -> list[Line]:
    stripped = (line.strip(" \t,;") for line in text.split("\n"))
    return [
        (n, line)
        for n, line in enumerate(stripped, 1)
        if line.strip() and not line.startswith(comments)
    ]


def cells_of(line: str, width: int) -> list[str]:
    """A comma is a decimal mark only where the row has its `width` without it."""
    cells = re.split(r"[\s;]+", line.replace('"', "").strip())
    if len(cells) == width and not any(cell.endswith(",") for cell in cells):
        return cells
    return re.split(r"[\s;,]+", " ".join(cells))


def is_row(line: str, width: int) -> bool:
    cells = cells_of(line, width)
    return len(cells) == width and all(np.isfinite(to_number(cell)) for cell in cells)


def number_rows(path: Path, lines: Sequence[Line], width: int) -> FloatArray:
    """One row of `width` finite numbers for each line."""
    if not lines:
        raise InputError(f"{path}: ends where numbers should follow. Is it cut short?")
    try:
        rows = np.loadtxt([line for _, line in lines], ndmin=2, comments=None)
    except ValueError:
        rows = np.empty((0, 0))
    if rows.shape != (len(lines), width) or not np.isfinite(rows).all():
        rows = np.array([_row(path, *line, width) for line in lines])
    return rows


def grid_size(path: Path, line: int, counts: Sequence[float], available: int) -> int:
    """The rows that a header promises, checked before anything of that size is made."""
    if not all(1 <= count < 1e18 and count == int(count) for count in counts):
        raise InputError(f"{path}: line {line}: a count of samples must be a whole number from 1.")
    size = int(counts[0]) * int(counts[1])
    if size > available:
        raise InputError(
            f"{path}: line {line}: the header promises {counts[0]:.0f} × {counts[1]:.0f} samples, "
            f"and only {available:,} rows follow. Is the file cut short?"
        )
    return size


def is_by_alphabet(names: Sequence[str]) -> bool:
    """Whether they were sorted as text, against their numbers: 10 then comes before 2."""
    numbers = [[float(n) for n in re.findall(r"[0-9]+(?:\.[0-9]+)?", name)] for name in names]
    return list(names) == sorted(names) and sorted(numbers) not in (numbers, numbers[::-1])


def _row(path: Path, number: int, line: str, width: int) -> list[float]:
    cells = cells_of(line, width)
    if len(cells) != width:
        raise InputError(f"{path}: line {number}: has {len(cells)} values, and needs {width}.")
    values = [to_number(cell) for cell in cells]
    for cell, value in zip(cells, values, strict=True):
        if not abs(value) < np.inf:
            raise InputError(f"{path}: line {number}: {cell[:40]!r} is not a number.")
    return values
