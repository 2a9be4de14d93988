"""The cases, and making, timing and printing things."""

import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

import beamctl
from beamctl.design.jobs import usable_cores
from beamctl.design.plan import job_for, settings_for
from beamctl.synthesis.task import Task

ROOT = Path(__file__).parent.parent
# The least margin that each case has to reach, in dB.
TARGETS = {
    "cylinder9": 1.5,
    "cylinder9-parts": 1.3,
    "line16": 3.1,
    "null32": 1.5,
    "sector10": 2.2,
    "arc31": 11.0,
    "arc31-flat": 15.5,
    "scan16": 5.3,
    "panel256": 5.0,
}


# A child's peak memory starts at its parent's, so a small process stands in between.
_TIMER = """
import resource, subprocess, sys, time
started = time.perf_counter()
assert subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL) in (0, 1)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def case_path(name: str) -> Path:
    return (
        ROOT / ("profiles" if name.startswith("cylinder") else "benchmarks/cases") / f"{name}.toml"
    )


def case(name: str) -> dict[str, Any]:
    return tomllib.loads(case_path(name).read_text())


def line(columns: int, **beam: Any) -> dict[str, Any]:
    """A half-wave line with one pencil beam, whose mask scales with the aperture."""
    profile = case("scan16")
    profile["array"]["geometry"]["columns"] = columns
    mask = {"kind": "pencil", "sidelobes_from_deg": 192 / columns, "sidelobe_db": -22}
    return profile | {"synthesis": {}, "beams": {"pencil": mask | {"max_loss_db": 6} | beam}}


def task_of(profile: beamctl.Profile) -> Task:
    return job_for(profile, profile.masks, settings_for(profile)).task(profile.array)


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


def timed_command(*words: object) -> tuple[float, float]:
    """The seconds and peak megabytes of one beamctl command."""
    command = [sys.executable, "-c", _TIMER, sys.executable, "-m", "beamctl", *map(str, words)]
    seconds, kilobytes = subprocess.check_output(command).split()
    return float(seconds), int(kilobytes) / 1024


def side_by_side(work: Callable[..., Any], arguments: Iterable[Sequence[Any]]) -> list[Any]:
    with ProcessPoolExecutor(usable_cores()) as pool:
        return list(pool.map(work, *zip(*arguments, strict=True)))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
