"""Whether measured gains are those of an attenuator or a phase shifter, in code order."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.numbers import is_by_alphabet
from beamctl.profile.checks.offsets import check_cells
from beamctl.profile.checks.part_paths import check_paths
from beamctl.profile.checks.part_sweeps import check_sweeps
from beamctl.profile.measured_parts import MeasuredPart, PartFiles
from beamctl.profile.parts_schema import AttenuatorTable, PartTable, PhaseShifterTable, is_table

# Past this, leakage and an analyser's noise bend a good attenuator's steps.
_DEEPEST_DB = 40
# Data sheets allow about 0.3 dB and 5% of the setting. Three times that is no such part.
_ERROR_DB, _ERROR_SHARE = 1.0, 0.15
# Steps come in powers of two, so a mistaken numbering is out by about 2 or more.
_SURELY_WRONG = 1.7
# What a gap between a shifter's phases may exceed its nominal step by. Analogue shifters and
# surfaces often reach only 300°.
_GAP_DEG = 62
# Of span_deg: the share by which the measured phases may differ from it.
_SPAN_SHARE = 0.2


def check_part(files: PartFiles) -> list[str]:
    """Refuses what is surely wrong, and returns the doubts."""
    part, gains = files.part, files.gains[0] / np.abs(files.gains[0]).max()
    wrong_path = list(check_paths(files))
    doubts = [*files.doubts, *wrong_path, *check_sweeps(files), *check_cells(files)]
    doubts += _naming(part)
    for n, row in enumerate(gains):
        where = part.where + (f": element {n + 1}" if len(gains) > 1 else "")
        if isinstance(part.table, AttenuatorTable):
            if fault := _highest_code(part.table, np.abs(row)):
                raise InputError(next(iter(wrong_path), f"{where}: {fault}"))
            doubts += _steps(where, part.table, decibels(np.abs(row[0])) - decibels(np.abs(row)))
        elif isinstance(part.table, PhaseShifterTable):
            doubts += _turn(where, part.table, np.angle(row * row[0].conj(), deg=True))
    return doubts


def _highest_code(table: AttenuatorTable, sizes: FloatArray) -> str | None:
    """Safe is the highest code, so it has to be about the weakest state."""
    if sizes[-1] < sizes[0] and sizes[-1] <= 2 * sizes.min() + 0.01 * sizes[0]:
        return None
    may_be_loss = is_table(table.measured) and sizes[-1] > sizes[0]
    return (
        f"the highest code must attenuate most, and code {sizes.argmin()} attenuates as much or "
        "more. Number the states from the least attenuation up."
        + " If the column holds a loss, with its sign positive, head it loss_db."
        * bool(may_be_loss)
    )


def _steps(where: str, table: AttenuatorTable, loss_db: FloatArray) -> Iterator[str]:
    """The loss counts from code 0's."""
    codes = np.arange(len(loss_db))
    if table.step_db is not None:
        nominal_db = table.step_db * codes
        judged = codes[1 : max(2, np.searchsorted(nominal_db, _DEEPEST_DB, "right"))]
        step_db = float(np.median(loss_db[judged] / judged))
        error_db = np.abs(loss_db - nominal_db)[judged]
        beyond = judged[error_db > _ERROR_DB + _ERROR_SHARE * nominal_db[judged]]
        is_off = not 1 / _SURELY_WRONG < step_db / table.step_db < _SURELY_WRONG
        if is_off and error_db.max() > _ERROR_DB / 4:
            raise InputError(
                f"{where}: step_db is {table.step_db:g}, but the files step by {step_db:.2f} dB a "
                "code. If they are named by dB, list them in code order as measured = [...]. "
                "Otherwise correct step_db."
            )
        for code in beyond[:1]:
            yield (
                f"{where}: code {code} attenuates {loss_db[code]:.1f} dB, and step_db makes that "
                f"{nominal_db[code]:g} dB. Check step_db and the order of the states, or leave "
                "step_db out if the part is this uneven."
            )
            return
    rise_db = np.maximum.accumulate(np.minimum(loss_db, _DEEPEST_DB)) - loss_db
    for code in np.flatnonzero(rise_db > _ERROR_DB + _ERROR_SHARE * np.abs(loss_db))[:1]:
        yield (
            f"{where}: code {code} attenuates {rise_db[code]:.1f} dB less than a lower code, so "
            "the steps are out of order. Check the order of "
            f"{'cells' if table.cells else 'measured'}."
        )


