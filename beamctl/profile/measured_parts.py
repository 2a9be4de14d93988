"""Parts whose gains come from files: one for each code, two for each cell, or a table."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.formats.frequency_sweep import ROUNDING, FrequencySweep
from beamctl.formats.phases import Phases, check_unit
from beamctl.formats.states import States, read_states
from beamctl.formats.table import listed
from beamctl.formats.touchstone import Ports, holds_touchstone, read_network
from beamctl.profile.band import Band
from beamctl.profile.parts_schema import AttenuatorTable, PartTable, is_table
from beamctl.storage.schema import beside

# A title may round its frequency by this share.
_OTHER_FREQUENCY = 0.02
# Of the centre frequency: how much of a sweep is kept on each side of the band, to tell its slope.
_MARGIN = 0.05


@dataclass(frozen=True)
class MeasuredPart:
    where: str
    """The profile and the part's table in it."""
    table: PartTable
    files: list[list[Path]]
    """By element, and then by code or by cell and state. One row if all elements share a set."""
    elements: int
    beyond: Path | None
    """The file that the code after the last would have, where files are named by code."""

    @classmethod
    def of(cls, profile: Path, key: str, table: PartTable, elements: int) -> "MeasuredPart":
        each = range(1, elements + 1 if table.is_by_element else 2)
        files = [[beside(profile, name) for name in table.file_names(n)] for n in each]
        beyond = beside(profile, table.name_beyond) if table.name_beyond else None
        there = list(map(os.path.exists, files[0])) if beyond else [True]
        if not all(there) and all(there[: sum(there)]) and (mend := table.mend_for(sum(there))):
            raise InputError(f"{files[0][sum(there)]}: no such file{mend}.")
        return cls(f"{profile}: {key}", table, files, elements, beyond)


@dataclass(frozen=True, eq=False)
class Paths:
    """What one file holds at the centre frequency, by state."""

    ports: Ports
    gains: ComplexArray
    others: dict[Ports, ComplexArray]


@dataclass(eq=False)
class PartFiles:
    """A part's files, as they were read for a band."""

    part: MeasuredPart
    band: Band
    gains: ComplexArray = field(init=False)
    """By frequency, element and code, as the files have them."""
    sweeps: list[FrequencySweep] = field(default_factory=list)
    """Of each file that states its frequencies: the part's path around the band, by state."""
    paths: list[list[Paths]] = field(default_factory=list)
    """Like the part's `files`."""
    holds_both_parts: bool = False
    doubts: list[str] = field(default_factory=list)
    _phases: list[Phases] = field(default_factory=list)

    def __post_init__(self) -> None:
        files = self.part.files
        self.gains = np.concatenate([self._read(n, row) for n, row in enumerate(files, 1)], axis=1)
        self.doubts += check_unit(self._phases)
        for element in np.flatnonzero(~self.gains.any(axis=2).all(axis=0))[:1]:
            source, output = self.paths[element % len(files)][0].ports
            raise InputError(
                f"{files[element % len(files)][0]}: S{output}{source} is zero here and for every "
                "other code. If the part was measured the other way, say so with ports = [2, 1]. "
                "If it reflects, give ports = [1, 1]."
            )

    def scaled(self, *, relative: bool) -> ComplexArray:
        """At each frequency the strongest state is 1. `relative` takes out each element's gain at
        code 0."""
        gains = self.gains
        if relative:
            if not gains[..., 0].all():
                raise InputError(f"{self.part.where}: relative counts from code 0, which is zero.")
            gains = gains / gains[..., :1]
        return np.asarray(gains / np.abs(gains).max(axis=(1, 2), keepdims=True))

    def _read(self, number: int, files: list[Path]) -> ComplexArray:
        """By frequency, element and code."""
        table, own = self.part.table, number if self.part.table.is_by_element else None
        self.paths.append([])
        if is_table(table.measured):
            return self._from_table(files[0], table.codes, own)
        if table.cells:
            s = np.array([self._from_network(path) for path in files])
            return _cascaded(self.part.where, s.reshape(-1, 2, *s.shape[1:])).T[:, None]
        by_code = [
            self._from_network(path)[:, 1:, :1]
            if holds_touchstone(path)
            else self._from_table(path, 1, own)
            for path in files
        ]
        if len({gains.shape for gains in by_code}) > 1:
            raise InputError(f"{self.part.where}: only some of its files have the column element.")
        return np.concatenate(by_code, axis=2)

    @property
    def _ports(self) -> Ports | None:
        given = self.part.table.ports
        return (given[0], given[1]) if given else None

    def _from_network(self, path: Path) -> ComplexArray:
        """By frequency, the S matrix of the path's two ends."""
        network = read_network(path)
        source, output = ports = network.chosen(self._ports)
        if self.part.table.cells and source == output:
            raise InputError(f"{path}: is a one-port, and a cell of a cascade needs two.")
        sweep = self._around_band(FrequencySweep(path, network.frequencies_hz, network.s))
        s, ends = sweep.at(self.band.frequencies_hz), np.subtract(ports, 1)
        through = sweep.gains[:, output - 1, [source - 1]]
        self.sweeps.append(FrequencySweep(path, sweep.frequencies_hz, through))
        # Of the other paths, only the input's reflection and the strongest transmission matter.
        sizes = np.abs(s[0].T) * (1 - np.eye(network.ports))
        strongest = divmod(int(sizes.argmax()), network.ports)
        kept = ports, (source, source), (strongest[0] + 1, strongest[1] + 1)
        gains = {(into, out): s[0, out - 1, [into - 1]] for into, out in kept}
        self.paths[-1].append(Paths(ports, gains.pop(ports), gains))
        return np.asarray(s[:, ends[:, None], ends])

    def _from_table(self, path: Path, codes: int, own: int | None) -> ComplexArray:
        part, band = self.part, self.band
        attenuates = isinstance(part.table, AttenuatorTable)
        states = read_states(
            path, codes, part.elements, own, ports=self._ports, attenuates=attenuates
        )
        self.doubts += [f"{path}: {note}." for note in _check_table(path, part.table, states, band)]
        self._phases += [states.readings.phases] if states.readings.phases else []
        self.holds_both_parts |= states.holds_both_parts
        gains, nearest = states.gains, 0
        if (known := states.frequencies_hz) is not None:
            sweep = self._around_band(FrequencySweep(path, known, gains))
            by_state = sweep.gains.reshape(len(sweep.gains), -1)
            self.sweeps.append(FrequencySweep(path, sweep.frequencies_hz, by_state))
            gains, nearest = sweep.at(band.frequencies_hz), np.abs(known - band.centre_hz).argmin()
        elif band.width_hz:
            raise InputError(
                f"{path}: states no frequency, so it cannot cover the band. Give it the column "
                "frequency_hz, or leave out bandwidth_hz."
            )
        others = {ports: each[nearest].ravel() for ports, each in states.others.items()}
        own_gains = states.gains[nearest].ravel()
        self.paths[-1].append(Paths(states.ports, own_gains, others))
        return gains

    def _around_band(self, sweep: FrequencySweep) -> FrequencySweep:
        band, (low, high) = self.band, self.band.edges_hz
        sweep.check_unit(band.centre_hz)
        band.check_covered(sweep.path, sweep.frequencies_hz[0], sweep.frequencies_hz[-1], ROUNDING)
        # The error for a frequency that is not covered names the whole sweep.
        sweep.at([band.centre_hz])
        return sweep.around(low - _MARGIN * band.centre_hz, high + _MARGIN * band.centre_hz)


