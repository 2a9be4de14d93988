"""Tables of a field over angle: HFSS reports, and the plain CSV for measured cuts."""

from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.patterns.blocks import Block, PatternFile, from_db, gridded, phasors
from beamctl.formats.table import Table, read_table

_AZIMUTH, _ELEVATION = ("azimuth", "az"), ("elevation", "el")
_ANGLES = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "": 1.0, "rad": 180 / np.pi}
_VOLTS = {"v": 1.0, "": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9, "kv": 1e3}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_PLAIN = {
    "re": ("real", "re"),
    "im": ("imaginary", "imag", "im"),
    "size": ("magnitude", "amplitude", "gain", "level", "mag"),
    "phase": ("phase",),
}
_HFSS = {
    "re": ("re",),
    "im": ("im",),
    "size": ("mag", "db", "db20"),
    "phase": ("ang_deg", "cang_deg", "ang_deg_val", "cang_deg_val", "ang_rad", "cang_rad"),
}


def read(path: Path, text: str) -> PatternFile:
    table = read_table(
        path,
        text,
        lambda names: len(names) > 1 and bool(names & {"theta", "phi", *_AZIMUTH, *_ELEVATION}),
        "azimuth_deg, magnitude_db and phase_deg, unless it is a solver's far-field export",
    )
    if any("='" in heading.name for heading in table.headings):
        raise InputError(f"{path}: has a column for each trace. Export it with one row per point.")
    notes: tuple[str, ...] = ()
    solved = {name: _component(table, _hfss_names(name)) for name in ("retheta", "rephi")}
    if missing := [name for name, part in solved.items() if part is None]:
        notes = (f"it has no {missing[0].replace('re', 'rE', 1)}, which is taken as zero",)
    measured = _component(table, _PLAIN) if len(missing) == 2 else None
    if len(missing) == 2 and measured is None:
        raise InputError(
            f"{path}: holds no phase, and a beam cannot be computed without it. Export re() and "
            "im() of rETheta and rEPhi, or give magnitude_db and phase_deg."
        )
    parts = [measured, None] if len(missing) == 2 else solved.values()
    columns = [*_angles(table), *(np.zeros(len(table.rows)) if p is None else p for p in parts)]
    blocks = [
        Block(frequency_hz, gridded(path, *(column[rows] for column in columns)))
        for frequency_hz, rows in _by_frequency(table)
    ]
    if measured is not None:
        return PatternFile("plain CSV", "relative field", blocks)
    return PatternFile("HFSS report CSV", "field in V", blocks, notes)


def _hfss_names(component: str) -> dict[str, tuple[str, ...]]:
    return {role: tuple(f"{f}({component})" for f in names) for role, names in _HFSS.items()}


def _component(table: Table, names: dict[str, tuple[str, ...]]) -> ComplexArray | None:
    """None where the table has neither a phase nor an imaginary part of it."""
    real, imaginary, size, phase = (table.find(*names[role]) for role in _PLAIN)
    if real is not None and imaginary is not None:
        return table.numbers(real, _VOLTS) + 1j * table.numbers(imaginary, _VOLTS)
    if phase is None:
        if names is not _PLAIN and any(at is not None for at in (real, imaginary, size)):
            raise InputError(f"{table.path}: holds no phase. Export both re() and im().")
        return None
    if size is None:
        raise InputError(f"{table.path}: holds a phase and no magnitude. Export both.")
    heading = table.headings[size]
    if heading.unit.startswith("db") or heading.name.startswith("db"):
        magnitude = from_db(table.numbers(size))
    else:
        magnitude = table.numbers(size, _VOLTS)
        if heading.name in ("gain", "level") or magnitude.min() < 0:
            raise InputError(
                f"{table.path}: column {heading.name} may be in dB. Head it magnitude_db if it "
                "is, and give a linear field as magnitude, from 0 up."
            )
    in_radians = "_rad" in table.headings[phase].name
    return phasors(
        magnitude, table.numbers(phase, _ANGLES | {"": 180 / np.pi} if in_radians else _ANGLES)
    )


def _angles(table: Table) -> tuple[FloatArray, FloatArray]:
    """θ and φ. Of azimuth and elevation, one that is not given is 0."""

    def column(*names: str) -> FloatArray | None:
        at = table.find(*names)
        return None if at is None else table.numbers(at, _ANGLES)

    theta, phi = column("theta"), column("phi")
    if theta is not None and phi is not None:
        return theta, phi
    if theta is not None or phi is not None:
        raise InputError(f"{table.path}: needs a column for each of Theta and Phi.")
    zeros = np.zeros(len(table.rows))
    azimuth, elevation = (
        zeros if c is None else c for c in (column(*_AZIMUTH), column(*_ELEVATION))
    )
    return 90 - elevation, azimuth


def _by_frequency(table: Table) -> list[tuple[float | None, np.ndarray]]:
    if (at := table.find("freq", "frequency")) is None:
        return [(None, np.arange(len(table.rows)))]
    hertz = table.numbers(at, _HERTZ)
    order = np.argsort(hertz, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(hertz[order])))
    return [(float(hertz[rows[0]]), rows) for rows in groups]