def _turn(where: str, table: PhaseShifterTable, phase_deg: FloatArray) -> Iterator[str]:
    """The phase counts from code 0's."""
    around = np.sort(phase_deg)
    span_deg = 360 - np.diff(around, append=around[0] + 360).max()
    if table.span_deg is not None:
        if abs(span_deg - table.span_deg) > _SPAN_SHARE * table.span_deg:
            yield f"{where}: span_deg is {table.span_deg:g}, but its states span {span_deg:.0f}°."
    elif 360 - span_deg > 360 / len(around) + _GAP_DEG:
        mend = (
            "the table holds each state's step or error, give its whole phase"
            if is_table(table.measured)
            else "the files are named by degrees or volts, list them in code order as measured = "
            "[...]"
        )
        cause = (
            f"{where}: its {len(around)} states span only {span_deg:.0f}° of the turn. If {mend}. "
            f"If the part reaches no further, say so with span_deg = {max(span_deg, 1):.0f}."
        )
        if _is_named_by("degs?|degrees?|°", table):
            raise InputError(cause)
        yield cause
    if table.cells:
        turns = phase_deg[2 ** np.arange(table.bits)]
        # Near half a turn, a delay and an advance look alike.
        senses = np.sign(turns[np.abs(turns) < 135])
        if (np.diff(np.abs(turns)) < 0).any() or len(set(senses)) > 1:
            yield (
                f"{where}: the cells turn the phase by {', '.join(f'{t:.0f}°' for t in turns)}. "
                "Check that cells lists the least significant first, and each as [off, on]."
            )


def _naming(part: MeasuredPart) -> Iterator[str]:
    """What the files' names say about their order."""
    table, files = part.table, part.files[0]
    if isinstance(table.measured, list):
        if is_by_alphabet(table.measured):
            yield (
                f"{part.where}: measured lists its files by the alphabet, in which 10 comes before "
                "2. List them in code order."
            )
        if len(set(files)) < len(files):
            twice = next(path for path in files if files.count(path) > 1)
            yield f"{part.where}: measured lists {twice.name} for more than one code."
        if len(files) < 2**table.bits and "states" not in table.model_fields_set:
            yield (
                f"{part.where}: measured lists {len(files)} files, which are taken as codes 0 to "
                f"{len(files) - 1}. If none is left out, say so with states = {len(files)}."
            )
    elif table.measured and (fractional := _fractional_neighbour(table.measured, files[0].parent)):
        yield (
            f"{part.where}: {fractional.name} lies beside its files, so they seem to be named by "
            "dB, degrees or volts, and not by code. List them in code order as measured = [...]."
        )
    elif isinstance(table, AttenuatorTable) and table.step_db is not None:
        return
    elif _is_named_by("db", table) and isinstance(table, AttenuatorTable):
        yield (
            f"{part.where}: the files are named by dB, and those numbers are taken as codes. Give "
            "step_db to have that checked, or list the files in code order as measured = [...]."
        )
    elif _is_named_by("m?v|volts?", table):
        yield (
            f"{part.where}: the files are named by volts, and those numbers are taken as codes. "
            "List them in code order as measured = [...]."
        )
    elif part.beyond and part.beyond.is_file():
        limit = f"bits = {table.bits}" if len(files) == 2**table.bits else f"states = {len(files)}"
        yield (
            f"{part.where}: {part.beyond.name} lies beside its files, but {limit} ends at code "
            f"{len(files) - 1}. Check {limit.split()[0]}, and that the files count codes from 0. "
            "Otherwise list them in code order as measured = [...]."
        )


def _fractional_neighbour(template: str, folder: Path) -> Path | None:
    """A file that is named as the template says, but with a number such as 0.5 for its code."""
    name = re.sub(r"\{element[^}]*\}", "{}", Path(template.replace("\\", "/")).name)
    if len(around := re.split(r"\{code[^}]*\}", name)) != 2:
        return None
    before, after = (re.escape(text).replace(r"\{\}", r"\w+") for text in around)
    pattern = re.compile(rf"{before}[0-9]+[.,p][0-9]*[1-9]0*{after}")
    return min((path for path in folder.glob("*") if pattern.fullmatch(path.name)), default=None)


def _is_named_by(unit: str, table: PartTable) -> bool:
    """Whether the unit is a word next to the code. In 6dB_{code}, it has a number of its own."""
    code = r"\{code[^}]*\}"
    named = rf"{code}[ _-]?({unit})(?![a-z0-9])|(?<![a-z0-9])({unit})[ _=-]?{code}"
    return bool(re.search(named, str(table.measured), re.IGNORECASE))
