"""Stands in for the vendor's library. A unit's registers are files in a folder."""

from pathlib import Path

CHANNELS = 8


class Unit:
    def __init__(self, address: str) -> None:
        self._folder = Path(address)
        self.serial_number = self.get("serial")

    def get(self, register: str) -> str:
        return (self._folder / register).read_text()

    def put(self, register: str, value: int) -> None:
        draft = self._folder / "draft"
        draft.write_text(str(value))
        draft.replace(self._folder / register)

    def disconnect(self) -> None:
        """A real library would let go of its USB handle here."""
