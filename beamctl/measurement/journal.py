"""The readings taken so far, on disk, so that an interrupted measurement can go on."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from beamctl.errors import InputError
from beamctl.storage.atomic import write_atomically
from beamctl.storage.schema import FORMAT
from beamctl.storage.text import MIB, read_text


class Journal:
    """JSON lines: a header, then each reading under a key for its codes, in the order of time."""

    def __init__(self, path: Path, setup: str) -> None:
        self.path, self._header = path, json.dumps({"format": FORMAT, "setup": setup})
        self.readings: dict[str, complex] = {}
        if path.exists():
            header, *lines = read_text(path, 512 * MIB).split("\n")
            if header != self._header:
                raise InputError(
                    f"{path}: holds readings from another array, wiring, probe or sweep. Pass "
                    "--restart to discard them."
                )
            for line in lines:
                self._recall(line)

    def __enter__(self) -> Self:
        # Written afresh, so that a line torn by a power cut does not spoil the next.
        self._write_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if not self.readings:
            self.path.unlink(missing_ok=True)

    def add(self, key: str, value: complex) -> None:
        self._store(key, value)
        try:
            self._file.write(f"{_line(key, value)}\n".encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}.") from None

    def forget(self, *prefixes: str) -> None:
        self.drop([key for key in self.readings if key.startswith(prefixes)])

    def drop(self, keys: Sequence[str]) -> None:
        """From the file too, so that not even a kill brings them back."""
        for key in keys:
            del self.readings[key]
        if keys:
            self._file.close()
            self._write_all()

    def _write_all(self) -> None:
        lines = [self._header, *(_line(*entry) for entry in self.readings.items())]
        write_atomically(self.path, "\n".join(lines) + "\n")
        self._file = self.path.open("ab", buffering=0)

    def _store(self, key: str, value: complex) -> None:
        self.readings.pop(key, None)
        self.readings[key] = value

    def _recall(self, line: str) -> None:
        """A damaged line is a reading still to take."""
        try:
            key, real, imaginary = json.loads(line)
            if math.isfinite(real + imaginary):
                self._store(str(key), complex(real, imaginary))
        except (ValueError, TypeError):
            pass


def _line(key: str, value: complex) -> str:
    return json.dumps([key, value.real, value.imag])
