"""Each element's patterns over the band, as its file holds them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from beamctl.array.far_field import WAVER_DEG, FarField, spherical_basis
from beamctl.array.types import FloatArray
from beamctl.errors import InputError
from beamctl.formats.patterns import read_patterns
from beamctl.formats.patterns.blocks import PatternFile, from_ludwig3
from beamctl.profile.array_schema import PatternsTable
from beamctl.profile.band import Band

_SAME_FREQUENCY = 1e-3
# Of two patterns, the least correlation at which those between them can be told.
_ALIKE = 0.95
# The scatter of a range's readings in one direction, as a share of their mean, is well under this.
_SAME_AT_POLE = 0.25


@dataclass(frozen=True, eq=False)
class PatternSweep:
    path: Path
    file: PatternFile
    """Without its blocks."""
    frequencies_hz: list[float]
    """Rising."""
    fields: list[FarField]

    def nearest(self, frequency_hz: float) -> int:
        return int(np.abs(np.subtract(self.frequencies_hz, frequency_hz)).argmin())

    def at(self, frequency_hz: float) -> FarField:
        return self.fields[self.nearest(frequency_hz)]

    def seen_from(self, position_wl: FloatArray, frequency_hz: float) -> "PatternSweep":
        """With its phases referred to a position, given in wavelengths of that frequency."""
        ratios = [1 if _same(f, frequency_hz) else f / frequency_hz for f in self.frequencies_hz]
        pairs = zip(self.fields, ratios, strict=True)
        return replace(self, fields=[field.seen_from(position_wl * r) for field, r in pairs])


def read_sweeps(
    where: str, table: PatternsTable, files: list[Path], band: Band, doubts: list[str]
) -> list[PatternSweep]:
    """By element, in the array's axes. A file that is named twice is read once."""
    sweeps: dict[Path, list[PatternSweep]] = {}
    kinds, unstated, noted = {}, [], dict[str, tuple[str, list[Path]]]()
    if table.frequency_hz is not None and not _same(table.frequency_hz, band.centre_hz):
        raise InputError(f"{where}: frequency_hz differs from the array's.")
    for path in dict.fromkeys(files):
        file = read_patterns(path)
        kinds[f"{file.format}, {file.quantity}"] = path
        if len(kinds) > 1:
            both = " and ".join(f"{path} is {kind}" for kind, path in kinds.items())
            raise InputError(f"{where}: {both}. Their levels and phases do not match.")
        if file.elements > 1 and (len(table.files or ()) != 1 or file.elements != len(files)):
            raise InputError(
                f"{path}: holds {file.elements} elements. Such a table must hold every element, "
                "and be the only one in files."
            )
        for note in file.notes:
            # Notes that differ only in their line are told once.
            noted.setdefault(re.sub(r"^line \d+", "", note), (note, []))[1].append(path)
        sweeps[path] = [
            _over(band, path, replace(file, blocks=list(blocks)), table)
            for _, blocks in groupby(file.blocks, lambda block: block.element)
        ]
        if file.blocks[0].frequency_hz is None and not _is_named_for(path, band.centre_hz):
            unstated.append(path)
    for note, paths in noted.values():
        first, *others = dict.fromkeys(paths)
        doubts.append(f"{first}{f' and {len(others)} more' if others else ''}: {note}.")
    held = sweeps[files[0]]
    by_element = held if len(held) > 1 else [sweeps[path][0] for path in files]
    if unstated and table.frequency_hz is None:
        doubts.append(
            f"{unstated[0]}: states no frequency, and is taken to be for {band.centre_hz / 1e9:g} "
            "GHz. If it is, say so with frequency_hz in [array.patterns]."
        )
    for frequency_hz in band.frequencies_hz:
        if not any(sweep.at(frequency_hz).magnitudes.any() for sweep in set(by_element)):
            raise InputError(f"{where}: every field is zero at {frequency_hz / 1e9:g} GHz.")
    return by_element


