"""HFSS far-field files (.ffd), and the index that lists one for each port."""

import re
from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.numbers import Line, content_lines, grid_size, is_row, number_rows
from beamctl.formats.patterns.blocks import Block, PatternFile, gridded
from beamctl.formats.table import to_number
from beamctl.storage.text import MIB, read_text

_COMMENTS = ("#", "!", "//")
_MOST_TITLE_ROWS = 20
_INDEX_HEADING = re.compile(r"source\W+name\W+file\W+name", re.IGNORECASE)


def starts_like_one(head: str) -> bool:
    lines = content_lines(head, _COMMENTS)[:2]
    return len(lines) == 2 and all(is_row(line, 3) for _, line in lines)


def read(path: Path, text: str) -> PatternFile:
    lines = content_lines(text, _COMMENTS)
    at = next((n for n, (_, line) in enumerate(lines[:_MOST_TITLE_ROWS]) if is_row(line, 3)), 0)
    theta, phi = (number_rows(path, lines[n : n + 1], 3)[0] for n in (at, at + 1))
    size = grid_size(path, lines[at][0], (theta[2], phi[2]), len(lines) - at - 2)
    angles = np.meshgrid(*(np.linspace(a, b, int(n)) for a, b, n in (theta, phi)), indexing="ij")
    at, promised = at + 2, 1.0
    blocks: list[Block] = []
    if (count := _keyword(path, lines[at], "frequencies|freq")) is not None:
        at, promised = at + 1, count
    while at < len(lines):
        frequency_hz = _keyword(path, lines[at], "frequency")
        if frequency_hz is None and blocks:
            raise InputError(f"{path}: line {lines[at][0]}: more rows than the header promises.")
        start = at + (frequency_hz is not None)
        grid_size(path, lines[at][0], (theta[2], phi[2]), len(lines) - start)
        field = number_rows(path, lines[start : start + size], 4).view(complex)
        blocks.append(Block(frequency_hz, gridded(path, *map(np.ravel, angles), *field.T)))
        at = start + size
    if len(blocks) < promised:
        raise InputError(f"{path}: has {len(blocks)} of {promised:g} frequencies. Is it cut short?")
    return PatternFile("HFSS .ffd", "field in V", blocks)


def is_index(head: str) -> bool:
    return _INDEX_HEADING.search(head) is not None


def read_index(path: Path) -> tuple[list[Path], FloatArray]:
    """The files in the index's order, and their positions in metres."""
    lines = content_lines(read_text(path, 16 * MIB), _COMMENTS)
    start = next((n for n, (_, line) in enumerate(lines) if is_index(line)), None)
    if start is None:
        raise InputError(f'{path}: is no HFSS index: "Source Name  File Name  X  Y  Z" is missing.')
    files, places = [], []
    for number, line in lines[start + 1 :]:
        # A port's name may hold commas, so the row is read from its end.
        cells = re.split(r"[\s;]+", line)
        if len(cells) < 5 or cells[-2].endswith(","):
            cells = re.split(r"[\s;,]+", line)
        if len(cells) < 5:
            raise InputError(f"{path}: line {number}: needs a port, a file, and x, y and z.")
        name = cells[-4].strip('"').replace("\\", "/")
        files.append(path.parent / (name if name.lower().endswith(".ffd") else f"{name}.ffd"))
        places.append((number, " ".join(cells[-3:])))
    return files, number_rows(path, places, 3)


def _keyword(path: Path, line: Line, words: str) -> float | None:
    found = re.fullmatch(rf"(?:{words})[\s,;:]+(\S+)", line[1], re.IGNORECASE)
    if found and not 0 < to_number(found[1]) < np.inf:
        raise InputError(f"{path}: line {line[0]}: {found[1][:40]!r} is not a positive number.")
    return to_number(found[1]) if found else None
