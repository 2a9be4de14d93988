"""CST's ASCII export of a farfield plot (.txt)."""

import re
from pathlib import Path

import numpy as np

from beamctl.array.far_field import FarField
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.headings import parse_heading
from beamctl.formats.numbers import content_lines, number_rows
from beamctl.formats.patterns.blocks import (
    NO_PHASE,
    Block,
    PatternFile,
    from_db,
    from_ludwig3,
    gridded,
    phasors,
)

_HEADING = re.compile(r"[a-zA-Z][^\[\]]{0,40}\[[^\[\]]*\]")
_POWERS = ("dir", "gain", "grlz", "p")
_QUANTITIES = {"v": "field in V", "e": "field in V/m", "dir": "directivity", "gain": "IEEE gain"}
# CST's azimuth turns about its y axis, from +z toward +x. These are its x, y and z in the axes
# for which elevation and azimuth are ordinary spherical angles.
_FROM_AZIMUTH_ELEVATION = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0.0]])


def read(path: Path, text: str) -> PatternFile:
    lines = content_lines(text)
    start = next(n for n, (_, line) in enumerate(lines) if re.search(r"(?i)\[deg.*abs\(", line))
    headings = [parse_heading(cell) for cell in _HEADING.findall(lines[start][1])]
    names = [heading.name for heading in headings]
    bases = [name.removeprefix("phase_") for name in names if name.startswith("phase_")]
    if len(bases) != 2 or not all(f"abs_{basis}" in names for basis in bases):
        raise InputError(f"{path}: {NO_PHASE} Export the magnitude and phase of both components.")
    body = [line for line in lines[start + 1 :] if line[1].strip("- \t,;")]
    rows = number_rows(path, body, len(names))
    total, unit = names[2].removeprefix("abs_"), headings[names.index(f"abs_{bases[0]}")].unit
    parts = {}
    for basis in bases:
        size = rows[:, names.index(f"abs_{basis}")]
        # Linear directivity and gain are powers.
        size = (
            from_db(size)
            if unit.startswith("db")
            else np.abs(size) ** (0.5 if total in _POWERS else 1)
        )
        parts[basis] = phasors(size, rows[:, names.index(f"phase_{basis}")])
    field = _field(path, dict(zip(names[:2], rows.T, strict=False)), parts)
    quantity = _QUANTITIES.get(total, total)
    # Cross and Copol turn with an axis that the file does not state.
    return PatternFile(
        "CST .txt", quantity, [Block(None, field)], has_polarisation="copol" not in parts
    )


def _field(path: Path, angles: dict[str, FloatArray], parts: dict[str, ComplexArray]) -> FarField:
    if angles.keys() == {"elev", "azim"} and parts.keys() == {"azimu", "eleva"}:
        field = gridded(path, 90 - angles["elev"], angles["azim"], -parts["eleva"], parts["azimu"])
        return field.turned(_FROM_AZIMUTH_ELEVATION)
    if angles.keys() == {"theta", "phi"}:
        theta, phi = angles["theta"], angles["phi"]

        def ludwig3(across: ComplexArray, upward: ComplexArray) -> FarField:
            return gridded(path, theta, phi, *from_ludwig3(across, upward, phi))

        if parts.keys() == {"theta", "phi"}:
            return gridded(path, theta, phi, parts["theta"], parts["phi"])
        if parts.keys() == {"horiz", "verti"}:
            return ludwig3(parts["horiz"], parts["verti"])
        if parts.keys() == {"cross", "copol"}:
            return ludwig3(parts["cross"], parts["copol"])
        if parts.keys() == {"left", "right"}:
            left, right = parts["left"] / 2**0.5, parts["right"] / 2**0.5
            linear = left + right, 1j * (left - right)
            # The headings are the same in both bases. Only the right one gives one field at θ = 0.
            return min(gridded(path, theta, phi, *linear), ludwig3(*linear), key=_spread_at_pole)
    raise InputError(
        f"{path}: its components {' and '.join(parts)} over {' and '.join(angles)} cannot be "
        "read. Export Theta and Phi in the spherical system."
    )


def _spread_at_pole(field: FarField) -> float:
    pole = field.at_pole
    return round(
        float(np.abs(pole - pole[:1]).max(initial=0) / (field.magnitudes.max() + 1e-300)), 1
    )
