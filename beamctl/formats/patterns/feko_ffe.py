"""FEKO far-field files (.ffe)."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.headings import parse_heading
from beamctl.formats.numbers import Line, content_lines, grid_size, number_rows
from beamctl.formats.patterns.blocks import Block, PatternFile, gridded
from beamctl.formats.table import to_number

_COLUMNS = ("theta", "phi", "re_etheta", "im_etheta", "re_ephi", "im_ephi")
_UNTURNED = {"u-vector": [1, 0, 0], "v-vector": [0, 1, 0]}


def read(path: Path, text: str) -> PatternFile:
    if not re.search(r"##\s*File Type:\s*Far\s*field", text[:20_000], re.IGNORECASE):
        raise InputError(f"{path}: is a FEKO file, but holds no far field.")
    blocks, notes, origin = [], set(), [0.0, 0.0, 0.0]
    header: list[Line] = []
    lines = content_lines(text, ("##", "**"))
    for is_header, run in groupby(lines, lambda line: line[1].startswith("#")):
        if is_header:
            header = list(run)
        elif header:
            pairs = (line[1:].lower().partition(":") for _, line in header)
            keys = {key.strip(): value.strip() for key, _, value in pairs}
            blocks.append(_block(path, header, keys, list(run)))
            notes |= {k for k, usual in _UNTURNED.items() if _vector(k, keys) not in ([], usual)}
            origin = _vector("origin", keys) or origin
            header = []
    if header or not blocks:
        raise InputError(f"{path}: ends where numbers should follow. Is it cut short?")
    turns = tuple(f"its header sets the {key}, and that is not applied" for key in sorted(notes))
    return PatternFile("FEKO .ffe", "field in V", blocks, turns, origin=tuple(origin))


def _block(path: Path, header: list[Line], keys: dict[str, str], body: list[Line]) -> Block:
    where = f"{path}: line {header[0][0]}"
    if keys.get("coordinate system", "spherical") != "spherical":
        raise InputError(f"{where}: the grid is not spherical. Request θ and φ.")
    titles = next((line for _, line in header if line.count('"') >= 4), "")
    names = [parse_heading(cell).name for cell in re.findall(r'"([^"]*)"', titles)]
    if not set(_COLUMNS) <= set(names):
        raise InputError(f"{where}: holds no phase. It needs the columns Re(Etheta) to Im(Ephi).")
    counts = [to_number(keys.get(f"no. of {angle} samples", "")) for angle in ("theta", "phi")]
    if grid_size(path, header[0][0], counts, len(body)) < len(body):
        raise InputError(f"{where}: more rows follow than the header promises.")
    frequency_hz = to_number(keys.get("frequency", ""))
    if not 0 < frequency_hz < np.inf:
        raise InputError(f"{where}: the block's #Frequency is missing or not a number.")
    rows = number_rows(path, body, len(names))[:, [names.index(name) for name in _COLUMNS]]
    field = rows[:, 2::2] + 1j * rows[:, 3::2]
    return Block(frequency_hz, gridded(path, rows[:, 0], rows[:, 1], *field.T))


def _vector(key: str, keys: dict[str, str]) -> list[float]:
    return [to_number(cell) for cell in re.findall(r"[-+.\de]+", keys.get(key, ""))]
