"""Tables of a field over angle: HFSS reports, θ and φ components, and measured cuts."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.errors import InputError
from beamctl.formats.headings import (
    CHANNEL,
    DEGREES,
    ELEMENT,
    FREQUENCY,
    HERTZ,
    IMAGINARY,
    MAGNITUDE,
    PHASE,
    REAL,
    VOLTS,
    Heading,
    of,
)
from beamctl.formats.patterns import satimo
from beamctl.formats.patterns.blocks import NO_PHASE, Block, PatternFile, from_db, phasors
from beamctl.formats.patterns.by_element import by_element
from beamctl.formats.patterns.chamber import from_readings
from beamctl.formats.phases import Phases
from beamctl.formats.table import NoHeadingsError, Table, listed, not_understood, read_table

_THETA, _PHI, _AZIMUTH, _ELEVATION = (
    f"(angle_)?({name})(_angle)?"
    for name in ("theta", "phi", "azimuth|azim|azi|az", "elevation|elev|el")
)
_ANGLE = "|".join((_THETA, _PHI, _AZIMUTH, _ELEVATION))
_SETTING = "|".join((_ANGLE, FREQUENCY, ELEMENT, CHANNEL))
_DIRECTIVITY = "(.*_)?(dir|directivity)_?(theta|phi)?(_.*)?"
# Of a table's rows. With more gaps than this, no pattern can be told.
_MOST_LOST = 0.25
_POWER = "gain|realized_?gain|dir|directivity|level|power"
_COMPONENTS = {"Eθ": "(r_?e|e|f)_?(theta|th|t)", "Eφ": "(r_?e|e|f)_?(phi|ph|p)"}
_ALONE = {"Eθ": "theta", "Eφ": "phi"}
# The headings of a plain table's real part, imaginary part, magnitude and phase that are taken
# before any other, such as a directivity or the same level again as a ratio.
_PLAINEST = (
    "real|re",
    "imaginary|imag|im",
    "(magnitude|amplitude|gain|level|mag)_(db|.?v|)",
    "phase",
)
# What else its field may be called, best first.
_SCALARS = "s_?2_?1|e|field|co|co_?pol|meas|measured|rel|relative", "s_?1_?2|norm|normali[sz]ed"
_WHOLE = "(complex_)?(value|pattern|response|reading|field|gain|amplitude)|complex"
_ANY_PHASE = f"(.*_)?({PHASE}|{IMAGINARY})(_.*)?|.*phase.*|q"
# What follows from the two components, and so adds nothing to them.
_DERIVED = f".*({_POWER}|total|axial|ratio|efficiency|hcp|theta|phi).*|ar"
_WANTED = "azimuth_deg, magnitude_db and phase_deg, unless it is a solver's far-field export"
_KNOWN = "azimuth_deg, elevation_deg, frequency_hz, and the magnitude and phase of the field"
_TITLED_ELEVATION = re.compile(
    r"\bel(ev|evation)?\b[^\d\n]{0,20}?([-+]?\d+[.,]?\d*)", re.IGNORECASE
)


def read(path: Path, text: str) -> PatternFile:
    try:
        table = read_table(path, text, _ANGLE, _WANTED, settings=_SETTING)
    except NoHeadingsError as error:
        if any(heading.unit == "db" or heading.matches(_POWER) for heading in error.found):
            _check_for_phase(path, error.found)
        raise
    if any("='" in heading.text for heading in table.headings):
        _check_for_phase(path, table.headings)
        raise InputError(f"{path}: has a column for each trace. Export it with one row per point.")
    is_satimo = satimo.is_its_table(table)
    tables = by_element(satimo.with_units(table) if is_satimo else table, _ANGLE)
    files = [_one_element(each) for each in tables]
    return replace(
        files[0],
        format="Satimo text" if is_satimo else files[0].format,
        blocks=[replace(b, element=n) for n, file in enumerate(files) for b in file.blocks],
        notes=tuple(dict.fromkeys(note for file in files for note in file.notes)),
        phases=tuple(column for file in files for column in file.phases),
    )


def _one_element(table: Table) -> PatternFile:
    table, lost_lines = _without_lost_readings(table)
    path, phases = table.path, list[Phases]()
    parts = {name: _complex(table, _component_names(name), phases) for name in _COMPONENTS}
    missing = [name for name, part in parts.items() if part is None]
    notes = [f"it has no {name}, which is taken as zero" for name in missing]
    if is_plain := len(missing) == 2:
        _check_for_repeats(table)
        parts["Eθ"], notes = _complex(table, _plain_names(), phases), []
    if is_plain and parts["Eθ"] is None:
        if not any(map(table.holds_complex, range(len(table.headings)))):
            _check_for_phase(path, table.headings)
        raise InputError(
            f"{path}: no field is understood among the columns {listed(table.headings)}. Give "
            "magnitude_db and phase_deg, or Etheta and Ephi as complex numbers or as their real "
            "and imaginary parts."
        )
    none = np.zeros(len(table.rows), complex)
    components = np.column_stack([none if part is None else part for part in parts.values()])
    theta, phi, is_placed = _angles(table)
    blocks = []
    for frequency_hz, rows in _by_frequency(table):
        field, has_lost = from_readings(path, theta[rows], phi[rows], components[rows])
        blocks.append(Block(frequency_hz, field))
        notes += ["some directions have no row, and are interpolated"] * (
            has_lost and not lost_lines
        )
    notes += [
        f"line {line} has no reading, and such gaps are interpolated" for line in lost_lines[:1]
    ]
    redundant = [_ANGLE, *(name for names in _plain_names()[:4] for name in names)]
    lacking = [*([] if is_placed else DEGREES), *([] if blocks[0].frequency_hz else HERTZ)]
    unread = table.unread("|".join(redundant + [_DERIVED] * (not missing)), lacking)
    notes += [*not_understood(unread, _KNOWN), *([] if is_placed else _in_titles(table))]
    is_report = any(heading.matches(".+_re(theta|phi)(_.*)?") for heading in table.headings)
    quantity = "relative field" if is_plain else "field in V"
    return PatternFile(
        "plain CSV" if is_plain else "HFSS report CSV" if is_report else "CSV of components",
        "directivity" if any(h.matches(_DIRECTIVITY) for h in table.read_headings) else quantity,
        blocks,
        tuple(notes),
        tuple(phases),
        angles_have_units=all(h.unit for h in table.headings if h.matches(_ANGLE)),
        components="unnamed" if is_plain else "one" if missing else "both",
    )


def _without_lost_readings(table: Table) -> tuple[Table, list[int]]:
    """Also the lines that are left out. Only a gap in a column that is read loses a reading."""
    gaps = {n: table.gaps(n) for n, h in enumerate(table.headings) if not h.matches(_SETTING)}
    # A column that is mostly empty holds remarks, or is refused when it is read.
    gaps = {n: rows for n, rows in gaps.items() if 0 < len(rows) <= _MOST_LOST * len(table.rows)}
    if not gaps:
        return table, []
    every, columns = range(len(table.rows)), dict(enumerate(table.headings))
    gappy = set().union(*gaps.values())
    if not (whole := [row for row in every if row not in gappy]):
        return table, []
    trial = table.part(whole, columns)
    parts = [_complex(trial, _component_names(name), []) for name in _COMPONENTS]
    if all(part is None for part in parts):
        _complex(trial, _plain_names(), [])
    lost = set().union(*(rows for n, rows in gaps.items() if columns[n] in trial.read_headings))
    kept = [row for row in every if row not in lost]
    return table.part(kept, columns), [table.lines[row] for row in sorted(lost)]


def _check_for_repeats(table: Table) -> None:
    texts = Counter(h.text for h in table.headings if h.matches(_ANY_PHASE))
    for text, count in texts.most_common(1):
        if count > 1:
            raise InputError(
                f'{table.path}: has {count} columns "{text[:60]}". If each element has its own, '
                "number them, as in magnitude1_db and phase1_deg. If not, keep one."
            )


def _component_names(component: str) -> list[tuple[str, ...]]:
    """The patterns for its real part, imaginary part, magnitude, phase and whole, best first."""
    field, alone = _COMPONENTS[component], _ALONE[component]
    return [
        # HFSS's rETheta is not the real part of "theta".
        (of(REAL, field), f"(?!re{alone})({of(REAL, alone)})"),
        (of(IMAGINARY, field), of(IMAGINARY, alone)),
        (of(MAGNITUDE, f"{field}|{alone}"), f"({field}|{alone})_db", of(_POWER, alone)),
        (of(f"{PHASE}|angle", field), of(PHASE, alone), f"({field})_(deg|rad)"),
        (f"(complex_)?({field})(_complex)?",),
    ]


def _plain_names() -> list[tuple[str, ...]]:
    parts = REAL, IMAGINARY, f"{MAGNITUDE}|{_POWER}|db", PHASE
    short = "i", "q", "({})_db", "({})_(deg|rad)"
    in_parts = [
        (first, part, *(way for s in _SCALARS for way in (of(part, s), form.format(s))))
        for first, part, form in zip(_PLAINEST, parts, short, strict=True)
    ]
    return [*in_parts, (*_SCALARS, _WHOLE)]


def _complex(
    table: Table, names: list[tuple[str, ...]], phases: list[Phases]
) -> ComplexArray | None:
    """None where the table has neither a phase nor an imaginary part of it."""
    for pattern in names[4]:
        named = [n for n, heading in enumerate(table.headings) if heading.matches(pattern)]
        if len(named) == 1 and table.holds_complex(named[0]):
            return table.complex_numbers(named[0])
    real, imaginary = (table.find(*patterns) for patterns in names[:2])
    if real is not None and imaginary is not None:
        return table.numbers(real, VOLTS) + 1j * table.numbers(imaginary, VOLTS)
    if (phase := table.find(*names[3])) is None:
        for column in (real, imaginary, table.find(*names[2][:2])):
            if column is not None and names != _plain_names():
                raise InputError(
                    f"{table.path}: {NO_PHASE} Beside {table.headings[column]}, export its phase "
                    "or its other part."
                )
        return None
    if (size := table.find(*names[2])) is None:
        raise InputError(
            f"{table.path}: holds a phase and no magnitude that is understood, among "
            f"{listed(table.headings)}. Export both."
        )
    heading = table.headings[size]
    if heading.unit == "db":
        magnitude = from_db(table.numbers(size))
    else:
        magnitude = table.numbers(size, VOLTS)
        if heading.matches(f".*({_POWER}).*") or magnitude.min() < 0:
            raise InputError(
                f"{table.path}: the column {heading} may be in dB. Head it magnitude_db if it "
                "is, and give a linear field as magnitude, from 0 up."
            )
    phase_deg = table.numbers(phase, DEGREES)
    phases.append(Phases.of(table.path, table.headings[phase], phase_deg))
    return phasors(magnitude, phase_deg)


def _check_for_phase(path: Path, headings: list[Heading]) -> None:
    if not any(heading.matches(_ANY_PHASE) for heading in headings):
        raise InputError(
            f"{path}: {NO_PHASE} Its columns are {listed(headings)}. Export re() and im() of "
            "rETheta and rEPhi, or give magnitude_db and phase_deg."
        )


def _angles(table: Table) -> tuple[FloatArray, FloatArray, bool]:
    """θ and φ, and whether both are given. Of azimuth and elevation, one that is not is 0."""

    def column(*patterns: str) -> FloatArray | None:
        at = table.find(*patterns)
        return None if at is None else table.numbers(at, DEGREES)

    theta, phi = column(_THETA), column(_PHI)
    if theta is not None and phi is not None:
        return theta, phi, True
    if theta is not None or phi is not None:
        raise InputError(
            f"{table.path}: needs a column for each of Theta and Phi, or else azimuth_deg."
        )
    given = column("azimuth|az", _AZIMUTH), column("elevation|el", _ELEVATION)
    azimuth, elevation = (np.zeros(len(table.rows)) if c is None else c for c in given)
    return 90 - elevation, azimuth, all(c is not None for c in given)


def _in_titles(table: Table) -> list[str]:
    found = _TITLED_ELEVATION.search("\n".join(table.titles))
    if (
        not found
        or not found[2].strip("+-0.,")
        or any(h.matches(_ELEVATION) for h in table.headings)
    ):
        return []
    return [
        f"a title names the elevation {found[2][:12]}, but the cut is taken to lie at 0°. Give it "
        "the column elevation_deg"
    ]


def _by_frequency(table: Table) -> list[tuple[float | None, IntArray]]:
    if (at := table.find("freq|frequency", FREQUENCY)) is None:
        return [(None, np.arange(len(table.rows)))]
    hertz = table.numbers(at, HERTZ)
    for row in np.flatnonzero(~((hertz > 0) & (hertz < np.inf)))[:1]:
        raise table.error(row, at, "is no frequency")
    order = np.argsort(hertz, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(hertz[order])))
    return [(float(hertz[rows[0]]), rows) for rows in groups]
