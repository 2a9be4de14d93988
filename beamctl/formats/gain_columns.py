"""The columns of a table that hold a level and a phase, for each path through a part."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray, IntArray
from beamctl.errors import InputError
from beamctl.formats import headings as words
from beamctl.formats.headings import DEGREES, Heading
from beamctl.formats.phases import Phases
from beamctl.formats.table import Table, listed
from beamctl.formats.touchstone import REFLECTS_DB, THROUGH, Ports

# An S-parameter, with the ports of a solver's unit cell or an analyser's name for its trace.
_PATH = re.compile(
    r"(tra?ce?_?\d+_)?(?:s_?([1-9])_?([1-9])(?![0-9])|s_floquetport1_([12])_floquetport1_([12])"
    r"|(?<![a-z])(?:(?:reflection|refl|gamma)(?:_coeff?(?:icient)?)?(?![a-z])|return(?=_loss)))"
)
_RELATIVE = "rel|relative|norm|normali[sz]ed"
_MEASURED = f"meas|measured|actual|insertion|transmission|{_RELATIVE}"
_COUNTED = f"{_RELATIVE}|absolute|wrapped|unwrapped"


def _measured(part: str) -> str:
    return f"(({_MEASURED}|{_COUNTED})_?)*({part})(_?({_MEASURED}|{_COUNTED}))*"


_GAIN = _measured(f"gain|level|db|{words.MAGNITUDE}")
LOSS = _measured("loss|il|att|atten|attenuation")
# Best first. Beside a measured loss, another is the nominal one.
_LEVELS = _GAIN, "transmission_(lin)?", f"(?=.*(meas|actual))({LOSS})", _measured("power"), LOSS
_PHASE = _measured(f"(abs_)?({words.PHASE})|angle|phase_shift|transmission_(deg|rad)")
_PARTS = _measured(words.REAL), _measured(words.IMAGINARY)
_READING = "|".join((*_LEVELS, _PHASE, *_PARTS))
KNOWN = f"{_READING}|.*({_PATH.pattern}).*"
"""The headings that may be read here."""
# Among columns of one quantity, best first.
_ABSOLUTE = f"(?!.*({_RELATIVE}|shift|unwrapped))"
_RANKS = f"{_ABSOLUTE}(?=.*(meas|actual|transmission))", _ABSOLUTE, "(?=.*unwrapped)", ""
# Two columns of one reading differ by no more than this when both are rounded.
_ROUNDED_DB, _ROUNDED_DEG = 0.11, 1.1


@dataclass(frozen=True, eq=False)
class Readings:
    """By row. A missing level is 0 dB, and a missing phase 0°."""

    level_db: FloatArray
    phase_deg: FloatArray
    has_level: bool
    phases: Phases | None
    notes: tuple[str, ...]

    @property
    def gains(self) -> ComplexArray:
        return np.asarray(10 ** (self.level_db / 20) * np.exp(1j * np.radians(self.phase_deg)))


@dataclass(frozen=True, eq=False)
class GainColumns:
    table: Table
    sweep: IntArray
    """By row, a number that the rows share which differ only in their code."""
    falling: IntArray | None
    """By row, the code of an attenuator, whose level falls with it. None for another part."""

    def chosen(self, ports: Ports | None) -> Ports:
        """The path that is the part. Columns that name no path belong to it."""
        named = self._named()
        through = [path for path in named if path[0] != path[1] and path != THROUGH[::-1]]
        bare = self._seen(None, with_bare=True)
        has_level, has_phase = (
            any(h.matches(pattern) for h in bare.headings)
            for pattern in ("|".join((*_LEVELS, *_PARTS)), "|".join((_PHASE, *_PARTS)))
        )
        if ports:
            if named and ports not in named and (through or not (has_level or has_phase)):
                raise self._asks_for_ports(f"holds no S{ports[1]}{ports[0]}")
            return ports
        if not through and not has_level and THROUGH[::-1] in named:
            return THROUGH[::-1]
        if not through and not has_level:
            # Beside a bare phase, a weak reflection is only the match of a part that transmits.
            through = [
                p for p in named if not has_phase or _reflects(self.read(p, with_bare=False))
            ]
        if len(through) > 1:
            raise self._asks_for_ports("holds several paths")
        return through[0] if through else THROUGH

    def read(self, ports: Ports, *, with_bare: bool = True) -> Readings:
        """A part is taken to be reciprocal: S12 stands in for a level or phase that S21 lacks."""
        own = _Reader(self, self._seen(ports, with_bare=with_bare)).readings()
        is_whole = own.has_level and own.phases
        if is_whole or not with_bare or ports != THROUGH or ports[::-1] not in self._named():
            return own
        back = self.read(ports[::-1], with_bare=False)
        level, phase = own if own.has_level else back, own if own.phases else back
        return Readings(
            level.level_db, phase.phase_deg, level.has_level, phase.phases, own.notes + back.notes
        )

    def others(self) -> dict[Ports, ComplexArray]:
        """The gains of each path that the headings name, if its level can be read and it is no
        mere match."""
        found = {}
        for ports in self._named():
            with suppress(InputError):
                readings = self.read(ports, with_bare=False)
                if _reflects(readings) if ports[0] == ports[1] else readings.has_level:
                    found[ports] = readings.gains
        return found

    def _named(self) -> list[Ports]:
        parted = map(_parted, self.table.headings)
        return list(dict.fromkeys(ports for ports, h in parted if ports and h.matches(_READING)))

    def _seen(self, ports: Ports | None, *, with_bare: bool) -> Table:
        """With no heading left to match but those of that path."""
        headings = [
            heading if (path == ports if path else with_bare) else Heading(heading.text, "", "")
            for path, heading in map(_parted, self.table.headings)
        ]
        return replace(self.table, headings=headings)

    def _asks_for_ports(self, cause: str) -> InputError:
        held = ", ".join(f"S{output}{source}" for source, output in self._named())
        return InputError(
            f"{self.table.path}: {cause}, among {held}. Name the part's path with ports = "
            "[input, output]."
        )


def _reflects(readings: Readings) -> bool:
    """A match may be written with either sign."""
    return readings.has_level and bool(abs(np.median(readings.level_db)) < -REFLECTS_DB)


def _parted(heading: Heading) -> tuple[Ports | None, Heading]:
    """The path that a heading names, and the heading with a plain word in its place."""
    name, unit = heading.name, heading.unit
    if heading.text.startswith("#"):
        return None, Heading(heading.text, "", "")
    if not (found := _PATH.search(name)):
        return None, heading
    output, source = (int(found[n] or found[n + 2] or 1) for n in (2, 3))
    name = f"{name[: found.start()]}transmission{name[found.end() :]}"
    # Analysers and solvers write a linear magnitude as S21(MAG), mag:Trc1_S21 or mag(S(2,1)).
    if unit == "mag" or (not unit and re.match(r"mag[:(]", heading.text.lower())):
        unit = "lin"
    return (source, output), Heading(heading.text, name, unit)


@dataclass(frozen=True, eq=False)
class _Reader:
    columns: GainColumns
    table: Table
    notes: list[str] = field(default_factory=list)

    def readings(self) -> Readings:
        table, phases, level_db = self.table, None, None
        phase_deg: FloatArray = np.zeros(len(table.rows))
        if found := self._ranked(_PHASE):
            phase_deg = self._phase_deg(found)
            phases = Phases.of(table.path, table.headings[found[0]], phase_deg)
        elif (real := self._ranked(_PARTS[0])) and (imaginary := self._ranked(_PARTS[1])):
            gains = table.numbers(real[0]) + 1j * table.numbers(imaginary[0])
            level_db, phase_deg = _decibels(np.abs(gains)), np.angle(gains, deg=True)
            stated = Heading(table.headings[imaginary[0]].text, "phase", "deg")
            phases = Phases.of(table.path, stated, phase_deg)
        if level_db is None and (found := next(filter(None, map(self._ranked, _LEVELS)), [])):
            level_db = self._level_db(found[0], self.notes)
            for other in found[1:]:
                apart = 10 ** (np.clip(self._level_db(other, []) - level_db, -400, 400) / 20)
                self._compare(found[0], other, [apart + 0j], 10 ** (_ROUNDED_DB / 20) - 1)
        levels = np.zeros(len(phase_deg)) if level_db is None else level_db
        return Readings(levels, phase_deg, level_db is not None, phases, tuple(self.notes))

    def _ranked(self, pattern: str) -> list[int]:
        """The columns of one quantity, with the one to read first."""
        best = self.table.find(*(f"{rank}({pattern})" for rank in _RANKS))
        rest = [n for n, h in enumerate(self.table.headings) if n != best and h.matches(pattern)]
        return [] if best is None else [best, *rest]

    def _compare(self, taken: int, other: int, ratios: list[ComplexArray], most: float) -> None:
        """Two columns of one quantity may differ only in what they count from."""
        _, first, sweep = np.unique(self.columns.sweep, return_index=True, return_inverse=True)
        if all(np.abs(ratio / ratio[first][sweep] - 1).max() > most for ratio in ratios):
            both = [self.table.headings[n] for n in (taken, other)]
            self.notes.append(
                f"the columns {listed(both)} disagree, and the first is taken. Start the heading "
                "of the wrong one with #"
            )

    def _phase_deg(self, found: list[int]) -> FloatArray:
        phase_deg, heading = self.table.numbers(found[0], DEGREES), self.table.headings[found[0]]
        for other in found[1:]:
            signs = (1, -1) if "shift" in self.table.headings[other].name else (1,)
            other_deg = self.table.numbers(other, DEGREES)
            ratios = [np.exp(1j * np.radians(phase_deg - sign * other_deg)) for sign in signs]
            self._compare(found[0], other, ratios, np.radians(_ROUNDED_DEG))
        is_unsigned = "shift" in heading.name and "transmission" not in heading.name
        if is_unsigned and self.columns.falling is None and np.percentile(phase_deg, 25) > 0:
            self.notes.append(
                f"the column {heading} is positive, and is taken as an advance. Data sheets count "
                "a delay with that sign, which mirrors every beam. Head it phase_deg, with a delay "
                "negative"
            )
        return phase_deg

    def _level_db(self, column: int, notes: list[str]) -> FloatArray:
        table, heading = self.table, self.table.headings[column]
        is_loss = heading.matches(LOSS)
        values = table.numbers(column, {"db": 1, "": 1} | ({} if is_loss else {"lin": 1}))
        if is_loss:
            return self._from_loss(heading, np.clip(values, -400, 400), notes)
        if heading.unit == "lin":
            for row in np.flatnonzero(values < 0)[:1]:
                raise table.error(row, column, "is under 0, and no linear gain")
            if heading.matches(_measured("gain|level|power")):
                notes.append(
                    f"the column {heading} is taken as a ratio of voltages, and not of powers. "
                    "Head it magnitude_lin if it is, or else give it in dB"
                )
            return _decibels(values)
        if not heading.unit and values.min() >= 0 and values.max() > 0:
            raise InputError(
                f"{table.path}: the column {heading} names no unit, and may be linear. Head it "
                "gain_db, or magnitude_lin for a ratio of voltages."
            )
        return np.asarray(np.clip(values, -400, 400))

    def _from_loss(self, heading: Heading, values: FloatArray, notes: list[str]) -> FloatArray:
        """People write a loss with either sign, and an absolute one shows which. One that counts
        from some state's has either sign by right."""
        is_gain, has_both_signs = values.mean() < 0, values.min() < 0 < values.max()
        if (code := self.columns.falling) is not None:
            is_gain = (
                values @ (code - code.mean()) < 0 if has_both_signs and code.any() else is_gain
            )
        elif is_gain and np.ptp(values) > _ROUNDED_DB and values.max() >= 0:
            is_gain = values.max() < _ROUNDED_DB
            notes.append(
                f"the column {heading} seems to count from one state's loss, so its sign is in "
                f"doubt. A negative number is taken as {'more' if is_gain else 'less'} loss. Give "
                "it as gain_db, in which a stronger state has the higher number"
            )
        return values if is_gain else -values


def _decibels(sizes: FloatArray) -> FloatArray:
    return np.asarray(20 * np.log10(np.clip(sizes, 1e-20, 1e20)))
