"""One part's codes as a device writes them, and back. No I/O."""

import re

from beamctl_drivers.dialects.dialect import Word

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BASES = {"x": 16, "X": 16, "b": 2}
# Devices print as few as one decimal, but none has steps this fine.
_SAME = 0.006


class Words:
    """Raises ValueError, with the reason, if some code cannot be written exactly."""

    def __init__(
        self, word: Word, bits: int, *, raw: bool, step_db: float | None, safe_db: float | None
    ) -> None:
        self._word, self._raw = word, raw
        self._width = word.bits or max(bits, max(word.table or [0]).bit_length())
        self.size = (self._width + 7) // 8
        """Bytes per value in raw mode."""
        self._format = word.format or ("d" if word.unit == "code" else ".10g")
        self.values = self._values(bits, step_db, safe_db)
        self.texts = [self.written(value) for value in self.values]
        for value, text in zip(self.values, self.texts, strict=True):
            if abs(self.number(text) - value) > _SAME:
                raise ValueError(f"its format would send {value:g} {word.unit} as {text}")
        if len(set(self.texts)) < len(self.texts):
            raise ValueError("two codes would be sent as the same value")

    @property
    def shape(self) -> str:
        """A regular expression for one value."""
        if self._raw:
            return f".{{{self.size}}}"
        digits = "[0-9A-Fa-f]" if self._format[-1] in _BASES else r"\d"
        if not self._word.separator and len(set(map(len, self.texts))) == 1:
            return f"(?:{digits}|\\.){{{len(self.texts[0])}}}"
        return f"{digits}+" if self._format[-1] in _BASES else _NUMBER

    def list_shape(self, count: int) -> str:
        separator = "" if self._raw else self._word.separator
        between = rf"\s*{re.escape(separator.strip())}\s*" if separator.strip() else r"\s+"
        return f"{self.shape}(?:{between if separator else ''}{self.shape}){{{count - 1}}}"

    def joined(self, texts: list[str]) -> str:
        return ("" if self._raw else self._word.separator).join(texts)

    def numbers(self, text: str) -> list[float]:
        return [self.number(one) for one in re.findall(self.shape, text, re.DOTALL)]

    def number(self, text: str) -> float:
        if self._raw:
            return int.from_bytes(text.encode("latin-1"), self._word.byte_order)
        base = _BASES.get(self._format[-1])
        return int(text, base) if base else float(text)

    def written(self, value: float) -> str:
        if self._raw:
            return round(value).to_bytes(self.size, self._word.byte_order).decode("latin-1")
        return format(round(value) if self._format[-1] in "dxXb" else value, self._format)

    def code_of(self, value: float) -> int | None:
        code = min(range(len(self.values)), key=lambda n: abs(self.values[n] - value))
        return code if abs(self.values[code] - value) <= _SAME else None

    def passes_highest(self, value: float) -> bool:
        """Whether this is more attenuation than any code asks for, as after some devices' reset."""
        return self._word.unit == "db" and value > self.values[-1] + _SAME

    def told(self, value: float) -> str:
        """A value for a message."""
        unit = {"db": " dB", "degrees": "°", "code": ""}[self._word.unit]
        return f"{value:g}{unit}"

    def _values(self, bits: int, step_db: float | None, safe_db: float | None) -> list[float]:
        word, codes = self._word, range(1 << bits)
        if word.unit == "degrees":
            return [code * 360 / len(codes) for code in codes]
        if word.unit == "db":
            if step_db is None:
                raise ValueError("it speaks in dB, so the profile's [attenuator] needs step_db")
            levels = [round(code * step_db, 6) for code in codes]
            if safe_db is not None and safe_db <= levels[-1]:
                raise ValueError(f"safe_db must be over the highest code's {levels[-1]:g} dB")
            return levels + ([] if safe_db is None else [safe_db])
        if safe_db is not None:
            raise ValueError("safe_db needs a dialect that speaks in dB")
        table = word.table or codes
        if len(table) != len(codes):
            raise ValueError(f"its table has {len(table)} rows, and {bits} bits need {len(codes)}")
        if max(table) >> self._width:
            raise ValueError(f"{max(table)} does not fit into its {self._width} bits")
        return [self._on_the_wire(entry) for entry in table]

    def _on_the_wire(self, entry: int) -> int:
        if self._word.invert:
            entry ^= (1 << self._width) - 1
        if self._word.bit_order == "lsb_first":
            entry = int(f"{entry:0{self._width}b}"[::-1], 2)
        return entry
