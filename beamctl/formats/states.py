"""A part's gain and phase by code, from one table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.errors import InputError
from beamctl.formats import headings as words
from beamctl.formats.headings import DEGREES, HERTZ, of
from beamctl.formats.phases import Phases
from beamctl.formats.table import Table, listed, not_understood, read_table, to_number
from beamctl.storage.text import MIB, read_text

# An S-parameter between two different ports.
_PATH = "(?!s_?(11|22|33|44|1_1|2_2|3_3|4_4))s_?[1-4]_?[1-4]"
_MEASURED = f"{_PATH}|meas|measured|actual|insertion|rel|relative|norm|normali[sz]ed|transmission"


def _measured(part: str) -> str:
    return f"(({_MEASURED})_?)*({part})(_?({_MEASURED}))*"


_CODE = "code|state|word|" + of(
    "code|state|word",
    "phase|att|atten|attenuator|shifter|dac|control|bit|digital|no|number|index|value|decimal",
)
_ROW_NUMBER = "setting|index|step|n|k|decimal|dac|dac_value"
_GAIN = _measured(f"gain|level|db|{words.MAGNITUDE}")
_LOSS = _measured("loss|il|att|atten|attenuation")
# Best first. Beside a measured loss, another is the nominal one.
_LEVELS = _GAIN, f"{_PATH}_(lin)?", f"(?=.*(meas|actual))({_LOSS})", _measured("power"), _LOSS
_PHASE = _measured(f"{words.PHASE}|angle|phase_shift|{_PATH}_(deg|rad)")
_NOMINAL = "(.*_)?(nominal|set|target|ideal|expected|s11|s22|s12|vswr|bits|binary|hex)(_.*)?"
_ERROR = "(.*_)?(error|err|deviation)(_.*)?"
_TITLED_FREQUENCY = re.compile(
    r"(?:\b(?:freq|frequency|f|at)\b|@)[^\w\n]{0,9}(\d{1,12}(?:[.,]\d{1,9})?) ?([kmg]?hz)\b",
    re.IGNORECASE,
)
_KNOWN = "code, gain_db and phase_deg, and frequency_hz and element"
# Readings of one code that lie further from their mean, as a share of the strongest state, are
# no repeats of one measurement: this is 1.5 dB or 10°.
_MOST_SCATTER = 0.17
# No measured part's steps agree to this share of a step. Nominal ones do, even when rounded.
_EVEN = 0.005


@dataclass(frozen=True, eq=False)
class States:
    frequencies_hz: FloatArray | None
    gains: ComplexArray
    """By frequency, element and code. Where the table names no frequency or element, one."""
    headings: list[words.Heading]
    has_gain: bool
    phases: Phases | None
    notes: tuple[str, ...]
    code_unit: str
    """Settings in dB or degrees may have been taken as codes."""
    titled_hz: list[float]
    """The frequencies that the lines above the headings name."""


def read_states(path: Path, codes: int, elements: int, own: int | None = None) -> States:
    """Repeated rows are averaged, in dB and in phase. A missing gain is 0 dB, and a phase 0°.

    A table that is one element's `own` may repeat that number.
    """
    known = "|".join((_CODE, _ROW_NUMBER, _GAIN, _LOSS, _PHASE))
    table = read_table(path, read_text(path, 64 * MIB), known, "code, gain_db and phase_deg")
    if (column := table.find(_CODE, _ROW_NUMBER)) is None:
        raise InputError(
            f"{path}: has no column of codes among {listed(table.headings)}. Head it code."
        )
    code, code_unit = _codes(table, column, codes), table.headings[column].unit
    element = frequency = np.zeros(len(code), int)
    hertz = None
    if (column := table.find(words.ELEMENT)) is not None:
        first, last = (own, own) if own else (1, elements)
        element = _whole_numbers(table, column, first, last, "one of its elements") - first
    if (at := table.find(words.FREQUENCY)) is not None:
        hertz, frequency = np.unique(table.numbers(at, HERTZ), return_inverse=True)
    shape = frequency.max() + 1, 1 if column is None or own else elements, codes
    cell = np.ravel_multi_index((frequency, element, code), shape)
    _check_filled(path, cell, shape, hertz)
    level_db, phase_deg, phases = _readings(table)
    levels = np.clip(np.zeros(len(cell)) if level_db is None else level_db, -400, 400)
    turns = np.exp(1j * np.radians(phase_deg))
    mean_db = np.bincount(cell, levels) / np.bincount(cell)
    mean_phase = np.arctan2(np.bincount(cell, turns.imag), np.bincount(cell, turns.real))
    gains = 10 ** (mean_db / 20) * np.exp(1j * mean_phase)
    harmless = [_NOMINAL, _LOSS, _ROW_NUMBER]
    # Beside readings that step evenly, and so are nominal, the errors are what was measured.
    if not any(map(_steps_evenly, (mean_db[:codes], np.unwrap(mean_phase[:codes])))):
        harmless.append(_ERROR)
    notes = not_understood(table.unread("|".join(harmless)), _KNOWN)
    notes += tuple(_doubts(table, is_averaged=len(cell) > len(gains)))
    scatter = np.abs(10 ** (levels / 20) * turns - gains[cell])
    if scatter.max() > _MOST_SCATTER * np.abs(gains).max():
        notes += (
            f"the rows for code {code[scatter.argmax()]} disagree, and are averaged. If they are "
            "for different frequencies or elements, add the column frequency_hz or element",
        )
    titled = _TITLED_FREQUENCY.findall("\n".join(table.titles))
    titled_hz = [to_number(number) * HERTZ[unit.lower()] for number, unit in titled]
    has_gain = level_db is not None
    return States(
        hertz, gains.reshape(shape), table.headings, has_gain, phases, notes, code_unit, titled_hz
    )


def _steps_evenly(values: FloatArray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool(np.ptp(steps) < _EVEN * abs(steps.mean()))


def _doubts(table: Table, *, is_averaged: bool) -> Iterator[str]:
    for n, heading in enumerate(table.headings):
        if heading.text.startswith("#"):
            continue
        if is_averaged and heading.matches(words.CHANNEL) and len(set(table.cells(n))) > 1:
            yield (
                f"the rows for each {heading} are averaged. Head that column element if each has "
                "a part of its own, or else start its heading with #"
            )
        if heading.unit == "lin" and heading.matches(_measured("gain|level|power")):
            yield (
                f"the column {heading} is taken as a ratio of voltages, and not of powers. Head "
                "it magnitude_lin if it is, or else give it in dB"
            )


def _codes(table: Table, column: int, count: int) -> IntArray:
    cells = [cell.strip() for cell in table.cells(column)]
    if all(re.fullmatch(f"[01]{{{count.bit_length() - 1}}}", cell) for cell in cells):
        return np.array([int(cell, 2) for cell in cells])
    return _whole_numbers(table, column, 0, count - 1, "one of the codes that bits gives")


def _whole_numbers(table: Table, column: int, first: int, last: int, what: str) -> IntArray:
    values = []
    for row, cell in enumerate(table.cells(column)):
        has_base = re.fullmatch(r"0x[0-9a-f]{1,9}|0b[01]{1,32}", cell.strip(), re.IGNORECASE)
        value = int(cell, 0) if has_base else to_number(cell, table.decimal_comma)
        if not (first <= value <= last and value == int(value)):
            raise table.error(row, column, f"is not {what}, {first} to {last}")
        values.append(int(value))
    return np.array(values)


def _check_filled(
    path: Path, cell: IntArray, shape: tuple[int, int, int], hertz: FloatArray | None
) -> None:
    filled = np.unique(cell)
    if len(filled) < np.prod(shape):
        first = np.append(filled != np.arange(len(filled)), True).argmax()
        frequency, element, code = np.unravel_index(first, shape)
        raise InputError(
            f"{path}: has no row for code {code}"
            + (f" of element {element + 1}" if shape[1] > 1 else "")
            + ("" if hertz is None else f" at {hertz[frequency] / 1e9:g} GHz")
            + f". It needs every code that bits gives, 0 to {shape[2] - 1}."
        )


def _readings(table: Table) -> tuple[FloatArray | None, FloatArray, Phases | None]:
    """Each row's level in dB and its phase in degrees."""
    if (column := _forward(table, _PHASE)) is not None:
        phase_deg = table.numbers(column, DEGREES)
        return _level_db(table), phase_deg, Phases.of(table.path, table.headings[column], phase_deg)
    real, imaginary = (_forward(table, _measured(part)) for part in (words.REAL, words.IMAGINARY))
    if real is None or imaginary is None:
        return _level_db(table), np.zeros(len(table.rows)), None
    gains = table.numbers(real) + 1j * table.numbers(imaginary)
    phase_deg = np.angle(gains, deg=True)
    stated = words.Heading(table.headings[imaginary].text, "phase", "deg")
    return _decibels(np.abs(gains)), phase_deg, Phases.of(table.path, stated, phase_deg)


def _forward(table: Table, *patterns: str) -> int | None:
    """An analyser's export may hold S12 beside S21, so that is taken last."""
    return table.find(*(f"(?!.*s_?1_?2)({pattern})" for pattern in patterns), *patterns)


def _level_db(table: Table) -> FloatArray | None:
    if (column := _forward(table, *_LEVELS)) is None:
        return None
    heading = table.headings[column]
    is_loss = heading.matches(_LOSS)
    values = table.numbers(column, {"db": 1, "": 1} | ({} if is_loss else {"lin": 1}))
    if is_loss:
        # People write a loss with either sign.
        return values if values.mean() < 0 else -values
    if heading.unit == "lin":
        for row in np.flatnonzero(values < 0)[:1]:
            raise table.error(row, column, "is under 0, and no linear gain")
        return _decibels(values)
    if not heading.unit and values.min() >= 0 and values.max() > 0:
        raise InputError(
            f"{table.path}: the column {heading} names no unit, and may be linear. Head it "
            "gain_db, or magnitude_lin for a ratio of voltages."
        )
    return values


def _decibels(sizes: FloatArray) -> FloatArray:
    return np.asarray(20 * np.log10(np.maximum(sizes, 1e-20)))
