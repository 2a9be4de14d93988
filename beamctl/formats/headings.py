"""A column's heading as a name and a unit, however they are spelled. Every table uses this."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

DEGREES = {"deg": 1.0, "": 1.0, "rad": 180 / math.pi}
VOLTS = {"v": 1.0, "": 1.0, "lin": 1.0, "v/m": 1.0, "mv/m": 1e-3, "mv": 1e-3, "uv": 1e-6}
VOLTS |= {"nv": 1e-9, "kv": 1e3}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5, "ft": 0.3048}

# The words for the parts of a complex number, and for frequency, as patterns for `Heading.matches`.
REAL = "re|real|real_part"
IMAGINARY = "im|imag|imaginary|imag_part|imaginary_part"
MAGNITUDE = "(log_?)?(mag|magn|magnitude)|abs|amp|ampl|amplitude"
PHASE = "phase|ph|pha|phs|arg|c?ang|c?ang_val"
FREQUENCY = "freq|frequency|f_[kmg]?hz"
# The words for what a row belongs to.
ELEMENT, CHANNEL = (
    f"({name})(_?(id|no|nr|num|number|index))?"
    for name in ("elem|element", "port|channel|ch|antenna|ant")
)

_SPELLINGS = {
    # A legacy code page's ° and µ are read as U+FFFD.
    "deg": "degs?|degrees?|\ufffd",
    "rad": "rads?|radians?",
    "db": "db(20|i|ic|il|d|m|w|c|fs|u?v(/m)?)?|decibels?",
    "lin": "lin|linear",
    "v": "v|volts?",
    "m": "m|met(re|er)s?",
    "cm": "cm|centimet(re|er)s?",
    "mm": "mm|millimet(re|er)s?",
    "um": "[u\ufffd]m|microns?|micromet(re|er)s?",
    "in": "in|inch|inches",
    "mil": "mils?|thou",
    "ft": "ft|feet",
    "wl": "wl|lambdas?0?|wavelengths?",
}
_SYMBOLS = str.maketrans({"θ": "theta", "φ": "phi", "λ": "lambda", "μ": "u", "∠": " phase "})
_BRACKETS = re.compile(r"(.*)[\[{<]([^\[\]{}]*)[\]}>]")
_PARENTHESES = re.compile(r"(.*?)\(([^()]*)\)")
# After one of these, what stands in parentheses is its argument, unless it is a unit.
_FUNCTION = re.compile(rf"{REAL}|{IMAGINARY}|{MAGNITUDE}|{PHASE}|angle|db\d*|gain|dir.*|c?ang_.*")
_JOINED_UNIT = re.compile(r"\b([a-z0-9]+?)(deg|rad|dbi?|[cm]m|[kmg]hz)$")
# No heading is this long. A line of data that is taken for one is not worth searching.
_LONGEST = 200


@dataclass(frozen=True)
class Heading:
    """`Theta [deg]`, `θ(°)`, `ThetaDeg` and `theta / degrees` are name "theta" and unit "deg".

    A name's words are joined by _, so `re(rETheta) [V]` is "re_retheta". A unit that is not known
    stays as it was written.
    """

    text: str
    name: str
    unit: str

    def matches(self, pattern: str) -> bool:
        """Whether the pattern spells its name, or its name and then its unit."""
        return any(re.fullmatch(pattern, key) for key in (self.name, f"{self.name}_{self.unit}"))

    def __str__(self) -> str:
        return '"{}"'.format("".join(c if c.isprintable() else "?" for c in self.text[:60]))


@lru_cache(maxsize=1024)
def parse_heading(cell: str) -> Heading:
    text = re.sub(r"^\|(.+)\|", r"abs \1 ", _folded(cell[:_LONGEST]))
    unit = ""
    if (found := _BRACKETS.fullmatch(text)) or (
        (found := _PARENTHESES.fullmatch(text))
        and (known_unit(found[2]) or not _FUNCTION.fullmatch(found[1].strip(" _")))
    ):
        text, unit = found[1], _stated(found[2])
    words = re.findall(r"(?:m?v/m\b|[^\W_]|\ufffd)+", text)
    if words and not unit and not known_unit(words[-1]):
        words[-1:] = _JOINED_UNIT.sub(r"\1 \2", words[-1]).split()
    if len(words) > 1 and not unit and (unit := known_unit(words[-1])):
        words = words[: -2 if words[-2] == "in" and len(words) > 2 else -1]
    # HFSS puts the unit into the function's name, as in dB(rETheta) and ang_deg(rETheta).
    inner = [word for word in words if known_unit(word) in ("db", "deg", "rad")]
    unit = unit or (known_unit(inner[0]) if inner else "")
    words = [word for word in words if word not in inner] or words
    return Heading(" ".join(cell.split()), "_".join(words), unit)


def known_unit(text: str) -> str:
    """Its usual spelling, or "" if it is none."""
    word = re.sub(r"^in\s+(?=\S)|[\s.()\[\]]", "", _folded(text))
    if word in VOLTS or word in HERTZ:
        return word
    return next((unit for unit, ways in _SPELLINGS.items() if re.fullmatch(ways, word)), "")


def of(part: str, subject: str) -> str:
    """A pattern for a part of a quantity, in either order: `re(S21)` and `S21_re`."""
    return f"({part})_?({subject})|({subject})_?({part})"


def _stated(text: str) -> str:
    return known_unit(text) or text.strip(" -")


def _folded(text: str) -> str:
    spelled = unicodedata.normalize("NFKC", re.sub("[°º˚]", " deg ", text))
    return spelled.lower().translate(_SYMBOLS).strip()
