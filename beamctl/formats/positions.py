"""Element positions and normals from a CSV file."""

from pathlib import Path

import numpy as np

from beamctl.array.types import FloatArray
from beamctl.formats.table import read_table
from beamctl.storage.text import MIB, read_text


def read_positions(path: Path, wavelength_m: float) -> tuple[FloatArray, FloatArray | None]:
    """Positions in wavelengths, and normals where the file has them. A missing axis is 0."""
    table = read_table(
        path,
        read_text(path, 16 * MIB),
        lambda names: bool(names & {"x", "y", "z"}),
        "x_m, y_m and z_m (or _mm, _cm, _wl), and may have nx, ny and nz",
    )
    per_metre = 1 / wavelength_m
    scales = {"m": per_metre, "cm": per_metre / 100, "mm": per_metre / 1000, "wl": 1.0}
    positions, normals = np.zeros((2, len(table.rows), 3))
    faces = False
    for axis, name in enumerate("xyz"):
        if (column := table.find(name)) is not None:
            positions[:, axis] = table.numbers(column, scales)
        if (column := table.find(f"n{name}", f"normal_{name}")) is not None:
            normals[:, axis], faces = table.numbers(column), True
    return positions, normals if faces else None
