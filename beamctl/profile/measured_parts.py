"""Parts whose gains come from files: Touchstone files by code or by cell, or a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.formats.phases import check_unit
from beamctl.formats.states import States, read_states
from beamctl.formats.table import listed
from beamctl.formats.touchstone import interpolated, read_network
from beamctl.profile.band import Band
from beamctl.profile.parts_schema import AttenuatorTable, PartTable, is_table
from beamctl.storage.schema import beside

# A path that lies this far under the strongest in its files is leakage, and no part.
_LEAKAGE_DB = 15
# A title may round its frequency by this share.
_OTHER_FREQUENCY = 0.02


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
        return cls(f"{profile}: {key}", table, files, elements, beyond)

    def gains(self, band: Band, doubts: list[str]) -> ComplexArray:
        """By frequency, element and code. At each frequency the strongest state is 1."""
        if is_table(self.table.measured):
            gains = self._from_tables(band, doubts)
        else:
            gains = np.stack([self._from_networks(row, band, doubts) for row in self.files], axis=1)
        for element in np.flatnonzero(~gains.any(axis=2).all(axis=0))[:1]:
            raise InputError(
                f"{self.files[element % len(self.files)][0]}: S21 is zero here and for every other "
                "code. If the part was measured the other way, say so with ports = [2, 1]."
            )
        return np.asarray(gains / np.abs(gains).max(axis=(1, 2), keepdims=True))

    def _from_networks(self, files: list[Path], band: Band, doubts: list[str]) -> ComplexArray:
        """By frequency and code."""
        two_ports, strongest = [], []
        for path in files:
            network = read_network(path)
            chosen = network.between(self.table.ports)
            band.check_covered(path, network.frequencies_hz[0], network.frequencies_hz[-1], 1e-6)
            two_ports.append([chosen.at(frequency_hz) for frequency_hz in band.frequencies_hz])
            strongest.append(np.abs(network.at(band.centre_hz)) * (1 - np.eye(network.ports)))
        s = np.array(two_ports)
        best = max(strongest, key=np.max)
        under_db = decibels(best.max()) - decibels(np.abs(s[:, 0, 1, 0]).max())
        if under_db > _LEAKAGE_DB:
            output, source = (int(port) + 1 for port in np.unravel_index(best.argmax(), best.shape))
            doubts.append(
                f"{self.where}: its path is {under_db:.0f} dB weaker than that from port {source} "
                f"to {output}, and may be leakage. Check ports = [input, output]."
            )
        if self.table.cells:
            return _cascaded(self.where, s.reshape(-1, 2, *s.shape[1:])).T
        return s[..., 1, 0].T

    def _from_tables(self, band: Band, doubts: list[str]) -> ComplexArray:
        gains, phases = [], []
        for number, (path,) in enumerate(self.files, 1):
            states = read_states(
                path,
                2**self.table.bits,
                self.elements,
                number if self.table.is_by_element else None,
            )
            doubts += [f"{path}: {note}." for note in _check_table(path, self.table, states, band)]
            phases += [states.phases] if states.phases else []
            gains.append(_over(band, path, states))
        doubts += check_unit(phases)
        return np.concatenate(gains, axis=1)


def _check_table(path: Path, part: PartTable, states: States, band: Band) -> Iterator[str]:
    among = f"that is understood, among {listed(states.headings)}. Give it the column"
    if isinstance(part, AttenuatorTable):
        if not states.has_gain:
            raise InputError(f"{path}: holds no attenuation {among} gain_db.")
        if states.code_unit == "db" and part.step_db is None:
            yield (
                "its settings are in dB, and those numbers are taken as codes. Give step_db to "
                "have that checked, or add the column code"
            )
    elif states.phases is None:
        raise InputError(f"{path}: holds no phase {among} phase_deg.")
    yield from states.notes
    away = [abs(hertz / band.centre_hz - 1) for hertz in states.titled_hz]
    if states.frequencies_hz is None and min(away, default=0) > _OTHER_FREQUENCY:
        yield (
            f"a title names {states.titled_hz[0] / 1e9:g} GHz, but the table is taken to be for "
            f"{band.centre_hz / 1e9:g} GHz. Give it the column frequency_hz"
        )


def _over(band: Band, path: Path, states: States) -> ComplexArray:
    if (known := states.frequencies_hz) is None:
        if band.width_hz:
            raise InputError(
                f"{path}: states no frequency, so it cannot cover the band. Give it the column "
                "frequency_hz, or leave out bandwidth_hz."
            )
        return states.gains
    band.check_covered(path, known[0], known[-1], 1e-6)
    return np.array([interpolated(path, known, states.gains, f) for f in band.frequencies_hz])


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
