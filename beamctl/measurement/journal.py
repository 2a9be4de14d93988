"""The readings taken so far, on disk, so that an interrupted measurement can go on."""

import json
import math
from pathlib import Path
from typing import Self

from beamctl.errors import InputError
from beamctl.storage.atomic import write_atomically
from beamctl.storage.schema import FORMAT
from beamctl.storage.text import MIB, read_text


class Journal:
    """JSON lines: a header, then each reading under a key for its codes."""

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
        lines = [self._header, *(_line(*entry) for entry in self.readings.items())]
        write_atomically(self.path, "\n".join(lines) + "\n")
        self._file = self.path.open("ab", buffering=0)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if not self.readings:
            self.path.unlink(missing_ok=True)

    def add(self, key: str, value: complex) -> None:
        self.readings[key] = value
        try:
            self._file.write(f"{_line(key, value)}\n".encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}.") from None

    def forget(self, prefix: str) -> None:
        """A reading that is taken again replaces the earlier one in the file too."""
        for key in [key for key in self.readings if key.startswith(prefix)]:
            del self.readings[key]

    def _recall(self, line: str) -> None:
        """A damaged line is a reading still to take."""
        try:
            key, real, imaginary = json.loads(line)
            if math.isfinite(real + imaginary):
                self.readings[str(key)] = complex(real, imaginary)
        except (ValueError, TypeError):
            pass


def _line(key: str, value: complex) -> str:
    return json.dumps([key, value.real, value.imag])
