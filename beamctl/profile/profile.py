"""A loaded profile: what the array is and which beams it should make."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.array.geometry import LIGHT_M_S
from beamctl.array.model import ArrayModel
from beamctl.array.tapers import Taper
from beamctl.array.types import FloatArray
from beamctl.errors import BeamctlWarning, InputError
from beamctl.masks.mask import Mask
from beamctl.profile.array_builder import ArrayBuilder
from beamctl.profile.beam_schema import MOST_BEAMS
from beamctl.profile.given import Given, GivenCodes, GivenWeights
from beamctl.profile.locations import find_profile
from beamctl.profile.schema import ProfileFile
from beamctl.storage.schema import FORMAT, checked, composed, load_toml
from beamctl.storage.text import MIB, read_bytes


class Profile:
    """An array and its beams, as `load_profile` returns them. These attributes are public:

    - `name` and `path`, of the profile and its file.
    - `elements`, the number of elements, and `beam_names`, with every grid expanded.
    - `fingerprint`, the checksum that ties a codebook to this profile.
    - `warnings`, about the files that it names. Each is also issued as a `BeamctlWarning`.
    """

    def __init__(self, path: Path, file: ProfileFile) -> None:
        self.path, self.file, self.name = path, file, file.name
        self._builder = ArrayBuilder(path, file)
        self.view, self.named_files = self._builder.view, self._builder.files
        self.elements, self.normals = self._builder.count, self._builder.placement.normals
        self.masks: dict[str, Mask] = {}
        self.grids: list[list[str]] = []
        """The names that each grid entry expands to."""
        self.given: dict[str, Given] = {}
        """The beams that are not searched for."""
        own_files = len(self.named_files)
        for entry, table in file.beams.items():
            masks = table.masks(composed(entry), LIGHT_M_S / file.array.frequency_hz)
            self._add(masks)
            self.named_files = self.named_files + table.files(path)
            if (given := table.beam(path, f"{path}: beams.{entry}.", self.elements)) is not None:
                self.given |= dict.fromkeys(masks, given)
            elif table.grid:
                self.grids.append(list(masks))
            if isinstance(given, GivenCodes):
                check_codes(f"{path}: beams.{entry}.", self, given.attenuators, given.phases)
        if (positions_wl := self._builder.placement.positions_wl) is not None:
            self._check_against(positions_wl)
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
        self.array_fingerprint = digest([tables, self._digests[:own_files]])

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
        self._check_against(array.elements.positions_wl)
        for given in self.given.values():
            doubts += given.doubts if isinstance(given, GivenWeights) else ()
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

    def _check_against(self, positions_wl: FloatArray) -> None:
        # Within a wavelength of an element, its pattern says little of its field.
        least_wl = float(np.linalg.norm(positions_wl, axis=1).max()) + 1
        for name, table in self.file.beams.items():
            key, where = table.given("distance_m", "distance_wl"), f"{self.path}: beams.{name}"
            unit_wl = self.file.array.frequency_hz / LIGHT_M_S if table.distance_m else 1.0
            if key and getattr(table, key[0]) * unit_wl < least_wl:
                raise InputError(
                    f"{where}.{key[0]}: is inside the array. It counts from the origin of the "
                    f"element positions, and must be over {least_wl / unit_wl:.3g}."
                )
            if table.taper and Taper(table.taper.kind).places(positions_wl) is None:
                raise InputError(
                    f"{where}.taper: needs a line, or columns and rows. Give weights instead."
                )

    def _read_digests(self) -> list[str]:
        digests = {
            path: hashlib.sha256(read_bytes(path, 512 * MIB)).hexdigest()
            for path in dict.fromkeys(self.named_files)
        }
        return [digests[path] for path in self.named_files]


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def load_profile(source: str | os.PathLike[str] | Mapping[str, Any]) -> Profile:
    """Reads and checks a profile, given by its path, as the name of a shipped one, or as a dict
    with the file's keys. Files that a dict names are looked for in the working folder."""
    if isinstance(source, Mapping):
        path = Path("profile")
        try:
            data = json.loads(json.dumps({"format": FORMAT, **source}, default=_plain))
        except (TypeError, ValueError) as error:
            raise InputError(f"{path}: {error}.") from None
        return Profile(path, checked(path, data, ProfileFile))
    path = find_profile(str(source), Path())
    return Profile(path, load_toml(path, ProfileFile))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        raise TypeError("a weight is [gain_db, phase_deg], and no complex number")
    if isinstance(value, Mapping | os.PathLike):
        return dict(value) if isinstance(value, Mapping) else os.fspath(value)
    raise TypeError(f"a {type(value).__name__} is no value of a profile")


def load_uncalibrated(path: Path) -> Profile:
    """The profile with its parts' nominal gains. Its calibration need not exist yet."""
    file = load_toml(path, ProfileFile)
    array = file.array.model_copy(update={"calibration": None})
    return Profile(path, file.model_copy(update={"array": array}))


def check_codes(
    where: str, profile: Profile, attenuators: Sequence[int], phases: Sequence[int]
) -> None:
    for key, codes, part in (
        ("attenuator_codes", attenuators, profile.file.attenuator),
        ("phase_codes", phases, profile.file.phase_shifter),
    ):
        if not part and codes:
            raise InputError(f"{where}{key}: must be empty, since the array has no such part.")
        if part and (len(codes) != profile.elements or not set(codes) <= set(range(part.codes))):
            raise InputError(
                f"{where}{key}: needs {profile.elements} codes from 0 to {part.codes - 1}."
            )