def _check_table(path: Path, part: PartTable, states: States, band: Band) -> Iterator[str]:
    among = f"that is understood, among {listed(states.headings)}. Give it the column"
    is_trace = not is_table(part.measured)
    instead = ", or save each code as Touchstone" * is_trace
    if isinstance(part, AttenuatorTable):
        if not states.readings.has_level:
            raise InputError(f"{path}: holds no attenuation {among} gain_db{instead}.")
        if states.code_unit == "db" and part.step_db is None:
            yield (
                "its settings are in dB, and those numbers are taken as codes. Give step_db to "
                "have that checked, or add the column code"
            )
    elif states.readings.phases is None:
        raise InputError(f"{path}: holds no phase {among} phase_deg{instead}.")
    if is_trace and states.frequencies_hz is None:
        raise InputError(f"{path}: holds no frequency {among} frequency_hz{instead}.")
    yield from states.notes
    away = [abs(hertz / band.centre_hz - 1) for hertz in states.titled_hz]
    if states.frequencies_hz is None and min(away, default=0) > _OTHER_FREQUENCY:
        yield (
            f"a title names {states.titled_hz[0] / 1e9:g} GHz, but the table is taken to be for "
            f"{band.centre_hz / 1e9:g} GHz. Give it the column frequency_hz"
        )


def _cascaded(where: str, cells: ComplexArray) -> ComplexArray:
    """S21 by code and frequency, of S matrices by cell, state and frequency.

    The signal meets the least significant cell first. A wave bounces between a cell and those
    before it, which multiplies what passes by 1 / (1 − S22 S11).
    """
    through = np.ones((1, cells.shape[2]), complex)
    looking_back = np.zeros_like(through)
    for cell in cells:
        (s11, s12), (s21, s22) = np.moveaxis(cell, (2, 3), (0, 1))[:, :, :, None]
        if np.abs(looking_back * s11).max() >= 1:
            raise InputError(f"{where}: cells: two of them reflect all that reaches them.")
        passed = s21 / (1 - looking_back * s11)
        looking_back = np.concatenate(s22 + s12 * looking_back * passed)
        through = np.concatenate(through * passed)
    return through
