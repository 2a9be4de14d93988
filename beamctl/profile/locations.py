"""Finding a profile by its path, or by its name among the shipped ones."""

import os
from pathlib import Path

from beamctl.errors import InputError


def find_profile(name: str, folder: Path) -> Path:
    path = folder / name
    if os.path.isfile(path) or not name.replace("-", "").isalnum():  # noqa: PTH113 (never raises)
        return path
    shipped = {file.stem: file for file in sorted(shipped_folder().glob("*.toml"))}
    if name not in shipped:
        if os.path.isdir(path):  # noqa: PTH112 (never raises)
            return path
        raise InputError(f"{name}: no such file or shipped profile ({', '.join(shipped)}).")
    return shipped[name]


def shipped_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "profiles" if (package / "profiles").is_dir() else package.parent / "profiles"
