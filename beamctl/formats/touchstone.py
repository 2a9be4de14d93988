"""A Touchstone file, read by scikit-rf."""

import io
import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.frequency_sweep import FrequencySweep
from beamctl.formats.numbers import Line, content_lines
from beamctl.formats.table import to_number
from beamctl.storage.text import MIB, read_text

Ports = tuple[int, int]
"""A path's input and output, counted from 1. They are the same for a reflection."""
THROUGH = 1, 2
# A surface's cell reflects more than this in most states, and a transmitting part's port less.
REFLECTS_DB = -6

_OPTIONS = {"ghz": "hz khz mhz ghz", "s": "s y z g h", "ma": "ma db ri"}
_KEYWORD = re.compile(r"\[([^\]]*)\]\s*(.*)")
_NOISE_VALUES = 5


@dataclass(frozen=True, eq=False)
class Network:
    path: Path
    frequencies_hz: FloatArray
    s: ComplexArray
    """By frequency, output and input."""

    @property
    def ports(self) -> int:
        return len(self.s[0])

    def chosen(self, ports: Ports | None) -> Ports:
        """The path that is the part. The other ports count as terminated."""
        if ports is None and self.ports > 2:
            raise InputError(
                f"{self.path}: has {self.ports} ports, and is not a two-port. Name the path "
                "through the part with ports = [input, output]."
            )
        if max(ports := ports or (1, self.ports)) > self.ports:
            held = f"has {self.ports} ports" if self.ports > 1 else "is a one-port"
            raise InputError(f"{self.path}: {held}, and ports names {max(ports)}.")
        return ports

    def at(self, frequency_hz: float) -> ComplexArray:
        sweep = FrequencySweep(self.path, self.frequencies_hz, self.s)
        return np.asarray(sweep.at([frequency_hz])[0])


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()) is not None


def holds_touchstone(path: Path) -> bool:
    """By its name, or else by its option line: analysers start a CSV's titles with # too."""
    if is_touchstone(path):
        return True
    options = "|".join(" ".join(_OPTIONS.values()).split())
    line = rf"^[ \t]*#[ \t;]*(({options}|r|[0-9][0-9.,e+]*+)\b[ \t;,]*+)*+(!.*)?$"
    text = read_text(path, 64 * MIB)
    found = re.search(line, text, re.IGNORECASE | re.MULTILINE)
    data = re.compile(r"(\s|[!#].*)*+[-+.0-9\[]")
    return bool(found and data.match(text, found.end()))


def read_network(path: Path) -> Network:
    # Not skrf.Network, which first tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    text, ports = _tidied(path, read_text(path, 64 * MIB))
    source = io.StringIO(text)
    source.name = f"part.s{ports}p"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, s = Touchstone(source).get_sparameter_arrays()
    except Exception as error:
        raise InputError(f"{path}: is not a Touchstone file: {error}.") from None
    if not (np.isfinite(frequencies_hz).all() and (np.abs(s) < 1e30).all()):
        raise InputError(f"{path}: a value is impossibly large. Is the option line right?")
    return Network(path, frequencies_hz, s)


def _tidied(path: Path, text: str) -> tuple[str, int]:
    """The strict form that scikit-rf reads, and the number of ports. Errors name their line."""
    lines = content_lines(re.sub(r"!.*", "", text))
    start = next((n for n, (_, line) in enumerate(lines) if line.startswith("#")), None)
    if start is None:
        raise InputError(
            f'{path}: is no Touchstone file: it has no option line, such as "# Hz S DB R 50".'
        )
    options = _options(path, lines[start])
    keys, body = _sections(lines[start + 1 :])
    if "mixed-mode order" in keys:
        raise InputError(f"{path}: holds mixed-mode parameters. Export single-ended ones.")
    rows = [(number, _numbers(path, number, line)) for number, line in body]
    ports, layout = _ports(path, keys, rows), keys.get("matrix format", "full")
    # Noise parameters may follow a two-port's own, and start again at a lower frequency.
    while ports == 2 and len(rows) > 1 and len(rows[-1][1]) == _NOISE_VALUES != len(rows[0][1]):
        rows.pop()
    width = 1 + (2 * ports**2 if layout == "full" else ports * (ports + 1))
    records = _records(path, rows, width, in_db=" db " in options)
    if to_number(promised := keys.get("number of frequencies", "0")) > len(records):
        raise InputError(f"{path}: has {len(records)} of {promised} frequencies. Is it cut short?")
    head = [options]
    if keys:
        order = keys.get("two-port data order", "21_12") if layout == "full" else "12_21"
        head = ["[Version] 2.0", options, f"[Number of Ports] {ports}"]
        head += [f"[Two-Port Data Order] {order}", f"[Matrix Format] {layout}"]
        head += [f"[Reference] {keys['reference']}"] if "reference" in keys else []
    return "\n".join([*head, *(" ".join(map(repr, record)) for record in records), ""]), ports


