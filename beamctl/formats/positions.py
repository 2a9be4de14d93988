"""Element positions and normals from a CSV file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.headings import CHANNEL, ELEMENT, METRES, of
from beamctl.formats.table import Table, listed, not_understood, read_table
from beamctl.storage.text import MIB, read_text

_PLACE = "pos|position|coord|coordinate|loc|location|centre|center|element"
_NORMAL = "n|norm|normal"
_NUMBER = f"{ELEMENT}|n|no|nr|number"
_KNOWN = "x_m, y_m and z_m (or _mm, _cm, _in, _wl), and nx, ny and nz"


@dataclass(frozen=True, eq=False)
class Positions:
    positions_wl: FloatArray
    normals: FloatArray | None
    notes: tuple[str, ...]


def read_positions(path: Path, wavelength_m: float) -> Positions:
    """A missing axis is 0."""
    wanted = "x_m, y_m and z_m (or _mm, _cm, _in, _wl), and may have nx, ny and nz"
    table = read_table(path, read_text(path, 16 * MIB), _place("x|y|z"), wanted)
    scales = {unit: metres / wavelength_m for unit, metres in METRES.items()} | {"wl": 1.0}
    positions, normals = np.zeros((2, len(table.rows), 3))
    missing, faces = [], False
    for axis, name in enumerate("xyz"):
        if (column := table.find(f"{name}_(m|cm|mm|wl)", _place(name))) is None:
            missing.append(name)
        else:
            positions[:, axis] = table.numbers(column, scales)
        if (column := table.find(f"(n|normal_){name}", of(_NORMAL, name))) is not None:
            normals[:, axis], faces = table.numbers(column), True
    unread = table.unread("n", () if faces else ("deg", "rad"))
    notes = not_understood(unread, _KNOWN)
    if missing and len(np.unique(positions, axis=0)) < len(positions):
        if lengths := [heading for heading in unread if heading.unit in scales]:
            raise InputError(
                f"{path}: the column {listed(lengths)} is not understood, and without it elements "
                f"stand in the same place. If it is {missing[-1]}, head it "
                f"{missing[-1]}_{lengths[0].unit}."
            )
        notes += (
            f"has no column for {' or '.join(missing)}, and elements stand in the same place. "
            "Give all of x, y and z",
        )
    if missing == ["y", "z"]:
        notes += (
            "has only x, which runs along the boresight. If the array radiates broadside, head "
            "that column y. If end-fire is meant, add a column y of zeros",
        )
    notes += tuple(
        f"the column {heading} is not in order, and the elements are numbered by their rows. Sort "
        "the rows, or start that heading with #"
        for n, heading in enumerate(table.headings)
        if not heading.text.startswith("#") and _numbers_elements(table, n) and not table.rises(n)
    )
    return Positions(positions, normals if faces else None, notes)


def _numbers_elements(table: Table, column: int) -> bool:
    """Channels that start again on each board do not."""
    if table.headings[column].matches(CHANNEL):
        return len(set(table.cells(column))) == len(table.rows)
    return table.headings[column].matches(_NUMBER)


def _place(axis: str) -> str:
    return f"{axis}|{of(_PLACE, axis)}"
