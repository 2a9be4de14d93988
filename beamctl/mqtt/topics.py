"""The topics of one array."""

from dataclasses import dataclass

ROOT = "beamctl"


@dataclass(frozen=True)
class Topics:
    id: str

    def __getitem__(self, name: str) -> str:
        return f"{ROOT}/{self.id}/{name}"

    def request(self, verb: str) -> str:
        return self[f"request/{verb}"]

    def response(self, verb: str) -> str:
        return self[f"response/{verb}"]