def _options(path: Path, line: Line) -> str:
    words = re.split(r"[\s;]+", line[1][1:].lower().strip())
    known = " ".join(_OPTIONS.values()).split()
    for word in words:
        if word not in (*known, "r", "") and not word[0].isdigit():
            raise InputError(f"{path}: line {line[0]}: unknown option {word[:20]!r}.")
    options = [next((w for w in words if w in kind.split()), d) for d, kind in _OPTIONS.items()]
    ohms = next((word.replace(",", ".") for word in words if word[:1].isdigit()), "50")
    return f"# {' '.join(options)} r {ohms}"


def _sections(lines: list[Line]) -> tuple[dict[str, str], list[Line]]:
    """The values of version 2's keywords, and the network's data."""
    keys: dict[str, str] = {}
    sections: dict[str, list[Line]] = {"": []}
    key = ""
    for number, line in lines:
        if found := _KEYWORD.fullmatch(line.lower()):
            key = " ".join(found[1].split())
            keys[key], sections[key] = found[2], []
        elif not line.startswith("#"):
            sections[key].append((number, line))
    if "network data" not in keys:
        return keys, max(sections.values(), key=len)
    if "reference" in keys:
        keys["reference"] += "".join(f" {line}" for _, line in sections["reference"])
    return keys, sections["network data"]


def _numbers(path: Path, number: int, line: str) -> list[float]:
    cells = re.split(r"[\s;]+", line.replace('"', ""))
    if len(cells) == 1 or any(cell.endswith(",") or cell.count(",") > 1 for cell in cells):
        cells = re.split(r"[\s;,]+", " ".join(cells))
    values = [to_number(cell) for cell in cells]
    for cell, value in zip(cells, values, strict=True):
        if not value < math.inf:
            raise InputError(f"{path}: line {number}: {cell[:40]!r} is not a number.")
    return values


def _ports(path: Path, keys: dict[str, str], rows: list[tuple[int, list[float]]]) -> int:
    """Version 1 does not say, and a file's name may lie, so the first frequency is counted."""
    if not rows:
        raise InputError(f"{path}: ends where numbers should follow. Is it cut short?")
    if (stated := keys.get("number of ports")) is not None:
        if not re.fullmatch(r"[1-9][0-9]{0,3}", stated):
            raise InputError(f"{path}: [Number of Ports] is {stated[:20]!r}, and no whole number.")
        return int(stated)
    # Only a frequency's first line has an odd number of values.
    end = next((n for n, (_, row) in enumerate(rows) if n and len(row) % 2), len(rows))
    counted = math.sqrt((sum(len(row) for _, row in rows[:end]) - 1) / 2)
    if counted.is_integer() and counted >= 2:
        return int(counted)
    named = re.fullmatch(r"\.s([1-9][0-9]{0,3})p", path.suffix.lower())
    return int(named[1]) if named else 2


def _records(
    path: Path, rows: list[tuple[int, list[float]]], width: int, *, in_db: bool
) -> list[list[float]]:
    """One for each frequency, which may run over several lines."""
    records: list[tuple[int, list[float]]] = []
    for number, row in rows:
        if records and len(records[-1][1]) + len(row) <= width:
            records[-1][1].extend(row)
        else:
            records.append((number, row))
    before = -math.inf
    for number, record in records:
        if len(record) != width:
            raise InputError(f"{path}: line {number}: has {len(record)} values, and needs {width}.")
        # Zero is -inf dB.
        if -math.inf in (record[::2] if in_db else record):
            raise InputError(f"{path}: line {number}: only a level in dB can be -inf.")
        if record[0] <= before:
            raise InputError(f"{path}: line {number}: the frequencies must rise.")
        before = record[0]
    return [record for _, record in records]
