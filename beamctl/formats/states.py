"""A part's gain and phase from a table: for all of its codes, or an analyser's trace for one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.parts import own_share
from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.errors import InputError
from beamctl.formats import headings as words
from beamctl.formats.gain_columns import KNOWN, LOSS, GainColumns, Readings
from beamctl.formats.headings import HERTZ, of
from beamctl.formats.table import Table, listed, not_understood, read_table, to_number
from beamctl.formats.touchstone import Ports
from beamctl.formats.traces import unframed
from beamctl.storage.text import MIB, read_text

_CODE = "code|state|word|" + of(
    "code|state|word",
    "phase|att|atten|attenuator|shifter|dac|control|bit|digital|no|number|index|value|decimal",
)
_GAIN_CODE, _PHASE_CODE = (
    of("code|state|word|index|idx|setting", part)
    for part in ("att|atten|attenuator|attenuation|gain|vga|dsa", "phase|shifter|phase_shifter|ps")
)
_ROW_NUMBER = "setting|index|step|n|k|decimal|dac|dac_value"
_NOMINAL = "(.*_)?(nominal|set|target|ideal|expected|s11|s22|s12|vswr|bits|binary|hex)(_.*)?"
_ERROR = "(.*_)?(error|err|deviation)(_.*)?"
_TITLED_FREQUENCY = re.compile(
    r"(?:\b(?:freq|frequency|f|at)\b|@)[^\w\n]{0,9}(\d{1,12}(?:[.,]\d{1,9})?) ?([kmg]?hz)\b",
    re.IGNORECASE,
)
# Readings of one code that lie further from their mean, as a share of the strongest state, are
# no repeats of one measurement: this is 1.5 dB or 10°.
_MOST_SCATTER = 0.17
# No measured part's steps agree to this share of a step. Nominal ones do, even when rounded.
_EVEN = 0.005
# Frequencies that name no unit are in hertz from this number up, which in MHz would be 1 THz.
_SURELY_HZ = 1e6
# An RMS error of -40 dB moves a sidelobe of -25 dB by about 0.5 dB, on 8 elements.
_MOST_MISFIT_DB = -40


@dataclass(frozen=True, eq=False)
class States:
    frequencies_hz: FloatArray | None
    gains: ComplexArray
    """By frequency, element and code. Where the table names no frequency or element, one."""
    ports: Ports
    others: dict[Ports, ComplexArray]
    """Like the gains, for the other paths that it holds."""
    holds_both_parts: bool
    readings: Readings
    headings: list[words.Heading]
    notes: tuple[str, ...]
    code_unit: str
    """Settings in dB or degrees may have been taken as codes."""
    titled_hz: list[float]
    """The frequencies that the lines above the headings name."""


def read_states(
    path: Path,
    codes: int,
    elements: int,
    own: int | None = None,
    *,
    ports: Ports | None = None,
    attenuates: bool = False,
) -> States:
    """Repeated rows are averaged, in dB and in phase. With one code, the table is a trace.

    A table that is one element's `own` may repeat that number.
    """
    is_trace = codes == 1
    key = "frequency_hz" if is_trace else "code"
    known = "|".join([KNOWN, *([words.FREQUENCY] if is_trace else [_CODE, _ROW_NUMBER])])
    text = unframed(path, read_text(path, 64 * MIB))
    table = read_table(path, text, known, f"{key}, gain_db and phase_deg")
    code, other, code_unit = _code_columns(table, codes, attenuates=attenuates)
    element = frequency = np.zeros(len(code), int)
    if (column := table.find(words.ELEMENT)) is not None:
        first, last = (own, own) if own else (1, elements)
        element = _whole_numbers(table, column, first, last, "one of its elements") - first
    if (hertz := _hertz(table)) is not None:
        hertz, frequency = np.unique(hertz, return_inverse=True)
    shape = frequency.max() + 1, 1 if column is None or own else elements, codes
    cell = np.ravel_multi_index((frequency, element, code), shape)
    _check_filled(path, cell, shape, hertz)
    # With a single row for each code, the other part's code only goes along with it.
    other = other if len(cell) > np.prod(shape) else 0 * other
    sweep, setting = (
        np.unique(index * len(cell) + other, return_inverse=True)[1]
        for index in (cell // codes, cell)
    )
    columns = GainColumns(table, sweep, code if attenuates else None)
    readings = columns.read(ports := columns.chosen(ports))
    others = {p: _mean(s, cell).reshape(shape) for p, s in columns.others().items() if p != ports}
    gains, notes = _mean(readings.gains, setting), list(readings.notes)
    scatter = np.abs(readings.gains - gains[setting])
    if scatter.max() > _MOST_SCATTER * np.abs(gains).max():
        which = "one frequency" if is_trace else f"code {code[scatter.argmax()]}"
        notes.append(
            f"the rows for {which} disagree, and are averaged. If they are for different "
            "frequencies or elements, add the column frequency_hz or element"
        )
    if len(cell) > len(gains):
        notes += _averaged_channels(table)
    if other.any():
        rows = np.unique(setting, return_index=True)[1]
        gains = _parted(path, gains, cell[rows], sweep[rows], codes, notes)
    titled = _TITLED_FREQUENCY.findall("\n".join(table.titles))
    return States(
        hertz,
        gains.reshape(shape),
        ports,
        others,
        bool(other.any()),
        readings,
        table.headings,
        (*_unread(table, gains[:codes], key), *notes),
        code_unit,
        [to_number(number) * HERTZ[unit.lower()] for number, unit in titled],
    )


def _code_columns(table: Table, count: int, *, attenuates: bool) -> tuple[IntArray, IntArray, str]:
    """By row, this part's code and the rank of the other part's, and the unit of the first."""
    other = np.zeros(len(table.rows), int)
    if count == 1:
        return other, other, ""
    own, its = (_GAIN_CODE, _PHASE_CODE) if attenuates else (_PHASE_CODE, _GAIN_CODE)
    # A setting in dB or degrees is no code.
    coded = [h for h in table.headings if h.unit not in ("db", "deg", "rad")]
    if all(any(h.matches(pattern) for h in coded) for pattern in (own, its)):
        column, beside = (table.find(f"(?!.*_(db|deg)$)({pattern})") for pattern in (own, its))
        assert beside is not None
        other = np.unique(_whole_numbers(table, beside, 0, 10**9, "a code"), return_inverse=True)[1]
    else:
        column = table.find(_CODE, _ROW_NUMBER, own)
    if column is None:
        raise InputError(
            f"{table.path}: has no column of codes among {listed(table.headings)}. Give it the "
            "column code, which numbers the states from 0."
        )
    cells, unit = [cell.strip() for cell in table.cells(column)], table.headings[column].unit
    if all(re.fullmatch(f"[01]{{{(count - 1).bit_length()}}}", cell) for cell in cells):
        codes = np.array([int(cell, 2) for cell in cells])
        if codes.max() < count:
            return codes, other, unit
    return (
        _whole_numbers(table, column, 0, count - 1, "one of the codes that bits gives"),
        other,
        unit,
    )


def _hertz(table: Table) -> FloatArray | None:
    if (column := table.find(words.FREQUENCY)) is None:
        return None
    is_in_hertz = not table.headings[column].unit and table.numbers(column).max() >= _SURELY_HZ
    return table.numbers(column, HERTZ | ({"": 1.0} if is_in_hertz else {}))


def _mean(gains: ComplexArray, group: IntArray) -> ComplexArray:
    """In dB and in phase."""
    turns = gains / np.abs(gains)
    phase = np.arctan2(np.bincount(group, turns.imag), np.bincount(group, turns.real))
    return np.exp(np.bincount(group, np.log(np.abs(gains))) / np.bincount(group) + 1j * phase)


def _parted(
    path: Path, gains: ComplexArray, cell: IntArray, sweep: IntArray, codes: int, notes: list[str]
) -> ComplexArray:
    """This part's gains, from those for pairs of both parts' codes."""
    own, misfit = own_share(gains, cell, sweep, codes)
    if not own.all():
        raise InputError(
            f"{path}: its pairs of codes do not tell the attenuator from the phase shifter. Sweep "
            "all the codes of each part at one code of the other."
        )
    if misfit > 10 ** (_MOST_MISFIT_DB / 20):
        notes.append(
            f"each part's gain depends on the other's code. beamctl takes the nearest product of "
            f"both parts, which is off by {20 * np.log10(misfit):.0f} dB RMS, so sidelobes may be "
            "higher than it says"
        )
    return own


def _unread(table: Table, gains: ComplexArray, key: str) -> tuple[str, ...]:
    harmless = [_NOMINAL, LOSS, _ROW_NUMBER]
    # Beside readings that step evenly, and so are nominal, the errors are what was measured.
    if not any(map(_steps_evenly, (np.log(np.abs(gains)), np.unwrap(np.angle(gains))))):
        harmless.append(_ERROR)
    known = f"{key}, gain_db and phase_deg" + ", and frequency_hz and element" * (key == "code")
    return not_understood(table.unread("|".join(harmless)), known)


def _steps_evenly(values: FloatArray) -> bool:
    steps = np.diff(values.round(12))
    return len(steps) > 1 and bool(np.ptp(steps) < _EVEN * abs(steps.mean()))


def _averaged_channels(table: Table) -> Iterator[str]:
    for n, heading in enumerate(table.headings):
        is_channel = heading.matches(words.CHANNEL) and not heading.text.startswith("#")
        if is_channel and len(set(table.cells(n))) > 1:
            yield (
                f"the rows for each {heading} are averaged. Head that column element if each has "
                "a part of its own, or else start its heading with #"
            )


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
        ends_here = code > 1 and code > (cell % shape[2]).max()
        raise InputError(
            f"{path}: has no row for code {code}"
            + (f" of element {element + 1}" if shape[1] > 1 else "")
            + ("" if hertz is None else f" at {hertz[frequency] / 1e9:g} GHz")
            + f". It needs every code that bits gives, 0 to {shape[2] - 1}."
            + f" A phase shifter that ends there needs states = {code}." * bool(ends_here)
        )
