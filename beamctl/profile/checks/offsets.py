"""Whether each channel's own gain and phase, its offset, counts exactly once.

The parts' tables and the elements' patterns are multiplied. Whatever was measured through a
channel holds that channel's offset, so two such sets count it twice.
"""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from beamctl.array.elements import Elements
from beamctl.array.model import decibels
from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.profile.measured_parts import PartFiles
from beamctl.profile.schema import ProfileFile

_PATTERNS = "[array.patterns]"
# Offsets with less RMS than these, in dB and in degrees, do no harm when they count twice.
_LEAST = np.array([0.1, 1.0])
# Two sets of offsets are the same if their difference has under this share of their own RMS. Fewer
# elements agree more easily by chance, so the share shrinks until the odds of that are about these.
_ALIKE, _ODDS = 0.7, 0.005
# Enough elements to tell whether two sets agree.
_MOST_SAMPLED = 64
# A channel that lies this far under most is broken or was not connected.
_DEAD_DB = 20


def check_offsets(
    profile: Path,
    file: ProfileFile,
    gains: dict[str, ComplexArray],
    elements: Elements,
    normals: FloatArray | None,
) -> Iterator[str]:
    """Of the measured parts' gains, by element and code. A calibration replaces them."""
    by_element = {key: each for key, each in gains.items() if len(each) > 1}
    if not by_element or file.array.calibration:
        return
    numbers = np.arange(1, len(elements.positions_wl) + 1)
    alive = ~np.isin(numbers, file.array.failed_elements)
    for key, each in by_element.items():
        levels_db = decibels(np.abs(each).max(axis=1))
        under_db = np.median(levels_db) - levels_db
        for n in np.flatnonzero(alive & (under_db > _DEAD_DB))[:1]:
            yield (
                f"{profile}: {key}: element {n + 1} is {under_db[n]:.0f} dB weaker than most. "
                "Check that it was connected, or list it in failed_elements."
            )
        alive &= under_db <= _DEAD_DB
    picked = _sampled(alive)
    offsets = {f"[{key}]": each[picked, 0] for key, each in by_element.items()}
    if has_patterns := bool(file.array.patterns and not file.array.patterns.file):
        offsets[_PATTERNS] = _of_patterns(elements, normals, picked)
    for first, second in combinations(offsets, 2):
        if shared := _shared(offsets[first], offsets[second]):
            # A table of only levels or only phases cannot keep the whole offset.
            holds_less = (_spread(offsets[second]) < _LEAST).any() and second != _PATTERNS
            yield (
                f"{profile}: {first} and {second} both hold the same offset of each channel, "
                f"{shared} RMS, so it counts twice. If both were measured through the whole "
                f"channel, give relative = true in {second if holds_less else first}."
            )
    is_said = all(getattr(file, key).relative for key in by_element)
    if not (has_patterns or is_said) and all(map(_counts_from_code_0, by_element.values())):
        yield (
            f"{profile}: {' and '.join(offsets)}: all elements are alike at code 0, so each seems "
            "to be relative to its own, and the offsets between the channels are lost. Give the "
            "absolute readings, or calibrate. If the channels are matched, give relative = true "
            "there."
        )


def check_cells(files: PartFiles) -> Iterator[str]:
    """Each element's cells may each have been measured through its whole channel."""
    if files.part.table.cells and files.part.table.bits > 1 and not files.part.table.relative:
        first, second = (np.concatenate([row[n].gains for row in files.paths]) for n in (0, 2))
        if shared := _shared(first, second):
            yield (
                f"{files.part.where}: its first two cells both hold the same offset of each "
                f"channel, {shared} RMS, so it counts twice or more. Measure each cell alone, or "
                "give every code as measured."
            )


def _sampled(alive: BoolArray) -> list[int]:
    indices = np.flatnonzero(alive)
    return [int(n) for n in indices[:: 1 + len(indices) // _MOST_SAMPLED]]


def _counts_from_code_0(gains: ComplexArray) -> bool:
    """Rows that are the same throughout are only one part's table, repeated."""
    is_alike = np.isclose(gains, gains[0], rtol=1e-6, atol=0)
    return bool(is_alike[:, 0].all() and not is_alike.all())


def _of_patterns(elements: Elements, normals: FloatArray | None, picked: list[int]) -> ComplexArray:
    """Each element's field along its normal, without its path from the origin."""
    ahead = np.tile([1.0, 0, 0], (len(picked), 1)) if normals is None else normals[picked]
    fields = np.nan_to_num(elements.steering(ahead)[:, np.arange(len(picked)), picked])
    paths = np.exp(2j * np.pi * (elements.positions_wl[picked] * ahead).sum(axis=1))
    return np.asarray(fields[np.abs(fields).sum(axis=1).argmax()] / paths)


def _shared(first: ComplexArray, second: ComplexArray) -> str:
    """What two sets of offsets have in common, in words. One may hold only levels or phases."""
    if len(first) < 2 or not (first.all() and second.all()):
        return ""
    most = _ALIKE * _ODDS ** (1 / (len(first) - 1))
    one, other, apart = _spread(first), _spread(second), _spread(first / second)
    own = np.minimum(one, other)
    is_shared = (own > _LEAST) & (apart < most * own)
    sizes = f"{own[0]:.1f} dB", f"{own[1]:.0f}°"
    return " and ".join(size for size, shared in zip(sizes, is_shared, strict=True) if shared)


def _spread(offsets: ComplexArray) -> FloatArray:
    """The RMS around their mean, in dB and in degrees."""
    turns = offsets / np.abs(offsets)
    return np.array(
        [decibels(np.abs(offsets)).std(), np.angle(turns * turns.sum().conj(), deg=True).std()]
    )
