"""What a far-field, index or Touchstone file holds."""

from pathlib import Path
from typing import Any

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import FloatArray
from beamctl.formats.patterns import MOST_BYTES, read_patterns
from beamctl.formats.patterns.blocks import Block
from beamctl.formats.patterns.index import is_index, read_index
from beamctl.formats.phases import check_unit
from beamctl.formats.touchstone import is_touchstone, read_network
from beamctl.storage.text import read_text


def describe_file(path: Path) -> dict[str, Any]:
    if is_touchstone(path):
        found = read_network(path)
        output = min(found.ports, 2)
        level_db = decibels(np.abs(found.s[:, output - 1, 0]))
        return {
            "format": "Touchstone",
            "ports": found.ports,
            "frequency_hz": _span(found.frequencies_hz),
            f"s{output}1_db": _span(np.sort(level_db).round(3)),
        }
    if is_index(read_text(path, MOST_BYTES)[:2000]):
        index = read_index(path)
        return {
            "format": index.format,
            "elements": len(index.files),
            "notes": list(index.notes),
            "missing_files": [file.name for file in index.files if not file.is_file()],
            **{
                f"{axis}_m": _span(np.unique(at))
                for axis, at in zip("xyz", index.metres.T, strict=True)
            },
        }
    file = read_patterns(path)
    return {
        "format": file.format,
        "quantity": file.quantity,
        "notes": [*file.notes, *check_unit(file.phases, holds_paths=True)],
        "blocks": [
            ({"element": 1 + block.element} if file.elements > 1 else {}) | _describe_block(block)
            for block in file.blocks
        ],
    }


def _describe_block(block: Block) -> dict[str, Any]:
    field = block.field
    peak, direction = field.peak()
    x, y, z = direction.round(12) + 0.0
    if np.array_equal(field.frame, np.eye(3)):
        grid = {"theta_deg": _span(field.theta_deg), "phi_deg": _span(field.phi_deg)}
    else:
        grid = {
            "elevation_deg": _span(90 - field.theta_deg[::-1]),
            "azimuth_deg": _span(field.phi_deg),
        }
    return {
        "frequency_hz": block.frequency_hz,
        **grid,
        "peak": float(f"{peak:.6g}"),
        "peak_theta_deg": round(float(np.degrees(np.arctan2(np.hypot(x, y), z))), 3),
        "peak_phi_deg": round(float(np.degrees(np.arctan2(y, x))), 3) % 360,
    }


def _span(values: FloatArray) -> dict[str, float]:
    return {"from": float(values[0]), "to": float(values[-1]), "count": len(values)}
