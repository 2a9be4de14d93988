"""The topics of one array."""

import re
from dataclasses import dataclass

ROOT = "beamctl"


def check_id(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError("takes up to 64 letters, digits, _ and -, since it is part of every topic")
    return name


@dataclass(frozen=True)
class Topics:
    id: str

    def __getitem__(self, name: str) -> str:
        return f"{ROOT}/{self.id}/{name}"

    def request(self, verb: str) -> str:
        return self[f"request/{verb}"]

    def response(self, verb: str) -> str:
        return self[f"response/{verb}"]
