"""Writing a file so that a crash or a power cut leaves either the old one or the new one."""

import json
import os
import re
import secrets
import time
from pathlib import Path
from typing import Any

from beamctl.errors import InputError
from beamctl.system import sync_file, sync_folder

# Windows replaces no file that is open, and a virus scanner opens each new one for a moment.
_PATIENCE_S, _RETRY_S = 0.5, 0.02


def write_atomically(path: Path, content: str | bytes) -> None:
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a plain file.")
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                sync_file(file.fileno())
            replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(target.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


def replace(source: Path, target: Path) -> None:
    give_up = time.monotonic() + _PATIENCE_S
    while True:
        try:
            source.replace(target)
        except PermissionError:
            if time.monotonic() > give_up:
                raise
            time.sleep(_RETRY_S)
        else:
            return


def why_unwritable(folder: Path) -> str | None:
    """Only a real write shows a full disk."""
    trial = folder / f".{secrets.token_hex(4)}.tmp"
    try:
        try:
            trial.write_bytes(b"\n")
        finally:
            trial.unlink(missing_ok=True)
    except OSError as error:
        return f"{folder}: cannot be written: {error.strerror}."
    return None


def check_output(path: Path, *inputs: Path) -> None:
    """Refuses, before any long work, a path that cannot or must not be written."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied.")
    if path.resolve() in [given.resolve() for given in inputs]:
        raise InputError(f"{path}: is an input of this command. Name another file.")


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Indented, with each list of numbers on one line."""
    text = json.dumps(data, indent=2, allow_nan=False)
    write_atomically(
        path, re.sub(r"\[\n[-+.,e\d\s]+\]", lambda m: json.dumps(json.loads(m[0])), text) + "\n"
    )
