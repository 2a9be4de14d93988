"""The radiation patterns in NEC-2 output."""

import math
import re
from pathlib import Path

from beamctl.errors import InputError
from beamctl.formats.numbers import Line, content_lines, number_rows
from beamctl.formats.patterns.blocks import Block, PatternFile, gridded, phasors
from beamctl.formats.table import to_number

_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*([-+.,\dE]+)\s*MHZ", re.IGNORECASE)
_TABLE = re.compile(r"-+ *RADIATION PATTERNS *-", re.IGNORECASE)
_ROW = re.compile(r"-?\d*[.,]\d+\s")


def read(path: Path, text: str) -> PatternFile:
    tables: list[tuple[float | None, list[Line]]] = []
    frequency_hz, in_table = None, False
    for number, line in content_lines(text):
        if in_table and _ROW.match(line):
            cells = line.split()
            if len(cells) not in (11, 12):
                raise InputError(f"{path}: line {number}: has {len(cells)} values, not 11 or 12.")
            # The SENSE column is empty where there is no field, so count from both ends.
            tables[-1][1].append((number, " ".join(cells[:2] + cells[-4:])))
        elif _TABLE.search(line):
            tables.append((frequency_hz, []))
            in_table = True
        else:
            in_table = in_table and not tables[-1][1]
            if found := _FREQUENCY.match(line):
                frequency_hz = 1e6 * to_number(found[1])
                if not 0 < frequency_hz < math.inf:
                    raise InputError(f"{path}: line {number}: {found[1][:40]!r} is no frequency.")
    if not tables:
        raise InputError(f"{path}: is NEC output without a radiation pattern. Add an RP card.")
    blocks = []
    for frequency_hz, lines in tables:
        theta, phi, *field = number_rows(path, lines, 6).T
        parts = phasors(*field[:2]), phasors(*field[2:])
        blocks.append(Block(frequency_hz, gridded(path, theta, phi, *parts)))
    return PatternFile("NEC output", "field in V", blocks)