def fields_at(
    sweeps: Sequence[PatternSweep], frequency_hz: float, doubts: list[str]
) -> list[FarField]:
    """Interpolated where a file lacks the frequency. The phases refer to each element.

    A feed line turns a whole pattern as the frequency rises. That turn is interpolated apart, so
    that it costs no gain, and every element takes it the same way round.
    """
    fields: dict[PatternSweep, FarField] = {}
    common, unlike = None, []
    for sweep in dict.fromkeys(sweeps):
        known, nearest = sweep.frequencies_hz, sweep.nearest(frequency_hz)
        if _same(known[nearest], frequency_hz) or not known[0] < frequency_hz < known[-1]:
            fields[sweep] = sweep.fields[nearest]
            continue
        above = int(np.searchsorted(known, frequency_hz))
        low, high = (field.vectors for field in sweep.fields[above - 1 : above + 1])
        product = np.vdot(low, high)
        if abs(product) < _ALIKE * np.linalg.norm(low) * np.linalg.norm(high):
            unlike.append(sweep.path)
        common = float(np.angle(product)) if common is None else common
        turn = common + np.angle(product * np.exp(-1j * common))
        share = (frequency_hz - known[above - 1]) / (known[above] - known[above - 1])
        between = (1 - share) * low + share * np.exp(-1j * turn) * high
        fields[sweep] = replace(sweep.fields[above], vectors=between * np.exp(1j * share * turn))
    doubts += [
        f"{path}: its patterns differ too much from one frequency to the next to interpolate "
        "over bandwidth_hz. Export more frequencies."
        for path in unlike[:1]
    ]
    return [fields[sweep] for sweep in sweeps]


def _over(band: Band, path: Path, file: PatternFile, table: PatternsTable) -> PatternSweep:
    """The patterns inside the band, and the next one beyond each edge where that is needed."""
    if band.width_hz and file.blocks[0].frequency_hz is None:
        raise InputError(
            f"{path}: states no frequency, so it cannot cover the band. Export a format that "
            "holds a sweep, or leave out bandwidth_hz."
        )
    if file.blocks[0].frequency_hz is None and len(file.blocks) > 1:
        raise InputError(
            f"{path}: holds {len(file.blocks)} sets of cuts, and names no frequency for them. "
            "Export one frequency to a file."
        )
    stated = [block.frequency_hz or band.centre_hz for block in file.blocks]
    band.check_covered(path, min(stated), max(stated), _SAME_FREQUENCY)
    if band.width_hz:
        low, high = band.edges_hz
        first = max((f for f in stated if f <= low * (1 + 1e-9)), default=0)
        last = min((f for f in stated if f >= high * (1 - 1e-9)), default=np.inf)
        kept = sorted(f for f in set(stated) if first <= f <= last)
    else:
        kept = [min(stated, key=lambda hertz: abs(hertz - band.centre_hz))]
        if not _same(kept[0], band.centre_hz):
            raise InputError(
                f"{path}: has no pattern at the frequency {band.centre_hz / 1e9:g} GHz. The "
                f"nearest is {kept[0] / 1e9:g} GHz."
            )
    for hertz in kept:
        if (count := stated.count(hertz)) > 1:
            raise InputError(
                f"{path}: holds {count} patterns at {hertz / 1e9:g} GHz, and it is not clear "
                "which to take. Export one port and one grid to a file."
            )
    fields = [file.blocks[stated.index(hertz)].field for hertz in kept]
    if file.components == "unnamed" and not table.is_upright:
        fields = [_as_co_polar(field) for field in fields]
    fields = [field.turned(table.axes) for field in fields]
    if len({field.grid for field in fields}) > 1:
        raise InputError(f"{path}: its frequencies have different angles. Export one grid for all.")
    return PatternSweep(path, replace(file, blocks=[]), kept, fields)


def _as_co_polar(field: FarField) -> FarField:
    """One component that is the same at θ = 0 for every φ is no Eθ, which goes as cos φ there. It
    is Ludwig's co-polar one, which is taken to lie along x."""
    _, along_theta, _ = spherical_basis(field.theta_deg[:, None], field.phi_deg)
    values = (field.vectors * along_theta).sum(axis=-1)
    pole = values[np.abs(field.theta_deg) <= WAVER_DEG]
    if pole.size < 2 or pole.std() >= _SAME_AT_POLE * abs(pole.mean()):
        return field
    components = from_ludwig3(values, 0 * values, field.phi_deg)
    return FarField.spherical(field.theta_deg, field.phi_deg, *components)


def _is_named_for(path: Path, frequency_hz: float) -> bool:
    """CST calls its exports "farfield (f=3) [1]", in the project's own unit."""
    found = re.search(r"\(f=(\d+(?:\.\d+)?(?:e[-+]?\d\d?)?)\)", path.name)
    if found and not any(_same(float(found[1]) * 1000**n, frequency_hz) for n in range(5)):
        raise InputError(
            f"{path}: its name gives the frequency {found[1]}, and the profile's is "
            f"{frequency_hz / 1e9:g} GHz."
        )
    return found is not None


def _same(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= _SAME_FREQUENCY * second_hz
