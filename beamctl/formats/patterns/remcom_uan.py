"""Remcom's user-defined antennas (.uan), as XFdtd and Wireless InSite write them."""

import re
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.headings import DEGREES, known_unit
from beamctl.formats.numbers import Line, content_lines, is_row, number_rows
from beamctl.formats.patterns.blocks import NO_PHASE, Block, PatternFile, from_db, gridded, phasors
from beamctl.formats.table import to_number

_FREE_SPACE_OHM = 376.730313
# The one meaning of each of these keywords that can be read.
_NEEDED = {"pattern": "gain", "polarization": "theta_phi"}

_Keywords = dict[str, Line]


def read(path: Path, text: str) -> PatternFile:
    """A row is θ, φ, the gains of Eθ and Eφ, and their phases."""
    lines = content_lines(text, ("#",))
    marks = [n for n, (_, line) in enumerate(lines) if "_<parameters>" in line.lower()]
    if len(marks) != 2:
        raise InputError(f"{path}: needs one begin_<parameters> and one end_<parameters>.")
    keywords = _keywords(path, lines[marks[0] + 1 : marks[1]])
    body = lines[marks[1] + 1 :]
    if body and any(is_row(body[0][1], width) for width in (3, 4)):
        raise InputError(f"{path}: {NO_PHASE} Export the complex far field, with six columns.")
    rows = number_rows(path, body, 6)
    theta, phi = rows[:, :2].T * DEGREES[_unit(path, keywords, "direction", "deg", "rad")]
    _check_last_angles(path, keywords, theta=rows[:, 0].max(), phi=rows[:, 1].max())
    if _unit(path, keywords, "magnitude", "db", "lin") == "db":
        sizes = from_db(rows[:, 2:4])
    elif rows[:, 2:4].min() < 0:
        raise InputError(f"{path}: its magnitude is linear, but some gains are negative.")
    else:
        sizes = np.sqrt(rows[:, 2:4])
    # A gain counts from the power that its port accepts, which differs from port to port.
    if watts := _positive(path, keywords, "netinputpower"):
        sizes = sizes * np.sqrt(_FREE_SPACE_OHM * watts / (2 * np.pi))
    field = phasors(sizes, rows[:, 4:] * DEGREES[_unit(path, keywords, "phase", "deg", "rad")])
    block = Block(_positive(path, keywords, "frequencyhz"), gridded(path, theta, phi, *field.T))
    origin = (0.0, 0.0, 0.0)
    if "referencepoint" in keywords:
        origin = tuple(number_rows(path, [keywords["referencepoint"]], 3)[0])
    return PatternFile("Remcom .uan", "field in V" if watts else "gain", [block], origin=origin)


def _keywords(path: Path, lines: list[Line]) -> _Keywords:
    keywords = {}
    for number, line in lines:
        key, *value = re.split(r"[\s;,]+", line.lower().replace('"', "").strip(), maxsplit=1)
        keywords[key] = number, "".join(value)
        if key == "real_imag" or (key in _NEEDED and value != [_NEEDED[key]]):
            raise InputError(
                f"{path}: line {number}: {line[:40]!r} cannot be read. Export the gain of theta "
                "and phi, as mag_phase."
            )
    return keywords


def _unit(path: Path, keywords: _Keywords, key: str, usual: str, other: str) -> str:
    number, word = keywords.get(key, (0, usual))
    if (unit := known_unit(word)) not in (usual, other):
        raise InputError(f"{path}: line {number}: {word[:40]!r} is no unit of {key}.")
    return unit


def _positive(path: Path, keywords: _Keywords, key: str) -> float | None:
    if key not in keywords:
        return None
    number, word = keywords[key]
    if not 0 < (value := to_number(word)) < np.inf:
        raise InputError(f"{path}: line {number}: {word[:40]!r} is not a positive number.")
    return value


def _check_last_angles(path: Path, keywords: _Keywords, **reached: float) -> None:
    """Some writers leave out the last step, which closes the turn."""
    for angle, last in reached.items():
        (number, most), (_, step) = (keywords.get(f"{angle}_{k}", (0, "")) for k in ("max", "inc"))
        if last < to_number(most) - 1.5 * to_number(step):
            raise InputError(
                f"{path}: line {number}: the header promises {angle} up to {most[:20]}, and the "
                f"rows end at {last:g}. Is the file cut short?"
            )
