"""An analyser's CSV as a plain table. Its traces may stand in blocks between BEGIN and END."""

import re
from pathlib import Path

from beamctl.errors import InputError
from beamctl.formats.table import to_number

# A spreadsheet may have added or moved columns beside these words.
_BEGIN = re.compile(r'[\s",;]*+begin( ch\d+_data\b.*|[\s",;]*)', re.IGNORECASE)
_END = re.compile(r'[\s",;]*+end"?\s*+([,;].*)?', re.IGNORECASE)
_REMARK = re.compile(r'[\s"]*!|[\s",;]*$')
_FIRST_CELL = re.compile(r"\s*([^;\t]*(?=[;\t])|[^,]*)(.*)")


def unframed(path: Path, text: str) -> str:
    """The blocks side by side, on the lines of the first. Any other text stays as it is."""
    lines = text.split("\n")
    if not any(map(_BEGIN.fullmatch, lines)):
        return text
    first, *others = _blocks(path, lines)
    rows = {n: [lines[n].rstrip(" \t,;")] for n in first}
    for block in others:
        if len(block) != len(first) or any(
            to_number(_parted(lines[n])[0]) != to_number(_parted(lines[m])[0])
            for n, m in zip(first[1:], block[1:], strict=True)
        ):
            raise InputError(
                f"{path}: line {block[0] + 1}: this block has other frequencies than the first. "
                "Save the traces of one channel."
            )
        for n, m in zip(first, block, strict=True):
            rows[n].append(_parted(lines[m])[1].rstrip(" \t,;"))
    return "\n".join("".join(rows.get(n, ())) for n in range(len(lines)))


def _blocks(path: Path, lines: list[str]) -> list[list[int]]:
    """The indices of each block's lines."""
    blocks: list[list[int]] = []
    begun = None
    for n, line in enumerate(lines):
        if _BEGIN.fullmatch(line) and begun is None:
            blocks.append([])
            begun = n
        elif _END.fullmatch(line):
            begun = None
        elif begun is not None and not _REMARK.match(line):
            blocks[-1].append(n)
    if begun is not None:
        raise InputError(f"{path}: line {begun + 1}: BEGIN has no END. Is the file cut short?")
    if not all(len(block) > 1 for block in blocks):
        raise InputError(f"{path}: a block between BEGIN and END holds no trace.")
    if re.match(r'[\s"]*[-+]?[\d.]', lines[blocks[0][0]]):
        raise InputError(
            f"{path}: line {blocks[0][0] + 1}: the trace has no headings, so it does not say which "
            "numbers are a level and a phase. Save it as Touchstone."
        )
    return blocks


def _parted(line: str) -> tuple[str, str]:
    """The first cell, and the rest with its separator."""
    found = _FIRST_CELL.match(line)
    assert found
    return found[1].strip('"'), found[2]
