"""The indexes in which HFSS and PyAEDT list each port's pattern file and position."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError, quoted
from beamctl.formats.numbers import cells_of, content_lines, is_by_alphabet
from beamctl.formats.table import to_number
from beamctl.storage.schema import parse_json
from beamctl.storage.text import MIB, read_text

_TEXT_HEADING = re.compile(r"source\W+name\W+file\W+name", re.IGNORECASE)
_FOLDER = "element_pattern"
# HFSS's folder of patterns is looked for this many levels under its index.
_DEEPEST = 3
_LONGEST_NAME = 250
# No array reaches this far, and no sum of such places overflows.
_FARTHEST_M = 1e9


@dataclass(frozen=True, eq=False)
class Index:
    format: str
    files: list[Path]
    metres: FloatArray
    notes: tuple[str, ...]


class _Port(NamedTuple):
    where: str
    file: str
    location: str
    incident_w: str = ""
    """The power that drove it, at the first frequency."""
    key: str = ""
    """Its key in a JSON table, whose order a tool may have changed."""


def is_index(head: str) -> bool:
    return head.lstrip().startswith(("{", "<")) or _TEXT_HEADING.search(head) is not None


def read_index(path: Path) -> Index:
    """The files and their positions, in the index's order."""
    text = read_text(path, 16 * MIB)
    kinds = {"{": ("PyAEDT JSON index", _json), "<": ("HFSS XML index", _xml)}
    kind, read = kinds.get(text.lstrip()[0], ("HFSS index", _text))
    if not (ports := read(path, text)):
        raise InputError(f"{path}: lists no port.")
    names, metres = [], []
    for port in ports:
        cells = cells_of(port.location.strip(" \t\n()[]"), 3)
        metres.append([to_number(cell) for cell in cells])
        if not port.file.strip():
            raise InputError(f"{path}: {port.where}: names no pattern file.")
        if len(cells) != 3 or not (np.abs(metres[-1]) < _FARTHEST_M).all():
            raise InputError(
                f"{path}: {port.where}: needs x, y and z in metres, and has "
                f"{quoted(port.location)}."
            )
        if max(map(len, port.file.strip().encode(errors="replace").split(b"/"))) > _LONGEST_NAME:
            raise InputError(
                f"{path}: {port.where}: {quoted(port.file)} is too long for a file's name."
            )
        name = port.file.strip().strip('"').replace("\\", "/")
        names.append(name if name.lower().endswith(".ffd") else f"{name}.ffd")
    folder = _folder_of(path, names[0]) if read is _xml else path.parent
    powers = [watts for port in ports if (watts := to_number(port.incident_w)) > 0]
    notes = (
        "its ports were driven with different incident powers, and that is not taken out of "
        "their patterns. Export them at one power",
    ) * (bool(powers) and max(powers) > 1.01 * min(powers))
    if is_by_alphabet([port.key for port in ports]):
        notes += (
            "its ports stand in the order of the alphabet, in which 10 comes before 2, and the "
            "elements are numbered in that order. Put them in element order",
        )
    return Index(kind, [folder / name for name in names], np.array(metres), notes)


def _text(path: Path, text: str) -> list[_Port]:
    lines = content_lines(text, ("#", "!", "//"))
    start = next((n for n, (_, line) in enumerate(lines) if _TEXT_HEADING.search(line)), None)
    if start is None:
        raise InputError(f'{path}: is no HFSS index: "Source Name  File Name  X  Y  Z" is missing.')
    ports = []
    for number, line in lines[start + 1 :]:
        # A port's name may hold commas, so the row is read from its end.
        cells = re.split(r"[\s;]+", line)
        if len(cells) < 5 or cells[-2].endswith(","):
            cells = re.split(r"[\s;,]+", line)
        if len(cells) < 5:
            raise InputError(f"{path}: line {number}: needs a port, a file, and x, y and z.")
        ports.append(_Port(f"line {number}", cells[-4], " ".join(cells[-3:])))
    return ports


def _json(path: Path, text: str) -> list[_Port]:
    def value(table: Any, key: str) -> Any:
        pairs = table.items() if isinstance(table, dict) else ()
        return next((found for name, found in pairs if name.strip().lower() == key), None)

    data = parse_json(path, text)
    if value(data, "format") is not None and value(data, _FOLDER) is None:
        raise InputError(
            f"{path}: is a codebook, a calibration or another file that beamctl wrote. "
            "`plot` and `export` show a codebook, and `inspect` on its profile a calibration."
        )
    if not isinstance(patterns := value(data, _FOLDER), dict):
        raise InputError(f'{path}: is no PyAEDT index: it has no table "element_pattern".')
    ports = []
    for name, port in patterns.items():
        file, place, power = (value(port, k) for k in ("file_name", "location", "incident_power"))
        ports.append(
            _Port(
                f"port {quoted(name)}",
                file if isinstance(file, str) else "",
                " ".join(map(str, place)) if isinstance(place, list) else str(place or ""),
                str(next(iter(power.values()), "")) if isinstance(power, dict) else "",
                name,
            )
        )
    return ports


def _xml(path: Path, text: str) -> list[_Port]:
    def inside(parent: ElementTree.Element, tag: str) -> list[ElementTree.Element]:
        return [child for child in parent.iter() if child.tag.rpartition("}")[2].lower() == tag]

    def content(parent: ElementTree.Element, tag: str) -> str:
        return next((child.text or "" for child in inside(parent, tag)), "")

    # Without these declarations a document cannot grow, and ElementTree fetches nothing.
    if re.search(r"<!(ENTITY|ATTLIST)", text):
        raise InputError(f"{path}: declares XML entities or defaults. They are never expanded.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}.") from None
    if not (patterns := inside(root, "elementpatterns")):
        raise InputError(f"{path}: is no HFSS index: it has no ElementPatterns.")
    tags = "filename", "referencelocation", "incidentpower"
    return [
        _Port(f"Source {number}", *(content(source, tag) for tag in tags))
        for number, source in enumerate(patterns[0].iterfind("*"), 1)
        if source.tag.lower().endswith("source")
    ]


def _folder_of(index: Path, name: str) -> Path:
    """HFSS keeps the patterns in a folder further down, and PyAEDT moves them beside the index."""
    below = [
        folder
        for depth in range(_DEEPEST)
        for folder in sorted(index.parent.glob("*/" * depth + _FOLDER))
        if (folder / name).is_file()
    ]
    own = [f for f in below if Path(f.relative_to(index.parent).parts[0]).stem == index.stem]
    if not own and (not below or (index.parent / name).is_file()):
        return index.parent
    first, *others = own or below
    if others:
        raise InputError(
            f"{index}: {name} is in both {first} and {others[0]}. Move the right patterns beside "
            "the index."
        )
    return first
