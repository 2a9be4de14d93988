"""Whether the path that was read from a part's files is the part, and not leakage or a match."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from beamctl.array.model import decibels
from beamctl.array.types import ComplexArray
from beamctl.formats.touchstone import REFLECTS_DB, Ports
from beamctl.profile.measured_parts import PartFiles, Paths

# A path that lies this far under another is leakage. Under a reflection that was not ruled out by
# naming ports, it takes less: a cell's other polarisation may be only 10 dB down.
_LEAKAGE_DB, _CROSS_POLAR_DB = 15, 6
# Rounding takes a lossless reflection no further over 0 dB.
_LOSSLESS_DB = 0.01


def check_paths(files: PartFiles) -> Iterator[str]:
    is_named = files.part.table.ports is not None
    for paths in files.paths:
        yield from (f"{files.part.where}: {doubt}" for doubt in _doubts(paths, is_named=is_named))


def _doubts(paths: list[Paths], *, is_named: bool) -> Iterator[str]:
    (source, output), own = paths[0].ports, np.concatenate([each.gains for each in paths])
    if differing := [each.ports for each in paths if each.ports != (source, output)]:
        yield (
            f"some of its files hold S{output}{source}, and others S{differing[0][1]}"
            f"{differing[0][0]}. Save the same path for every code."
        )
        return
    found: dict[Ports, list[ComplexArray]] = defaultdict(list)
    for each in paths:
        for ports, gains in each.others.items():
            found[ports].append(gains)
    others = {ports: np.concatenate(gains) for ports, gains in found.items()}
    reflected = own if source == output else others.get((source, source), np.zeros(1, complex))
    own_db, reflected_db = decibels(np.abs(own)).max(), decibels(np.abs(reflected))
    through_db = {(a, b): decibels(np.abs(s)).max() for (a, b), s in others.items() if a != b}
    is_match = source == output and own_db < REFLECTS_DB
    best = max(through_db, key=lambda ports: through_db[ports], default=None)
    # A reflection that is the same in every state is no cell's: scripts write 0 dB for "unknown".
    is_a_cell = np.median(reflected_db) > REFLECTS_DB and (reflected != reflected[0]).any()
    if reflected_db.min() > _LOSSLESS_DB:
        yield (
            f"port {source} reflects more than reaches it, in every state. Check the sign of its "
            "levels, and whether they are in dB or linear as the files say."
        )
    elif best and through_db[best] - own_db > (0 if is_match else _LEAKAGE_DB):
        yield (
            f"its path is {through_db[best] - own_db:.0f} dB weaker than that from port {best[0]} "
            f"to {best[1]}, and may be leakage. Check ports = [input, output]."
        )
    elif is_a_cell and reflected_db.max() - own_db > (_LEAKAGE_DB if is_named else _CROSS_POLAR_DB):
        yield (
            f"its path is {reflected_db.max() - own_db:.0f} dB weaker than the reflection at port "
            f"{source}, and may be leakage. If it is a surface's cell, give ports = "
            f"[{source}, {source}]."
        )
    elif is_match and not is_named:
        yield (
            f"its files hold only a reflection of {own_db:.0f} dB at most, which may be the match "
            "of a part that transmits. Save S21, or if the part reflects, say so with ports = "
            f"[{source}, {source}]."
        )
