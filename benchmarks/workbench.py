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
LAST_RELEASE = "1230fb3"


class Target(NamedTuple):
    figure: Literal["margin", "loss", "yield"]
    value: float
    """The least margin in dB, the most loss in dB, or the least yield in per cent."""


def _targets(
    figure: Literal["margin", "loss", "yield"], values: dict[str, float]
) -> dict[str, Target]:
    return {name: Target(figure, value) for name, value in values.items()}


NEWER_THAN_LAST_RELEASE = ("near8", "lobes64", "focus1024")
# Those that general optimisers can take on.
SMALL_CASES = {"cylinder9": 1.5, "cylinder9-parts": 1.3, "line16": 3.0, "null32": 3.2}
SMALL_CASES |= {"sector10": 2.2, "arc31": 11.4, "arc31-flat": 17.0, "scan16": 5.6}
_MARGINS = {
    "top48": 5.8,
    "top64": 6.4,
    "julia-flat32": 0.5,
    "aimed8": 6.3,
    "cylinder9-band": 0.5,
    "scan16-band": 3.5,
    "tall64": 3.4,
    "panel256": 8.5,
    "panel1024": 9.2,
    "street128": 14.4,
    "flat144": 6.6,
    "flat256": 16.5,
    "phase32": 3.6,
    "haupt200": 0.7,
    "surface256": 2.3,
    "panel32-yield": 10,
    "near8": 9.8,
    "lobes64": 7.4,
}
_LOSSES = {
    "gain64": 0.1,
    "gain256": 3.6,
    "cvx-noise36": 20.2,
    "surface256-link": 3.2,
    "surface1024": 4.62,
    "focus1024": 3.55,
}
TARGETS = (
    _targets("margin", SMALL_CASES | _MARGINS)
    | _targets("loss", _LOSSES)
    | _targets("yield", {"cylinder9-yield": 65, "scan16-yield": 88})
)

# A child's peak memory starts at its parent's, so a small process stands in between.
_TIMER = """
import resource, subprocess, sys, time
started = time.perf_counter()
assert subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) in (0, 1)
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


def importing_from(tree: Path) -> dict[str, str]:
    """The environment in which a process takes beamctl from the sources in `tree`."""
    return {"PYTHONPATH": os.pathsep.join(map(str, (tree, tree / "drivers")))}


def timed_command(*words: object, tree: Path = ROOT) -> tuple[float, float]:
    """The seconds and peak megabytes of one beamctl command, from the sources in `tree`."""
    command = [sys.executable, "-c", _TIMER, sys.executable, "-m", "beamctl", *map(str, words)]
    paths = os.environ | importing_from(tree)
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
