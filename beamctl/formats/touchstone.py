"""A two-port's transmission from a Touchstone file, through scikit-rf."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import InputError
from beamctl.formats.numbers import content_lines, number_rows
from beamctl.storage.text import MIB, read_text

_OPTIONS = {"ghz": "hz khz mhz ghz", "s": "s y z g h", "ma": "ma db ri"}


@dataclass(frozen=True, eq=False)
class Transmission:
    path: Path
    frequencies_hz: FloatArray
    s21: ComplexArray

    def at(self, frequency_hz: float) -> complex:
        """Magnitude and phase are interpolated apart, so a line's delay costs no gain."""
        known = self.frequencies_hz
        if not known[0] * (1 - 1e-6) <= frequency_hz <= known[-1] * (1 + 1e-6):
            raise InputError(
                f"{self.path}: covers {known[0] / 1e9:g} to {known[-1] / 1e9:g} GHz, without the "
                f"frequency {frequency_hz / 1e9:g} GHz."
            )
        phase = np.interp(frequency_hz, known, np.unwrap(np.angle(self.s21)))
        return complex(np.interp(frequency_hz, known, np.abs(self.s21)) * np.exp(1j * phase))


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()) is not None


def read_transmission(path: Path) -> Transmission:
    # Not skrf.Network, which first tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    if is_touchstone(path) and path.suffix.lower() not in (".s2p", ".ts"):
        raise InputError(f"{path}: is not a two-port. A part needs .s2p files.")
    source = io.StringIO(_tidied(path, read_text(path, 64 * MIB)))
    source.name = "part.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, s = Touchstone(source).get_sparameter_arrays()
        s21 = s[:, 1, 0]
    except Exception as error:
        raise InputError(f"{path}: is not a two-port Touchstone file: {error}.") from None
    if not (len(s21) and np.isfinite(s21).all() and (np.diff(frequencies_hz) > 0).all()):
        raise InputError(f"{path}: needs finite values at rising frequencies.")
    return Transmission(path, frequencies_hz, s21)


def _tidied(path: Path, text: str) -> str:
    """Version 1 in the strict form that scikit-rf reads, with errors that name their line."""
    if re.search(r"^\s*\[version\]", text, re.IGNORECASE | re.MULTILINE):
        return text
    lines = content_lines(re.sub(r"!.*", "", text))
    start = next((n for n, (_, line) in enumerate(lines) if line.startswith("#")), None)
    if start is None:
        raise InputError(f'{path}: has no option line, such as "# Hz S DB R 50".')
    words = re.split(r"[\s;]+", lines[start][1][1:].lower().strip())
    known = " ".join(_OPTIONS.values()).split()
    for word in words:
        if word not in (*known, "r", "") and not word[0].isdigit():
            raise InputError(f"{path}: line {lines[start][0]}: unknown option {word[:20]!r}.")
    options = [next((w for w in words if w in kind.split()), d) for d, kind in _OPTIONS.items()]
    ohms = next((word.replace(",", ".") for word in words if word[:1].isdigit()), "50")
    body = [line for line in lines[start + 1 :] if not line[1].startswith("#")]
    # Noise parameters, five to a row, may follow the network's.
    while len(body) > 1 and len(body[-1][1].split()) == 5:
        body.pop()
    rows = number_rows(path, body, 9)
    for at in np.flatnonzero(np.diff(rows[:, 0]) <= 0)[:1]:
        raise InputError(f"{path}: line {body[at + 1][0]}: the frequencies must rise.")
    table = "\n".join(" ".join(map(repr, row)) for row in rows.tolist())
    return f"# {' '.join(options)} r {ohms}\n{table}\n"
