"""HFSS far-field files (.ffd)."""

import re
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.numbers import Line, content_lines, grid_size, is_row, number_rows
from beamctl.formats.patterns.blocks import Block, PatternFile, gridded
from beamctl.formats.table import to_number

_COMMENTS = ("#", "!", "//")
_MOST_TITLE_ROWS = 20


def starts_like_one(head: str) -> bool:
    lines = content_lines(head, _COMMENTS)[:3]
    return [is_row(line, 3) for _, line in lines] == [True, True, False]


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


def _keyword(path: Path, line: Line, words: str) -> float | None:
    found = re.fullmatch(rf"(?:{words})[\s,;:]+(\S+)", line[1], re.IGNORECASE)
    if found and not 0 < to_number(found[1]) < np.inf:
        raise InputError(f"{path}: line {line[0]}: {found[1][:40]!r} is not a positive number.")
    return to_number(found[1]) if found else None
