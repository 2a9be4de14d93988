"""Far-field files. Each format is known by its content, whatever the file is called."""

import re
from pathlib import Path

from beamctl.errors import InputError
from beamctl.formats.patterns import cst_ffs, cst_txt, feko_ffe, hfss_ffd, nec, report_csv
from beamctl.formats.patterns.blocks import PatternFile
from beamctl.storage.text import MIB, read_text

MOST_BYTES = 512 * MIB
_HEAD = 20_000
_SIGNS = (
    (r"^\s*##\s*File Type", feko_ffe.read),
    (r"^\s*//\s*(CST Farfield|Version)", cst_ffs.read),
    (r"NUMERICAL ELECTROMAGNETIC|- *RADIATION PATTERNS *-", nec.read),
    (r"\[deg\.?\s*\].*Abs\(", cst_txt.read),
)


def read_patterns(path: Path) -> PatternFile:
    text = read_text(path, MOST_BYTES)
    for sign, read in _SIGNS:
        if re.search(sign, text[:_HEAD], re.IGNORECASE | re.MULTILINE):
            return read(path, text)
    if path.suffix.lower() == ".ffd" or hfss_ffd.starts_like_one(text[:_HEAD]):
        return hfss_ffd.read(path, text)
    if hfss_ffd.is_index(text[:_HEAD]):
        raise InputError(f"{path}: is an HFSS index of patterns. Name it as `index`.")
    return report_csv.read(path, text)
