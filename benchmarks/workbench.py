"""The cases, and making, timing and printing things."""

import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import tomli_w

import beamctl
from beamctl.array.model import ArrayModel
from beamctl.design.jobs import usable_cores
from beamctl.design.plan import job_for, settings_for
from beamctl.synthesis.task import Task

ROOT = Path(__file__).parent.parent


class Target(NamedTuple):
    figure: Literal["margin", "loss", "yield"]
    value: float
    """The least margin in dB, the most loss in dB, or the least yield in per cent."""


# The cases of the first release, with its margins less 0.1 dB.
FIRST_CASES = {
    "cylinder9": Target("margin", 1.52),
    "cylinder9-parts": Target("margin", 1.34),
    "line16": Target("margin", 3.08),
    "null32": Target("margin", 3.4),
    "sector10": Target("margin", 2.23),
    "arc31": Target("margin", 11.6),
    "arc31-flat": Target("margin", 17.29),
    "scan16": Target("margin", 5.85),
    "panel256": Target("margin", 6.99),
}
# The others are a little under what L-BFGS and annealing reach in a minute.
TARGETS = FIRST_CASES | {
    "flat144": Target("margin", 6.2),
    "flat256": Target("margin", 12.0),
    "gain64": Target("loss", 0.1),
    "gain256": Target("loss", 3.7),
    "cylinder9-yield": Target("yield", 66),
    "scan16-yield": Target("yield", 88),
    "cylinder9-band": Target("margin", 0.65),
    "scan16-band": Target("margin", 3.2),
    "aimed8": Target("margin", 6.5),
    "tall64": Target("margin", 3.6),
    "street128": Target("margin", 10.3),
    "phase32": Target("margin", 3.7),
    "surface256": Target("margin", 2.4),
    "surface256-link": Target("loss", 3.2),
}

# A child's peak memory starts at its parent's, so a small process stands in between.
_TIMER = """
import resource, subprocess, sys, time
started = time.perf_counter()
assert subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL) in (0, 1)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def case_path(name: str) -> Path:
    shipped = ROOT / "profiles" / f"{name}.toml"
    return shipped if shipped.exists() else ROOT / "benchmarks/cases" / shipped.name


def case(name: str) -> dict[str, Any]:
    return tomllib.loads(case_path(name).read_text())


def line(columns: int, **beam: Any) -> dict[str, Any]:
    """A half-wave line with one pencil beam, whose mask scales with the aperture."""
    profile = case("scan16")
    profile["array"]["geometry"]["columns"] = columns
    mask = {"kind": "pencil", "sidelobes_from_deg": 192 / columns, "sidelobe_db": -22}
    return profile | {"synthesis": {}, "beams": {"pencil": mask | {"max_loss_db": 6} | beam}}


def loaded(data: dict[str, Any]) -> beamctl.Profile:
    with scratch() as folder:
        return beamctl.load_profile(written(folder / "profile.toml", data))


def task_of(profile: beamctl.Profile) -> Task:
    return job_for(profile, profile.masks, settings_for(profile)).task(profile.array)


def nearest_codes(array: ArrayModel, weights: np.ndarray) -> tuple[list[int], list[int]]:
    weights = (weights / np.abs(weights).max())[:, None]
    attenuators = np.abs(np.abs(array.parts.attenuator) - np.abs(weights)).argmin(axis=1)
    phases = (array.parts.phase_shifter * weights.conj()).real.argmax(axis=1)
    return attenuators.tolist(), phases.tolist()


def least_margin(codebook: beamctl.Codebook) -> float:
    return min(beam.margin_db for beam in codebook.beams.values())


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def written(path: Path, data: dict[str, Any]) -> Path:
    path.write_text(tomli_w.dumps(data))
    return path


@contextmanager
def station(boards: int, baud: int | None = None, **options: Any) -> Iterator[beamctl.Bench]:
    """The daemon on scan16, with the elements dealt out to boards of 8 channels, or one of 16."""
    tables = []
    for number in range(boards):
        elements = list(range(1 + number, 17, boards))
        channels = elements + [0] * (8 - len(elements))
        wiring = {"attenuators": channels, "phase_shifters": channels, "simulated": True}
        tables.append({"name": f"board{number}"} | wiring | options)
    data = {"format": 1, "id": "bench", "profile": str(case_path("scan16")), "boards": tables}
    with scratch() as folder, beamctl.Bench(written(folder / "s.toml", data), baud=baud) as bench:
        yield bench


def released(commit: str, folder: Path) -> Path:
    """The sources of a release, from the git history."""
    archive, tree = folder / f"{commit}.tar", folder / commit
    subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
    with tarfile.open(archive) as sources:
        sources.extractall(tree, filter="data")
    return tree


def timed_command(*words: object, tree: Path = ROOT) -> tuple[float, float]:
    """The seconds and peak megabytes of one beamctl command, from the sources in `tree`."""
    command = [sys.executable, "-c", _TIMER, sys.executable, "-m", "beamctl", *map(str, words)]
    paths = os.environ | {"PYTHONPATH": str(tree / "drivers")}
    seconds, kilobytes = subprocess.check_output(command, cwd=tree, env=paths).split()
    return float(seconds), int(kilobytes) / 1024


def side_by_side(work: Callable[..., Any], arguments: Iterable[Sequence[Any]]) -> list[Any]:
    with ProcessPoolExecutor(usable_cores()) as pool:
        return list(pool.map(work, *zip(*arguments, strict=True)))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
