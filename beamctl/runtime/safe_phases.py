"""Safe's phase codes for an array without attenuators, as the state folder keeps them.

Finding them takes the array's model and some seconds. Safe can wait for neither.
"""

from pathlib import Path

from beamctl.errors import InputError
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Record, load_json
from beamctl.storage.text import MIB


class SafePhasesFile(Record):
    fingerprint: str
    phase_codes: list[int]


def read_safe_phases(folder: Path, id: str) -> SafePhasesFile | None:
    try:
        return load_json(_path(folder, id), SafePhasesFile, MIB)
    except InputError:
        return None


def write_safe_phases(folder: Path, id: str, fingerprint: str, codes: list[int]) -> None:
    data = {"format": FORMAT, "fingerprint": fingerprint, "phase_codes": codes}
    write_json(_path(folder, id), data)


def _path(folder: Path, id: str) -> Path:
    return folder / f"{id}.phases.json"
