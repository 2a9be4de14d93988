"""GRASP's spherical cuts (.cut)."""

import re
from pathlib import Path

import numpy as np

from beamctl.array.far_field import FarField
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.numbers import Line, content_lines, grid_size, is_row, number_rows
from beamctl.formats.patterns.blocks import NO_PHASE, Block, PatternFile, from_ludwig3, gridded

_HEAD_VALUES = 7
_MOST_TITLE_ROWS = 20
# Fortran writes D for E, and leaves the letter out of an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)(?:[dD](?=[-+]\d)|(?=[-+]\d{3}\b))")
_THETA_PHI, _CIRCULAR, _LUDWIG3 = 1, 2, 3
_POLAR, _CONICAL = 1, 2

Cut = tuple[FloatArray, FloatArray, ComplexArray, ComplexArray]
"""θ, φ, Eθ and Eφ."""


def starts_like_one(head: str) -> bool:
    lines = [line for _, line in content_lines(_FORTRAN_EXPONENT.sub("E", head))]
    first = next((n for n, line in enumerate(lines[:_MOST_TITLE_ROWS]) if _is_numbers(line)), None)
    if first is None or not is_row(lines[first], _HEAD_VALUES):
        return False
    return any(is_row(line, width) for line in lines[first + 1 : first + 2] for width in (4, 6))


def read(path: Path, text: str) -> PatternFile:
    """A set of cuts that starts again is another frequency, which the file does not name."""
    lines = content_lines(_FORTRAN_EXPONENT.sub("E", text))
    sets: list[dict[tuple[float, float], Cut]] = [{}]
    at = 0
    while at < len(lines):
        if not _is_numbers(lines[at][1]):
            at += 1
            continue
        if sets[0] and is_row(lines[at][1], 4):
            raise InputError(f"{path}: line {lines[at][0]}: more rows than the header promises.")
        head = number_rows(path, lines[at : at + 1], _HEAD_VALUES)[0]
        count = grid_size(path, lines[at][0], (head[2], 1), len(lines) - at - 1)
        if (key := (head[3], head[5])) in sets[-1]:
            sets.append({})
        sets[-1][key] = _cut(path, lines[at][0], head, lines[at + 1 : at + 1 + count])
        at += 1 + count
    if not sets[0]:
        raise InputError(f"{path}: ends where numbers should follow. Is it cut short?")
    fields = [_joined(path, list(cuts.values())) for cuts in sets]
    if all(np.array_equal(field.vectors, fields[0].vectors) for field in fields):
        fields = fields[:1]
    return PatternFile("GRASP .cut", "relative field", [Block(None, field) for field in fields])


def _is_numbers(line: str) -> bool:
    """A cut's title may hold anything, but hardly four numbers and nothing else."""
    return (
        re.fullmatch(r'[-+−\d.,;eE\s"]*', line) is not None and len(re.split(r"[\s;,]+", line)) > 3
    )


def _cut(path: Path, number: int, head: FloatArray, body: list[Line]) -> Cut:
    where = f"{path}: line {number}"
    first, step, _, fixed, basis, kind, components = head
    if components != 2:
        raise InputError(
            f"{where}: has {components:g} components, as a near field does. Export the far field."
        )
    if abs(basis) > _LUDWIG3:
        raise InputError(
            f"{where}: holds ellipses, ratios or powers, so it {NO_PHASE} Export theta_phi, "
            "linear or circular components."
        )
    if basis not in (_THETA_PHI, _CIRCULAR, _LUDWIG3) or kind not in (_POLAR, _CONICAL):
        raise InputError(
            f"{where}: the basis {basis:g} and the kind {kind:g} cannot be read. Export polar or "
            "conical cuts, with the polarisation in the cut's own axes."
        )
    one, other = number_rows(path, body, 4).view(complex).T
    swept, held = first + step * np.arange(len(body)), np.full(len(body), fixed)
    theta, phi = (swept, held) if kind == _POLAR else (held, swept)
    if basis == _CIRCULAR:
        one, other = (one + other) / 2**0.5, -1j * (one - other) / 2**0.5
    # Round the pole, GRASP repeats the components that hold at φ = 0.
    repeats = kind == _CONICAL and fixed == 0 and (one == one[0]).all() and len(body) > 2
    if basis != _THETA_PHI or repeats:
        one, other = from_ludwig3(one, other, phi)
    return theta, phi, one, other


def _joined(path: Path, cuts: list[Cut]) -> FarField:
    return gridded(path, *(np.concatenate(column) for column in zip(*cuts, strict=True)))
