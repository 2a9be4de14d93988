"""Far-field files. Each format is known by its content, whatever the file is called."""

import re
from pathlib import Path

from beamctl.errors import InputError
from beamctl.formats.numbers import content_lines, is_row
from beamctl.formats.patterns import (
    cst_ffs,
    cst_txt,
    feko_ffe,
    grasp_cut,
    hfss_ffd,
    index,
    nec,
    remcom_uan,
    report_csv,
)
from beamctl.formats.patterns.blocks import NO_PHASE, PatternFile
from beamctl.formats.table import NoHeadingsError
from beamctl.storage.text import MIB, read_text

MOST_BYTES = 512 * MIB
_HEAD = 20_000
_SIGNS = (
    (r"^\s*##\s*File Type", feko_ffe.read),
    (r"^\s*//\s*(CST Farfield|Version)", cst_ffs.read),
    (r"^\W*begin_<parameters>", remcom_uan.read),
    (r"NUMERICAL ELECTROMAGNETIC|- *RADIATION PATTERNS *-", nec.read),
    (r"\[deg\.?[ \t]*\][^\w\n]*Abs\((?!r?E_?(theta|phi)|theta|phi|s_?2)", cst_txt.read),
)
_LEVELS = f"{NO_PHASE} Export the complex far field from the solver or the range."
# Files that are met where a pattern is wanted, and why each cannot serve.
_OTHERS = {
    r"^\W*(HORIZONTAL|VERTICAL)[ \t,;]+\d+\W*$": f"is an MSI Planet file, so it {_LEVELS}",
    r"^\s*(PATCUT|REVNUM):": f"is an NSMA antenna file, so it {_LEVELS}",
    r"^E\(?Phi\)?\. Real part$": "is a Satimo .trx, which cannot be read. Export it as text.",
    r"^\+{4}": "is a GRASP grid, which cannot be read. Export spherical cuts, as .cut.",
    r"^\s*#\s*[kmg]?hz\s+[syzgh]\s": "is a Touchstone file, which holds no pattern.",
    r"^\s*format\s*=\s*\d": "is a profile or a station, and no pattern.",
}


def read_patterns(path: Path) -> PatternFile:
    text = read_text(path, MOST_BYTES)
    head = text[:_HEAD]
    for sign, read in _SIGNS:
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            return read(path, text)
    if grasp_cut.starts_like_one(head):
        return grasp_cut.read(path, text)
    if path.suffix.lower() == ".ffd" or hfss_ffd.starts_like_one(head):
        return hfss_ffd.read(path, text)
    if index.is_index(head):
        kind = index.read_index(path).format
        raise InputError(f"{path}: is no pattern, but a list of them ({kind}). Name it as `index`.")
    try:
        return report_csv.read(path, text)
    except InputError as error:
        _refuse_others(path, head)
        if "phase" not in head.lower():
            _refuse_levels(path, head)
        if isinstance(error, NoHeadingsError) and path.suffix.lower() == ".cut":
            return grasp_cut.read(path, text)
        raise


def _refuse_others(path: Path, head: str) -> None:
    for sign, cause in _OTHERS.items():
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{path}: {cause}")


def _refuse_levels(path: Path, head: str) -> None:
    """With one or two numbers to a row, there is no room for an angle, a level and a phase."""
    rows = [line for _, line in content_lines(head)]
    if 2 * sum(is_row(line, 1) or is_row(line, 2) for line in rows) > len(rows):
        raise InputError(f"{path}: has at most an angle and a level in a row, so it {_LEVELS}")
