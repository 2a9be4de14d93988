"""The units that keys carry in their names, and hints that do not lose them."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import degrees

from beamctl.errors import quoted, unknown


@dataclass(frozen=True)
class _Unit:
    name: str
    spellings: str
    others: dict[str, float]
    """The units that no key has, by their spellings, and their sizes in this one."""


_UNITS = {
    "m": _Unit(
        "metres",
        "m|met(re|er)s?",
        {
            "mm|millimet(re|er)s?": 1e-3,
            "cm|centimet(re|er)s?": 1e-2,
            "[uµμ]m|microns?": 1e-6,
            "km": 1e3,
            "in|inch|inches": 0.0254,
            "mils?": 2.54e-5,
            "ft|feet": 0.3048,
        },
    ),
    "wl": _Unit("wavelengths", "wl|lambdas?|wavelengths?|λ", {}),
    "hz": _Unit("hertz", "hz|hertz", {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}),
    "s": _Unit(
        "seconds",
        "s|secs?|seconds?",
        {
            "ms|msecs?|millis(econds?)?": 1e-3,
            "[uµμ]s|usecs?": 1e-6,
            "mins?|minutes?": 60,
            "h|hours?": 3600,
        },
    ),
    "deg": _Unit("degrees", "degs?|degrees?", {"rads?|radians?": degrees(1)}),
    "db": _Unit("dB", "dbc?", {}),
}
# How alike two names must be without their units, on difflib's scale.
_ALIKE = 0.6


def unknown_key(key: object, value: object, known: Iterable[str]) -> str:
    """A user who follows a hint changes the key alone, so the hint converts the value or names
    the unit."""
    known = list(known)
    stem, unit, scale = _parted(str(key)[:70], known)
    if unit:
        alike = {name.rpartition("_")[0]: name for name in known if _unit_of(name) == unit}
        for close in difflib.get_close_matches(stem, alike, n=1, cutoff=_ALIKE):
            if scale == 1:
                return f'unknown key {quoted(key)}. Did you mean "{alike[close]}"?'
            converted = _converted(value, scale)
            mend = f"{alike[close]} = {converted}" if converted else alike[close]
            return f"unknown key {quoted(key)}. Convert it to {_UNITS[unit].name}, and give {mend}"
        if alike:
            return (
                f"unknown key {quoted(key)}. These are known, and their values must be in "
                f"{_UNITS[unit].name}: {', '.join(alike.values())}"
            )
    text = unknown("key", key, known)
    hinted = re.search(r'Did you mean "(\w+)"\?$', text)
    if hinted and (own := _unit_of(hinted[1])) not in ("", unit):
        return f"{text} Its value must be in {_UNITS[own].name}"
    return text


def with_unit(option: str) -> str:
    """A command's option as a hint names it."""
    unit = _unit_of(option.replace("-", "_"))
    return f"{option} in {_UNITS[unit].name}" if unit else option


def _unit_of(name: str) -> str:
    stem, _, last = name.rpartition("_")
    return last if stem and last in _UNITS else ""


def _parted(key: str, known: list[str]) -> tuple[str, str, float]:
    """A key's name, the unit that beamctl has for its own, and the size of its own in that."""
    words = re.findall(r"[^\W_]+", key.lower())
    stems = [name.rpartition("_")[0] for name in known if _unit_of(name)]
    # A unit may follow a known name with nothing between them, as in pitchMm.
    joined = "".join(words)
    tails = [
        (stem, joined.removeprefix(bare))
        for stem in stems
        if joined.startswith(bare := stem.replace("_", ""))
    ]
    for stem, tail in [("_".join(words[:-1]), "".join(words[1:][-1:])), *tails]:
        for suffix, unit in _UNITS.items():
            for spellings, scale in ({unit.spellings: 1.0} | unit.others).items():
                if re.fullmatch(spellings, tail):
                    return stem, suffix, scale
    return key, "", 1.0


def _converted(value: object, scale: float) -> str:
    """Of a number or a short list of them. Otherwise empty."""
    if isinstance(value, list) and 0 < len(value) <= 3:
        each = [_converted(one, scale) for one in value if not isinstance(one, list)]
        return f"[{', '.join(each)}]" if len(each) == len(value) and all(each) else ""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
        return ""
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value * scale:.8g}")
