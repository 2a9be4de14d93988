"""What the commands share: their common options, and how they print."""

import json
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from beamctl.system import on_signals

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
ProfileName = Annotated[
    str, typer.Argument(metavar="PROFILE", help="A path, or the name of a shipped profile.")
]
CodebookPath = Annotated[Path, typer.Argument(metavar="CODEBOOK")]
# Work that ends sooner needs no word of progress in a log.
_LONG_S = 10.0


def say(text: str = "") -> None:
    print(text, flush=True)


def complain(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def say_json(data: object) -> None:
    say(json.dumps(data, indent=2))


def say_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Columns that are empty throughout are left out. Cells are never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = [n for n in range(len(headings)) if any(row[n] for row in rows)]
    table = Table(
        *(headings[n] for n in shown),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in rows:
        table.add_row(*(Text(_printable(row[n])) for n in shown))
    # Wide enough that no figure is ever cut short.
    Console(width=400).print(table)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


@contextmanager
def progress_bar(
    what: str, *, logged: bool = False, prompts: bool = False
) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. Only a terminal shows the bar. Elsewhere,
    each tenth gets a line once the work has proved long, or from the start if it is `logged`. So
    does work that `prompts`, since a live bar garbles what is typed."""
    if prompts or not sys.stderr.isatty():
        tenths, began = list(range(10, 101, 10)), time.monotonic()

        def log(share: float) -> None:
            while tenths and 100 * share >= tenths[0]:
                percent, taken_s = tenths.pop(0), time.monotonic() - began
                left_s = taken_s * max(1 - share, 0) / share
                left = f"{left_s / 60:.0f} min" if left_s >= 90 else f"{left_s:.0f} s"
                if logged or prompts or taken_s > _LONG_S:
                    complain(f"{what}: {percent}%" + f", about {left} left" * bool(tenths))

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM and a closed terminal unwind as Ctrl-C does, so that all is put away."""
    before = on_signals(signal.default_int_handler, "SIGTERM", "SIGHUP", "SIGBREAK")
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def wait_for_ctrl_c() -> NoReturn:
    """On Windows it interrupts a sleep, but no wait for an event."""
    while True:
        time.sleep(60)


def finish(succeeded: bool) -> None:
    """Exit status 1 says that the command ran but did not succeed."""
    if not succeeded:
        raise typer.Exit(1)
