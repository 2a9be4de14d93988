"""A loaded profile: what the array is and which beams it should make."""

import hashlib
import json
import os
import warnings
from functools import cached_property
from pathlib import Path

from beamctl.array.model import ArrayModel
from beamctl.errors import BeamctlWarning, InputError
from beamctl.masks.mask import Mask
from beamctl.profile.array_builder import ArrayBuilder
from beamctl.profile.beam_schema import MOST_BEAMS
from beamctl.profile.locations import find_profile
from beamctl.profile.schema import ProfileFile
from beamctl.storage.schema import composed, load_toml
from beamctl.storage.text import MIB, read_bytes


class Profile:
    """Public: `name`, `path`, `elements`, `beam_names`, `fingerprint` and `warnings`."""

    def __init__(self, path: Path, file: ProfileFile) -> None:
        self.path, self.file, self.name = path, file, file.name
        self._builder = ArrayBuilder(path, file)
        self.view, self.named_files = self._builder.view, self._builder.files
        self.elements, self.normals = self._builder.count, self._builder.placement.normals
        self.masks: dict[str, Mask] = {}
        self.grids: list[list[str]] = []
        """The names that each grid entry expands to."""
        for entry, table in file.beams.items():
            masks = table.masks(composed(entry))
            self._add(masks)
            self.grids += [list(masks)] if table.grid else []
        self._digests = self._read_digests()
        # Leaving defaults out keeps a fingerprint valid when a later release adds a key.
        parsed = file.model_dump(exclude_defaults=True)
        as_written = digest([parsed, self._digests])
        parsed["name"] = composed(file.name)
        parsed["beams"] = {composed(name): beam for name, beam in parsed["beams"].items()}
        self.fingerprint = digest([parsed, self._digests])
        self.fingerprints = {self.fingerprint, as_written}
        """Those that its codebooks may carry. Release 0.1.0 took names as written."""
        tables = [parsed.get(key) for key in ("array", "attenuator", "phase_shifter")]
        self.array_fingerprint = digest([tables, self._digests])

    def __getstate__(self) -> dict[str, object]:
        """Without the array, which may be large and is built again on first use."""
        return {name: value for name, value in vars(self).copy().items() if name != "_built"}

    @property
    def beam_names(self) -> list[str]:
        return list(self.masks)

    @property
    def array(self) -> ArrayModel:
        """Built on first use: a daemon with a cached codebook starts without it."""
        return self._built[0]

    @property
    def warnings(self) -> list[str]:
        """What is doubtful in the files that it names. Paths start at the profile's folder."""
        return [text.removeprefix(f"{self.path.parent}{os.sep}") for text in self._built[1]]

    @cached_property
    def _built(self) -> tuple[ArrayModel, list[str]]:
        array, doubts = self._builder.build()
        if self._read_digests() != self._digests:
            raise InputError(f"{self.path}: a file that it names has changed since it was loaded.")
        for text in doubts:
            warnings.warn(text, BeamctlWarning, stacklevel=1)
        return array, doubts

    def _add(self, masks: dict[str, Mask]) -> None:
        if (count := len(self.masks) + len(masks)) > MOST_BEAMS:
            raise InputError(f"{self.path}: beams: {count:,} are over the limit of {MOST_BEAMS:,}.")
        for name, mask in masks.items():
            taken = (
                "another beam, or one of a grid, has this name too" if name in self.masks else None
            )
            if misfit := taken or mask.misfit(self.view):
                raise InputError(f"{self.path}: beams.{name}: {misfit}.")
            self.masks[name] = mask

    def _read_digests(self) -> list[str]:
        digests = {
            path: hashlib.sha256(read_bytes(path, 512 * MIB)).hexdigest()
            for path in dict.fromkeys(self.named_files)
        }
        return [digests[path] for path in self.named_files]


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def load_profile(source: str | os.PathLike[str]) -> Profile:
    """Reads and checks a profile, given by its path or as the name of a shipped one."""
    path = find_profile(str(source), Path())
    return Profile(path, load_toml(path, ProfileFile))


def load_uncalibrated(path: Path) -> Profile:
    """The profile with its parts' nominal gains. Its calibration need not exist yet."""
    file = load_toml(path, ProfileFile)
    array = file.array.model_copy(update={"calibration": None})
    return Profile(path, file.model_copy(update={"array": array}))
