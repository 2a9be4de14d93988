"""Commands and replies with {placeholders}: filling them in, and reading them back. No I/O.

Raw bytes are handled as Latin-1 text, so one kind of template serves both modes.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

PARTS = ("attenuator", "phase_shifter")
_ANYTHING = "*"
_ANY_BYTE = "?"


@dataclass(frozen=True)
class Placeholder:
    """A placeholder, or a wildcard."""

    name: str


@dataclass(frozen=True)
class Template:
    pieces: tuple[str | Placeholder, ...]
    raw: bool

    @classmethod
    def parse(cls, text: str, *, raw: bool, is_reply: bool) -> "Template":
        return cls(tuple((_byte_pieces if raw else _text_pieces)(text, is_reply)), raw)

    @property
    def names(self) -> set[str]:
        names = {piece.name for piece in self.pieces if isinstance(piece, Placeholder)}
        return names - {_ANYTHING, _ANY_BYTE}

    @property
    def parts(self) -> set[str]:
        """The parts whose values it carries."""
        return {part for part in PARTS if self.names & {part, f"{part}s"}}

    @property
    def is_per_channel(self) -> bool:
        return bool(self.names & {"channel", *PARTS})

    def fill(self, values: Mapping[str, str]) -> str:
        known = {_ANYTHING: "", _ANY_BYTE: "\0", **values}
        return "".join(p if isinstance(p, str) else known[p.name] for p in self.pieces)

    def match(self, text: str, shapes: Mapping[str, str]) -> dict[str, str] | None:
        """What stands in each placeholder. `shapes` gives their regular expressions."""
        pattern, seen = "", set()
        for piece in self.pieces:
            if isinstance(piece, str):
                pattern += re.escape(piece) if self.raw else _loosely(piece)
            elif piece.name in (_ANYTHING, _ANY_BYTE):
                pattern += ".*?" if piece.name == _ANYTHING else "."
            elif piece.name in seen:
                pattern += f"(?P={piece.name})"
            else:
                pattern += f"(?P<{piece.name}>{shapes[piece.name]})"
                seen.add(piece.name)
        found = re.fullmatch(pattern, text, re.DOTALL)
        return found.groupdict() if found else None


def _loosely(text: str) -> str:
    """Devices vary in their spacing and letter case."""
    return "(?i:" + r"\s*".join(map(re.escape, re.split(r"\s+", text))) + ")"


def _text_pieces(text: str, is_reply: bool) -> list[str | Placeholder]:
    pieces: list[str | Placeholder] = []
    for token in re.findall(r"\{\{|\}\}|\{\w+\}|\*|[^{}*]+|.", text):
        if token in ("{", "}"):
            raise ValueError(f"has a stray {token}. Write {token * 2} for the character itself")
        if token in ("{{", "}}"):
            pieces.append(token[0])
        elif token[0] == "{":
            pieces.append(Placeholder(token[1:-1].lower()))
        else:
            pieces.append(Placeholder(_ANYTHING) if token == "*" and is_reply else token)
    return pieces


def _byte_pieces(text: str, is_reply: bool) -> list[str | Placeholder]:
    pieces: list[str | Placeholder] = []
    for token in text.split():
        if re.fullmatch(r"\{\w+\}", token):
            pieces.append(Placeholder(token[1:-1].lower()))
        elif token == "??" and is_reply:
            pieces.append(Placeholder(_ANY_BYTE))
        elif re.fullmatch(r"(0x)?[0-9a-f]{2}", token, re.IGNORECASE):
            pieces.append(chr(int(token, 16)))
        else:
            raise ValueError(f"{token!r} is neither two hex digits nor a placeholder")
    return pieces
