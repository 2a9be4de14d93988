"""CST farfield source files (.ffs)."""

from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.numbers import content_lines, grid_size, number_rows
from beamctl.formats.patterns.blocks import Block, PatternFile, gridded

_UNTURNED = [[0, 0, 1], [1, 0, 0]]


def read(path: Path, text: str) -> PatternFile:
    lines = content_lines(text, ("//",))
    kinds = [line.lower() for _, line in lines[:20]]
    if "farfield" not in kinds:
        raise InputError(f"{path}: its data type is not Farfield. Multipoles cannot be read.")
    at = kinds.index("farfield") + 1

    def take(count: int, width: int) -> FloatArray:
        nonlocal at
        at += count
        return number_rows(path, lines[at - count : at] if at <= len(lines) else [], width)

    count = take(1, 1)[0, 0]
    grid_size(path, lines[at - 1][0], (count, 4), len(lines) - at)
    origin, *axes = take(3, 3)
    blocks = []
    for frequency_hz in take(4 * int(count), 1)[3::4, 0]:
        counts = take(1, 2)[0]
        rows = take(grid_size(path, lines[at - 1][0], list(counts), len(lines) - at), 6)
        field = rows[:, 2::2] + 1j * rows[:, 3::2]
        blocks.append(Block(float(frequency_hz), gridded(path, rows[:, 1], rows[:, 0], *field.T)))
    if at < len(lines):
        raise InputError(f"{path}: line {lines[at][0]}: more rows than the header promises.")
    notes = ("its header turns the source, and that is not applied",) * (
        not np.allclose(axes, _UNTURNED)
    )
    return PatternFile("CST .ffs", "field in V", blocks, notes, origin=tuple(origin))
