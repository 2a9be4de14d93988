"""What the commands share: their common options, and how they print."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
ProfileName = Annotated[
    str, typer.Argument(metavar="PROFILE", help="A path, or the name of a shipped profile.")
]
CodebookPath = Annotated[Path, typer.Argument(metavar="CODEBOOK")]
StationPath = Annotated[Path, typer.Argument(metavar="STATION")]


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
def progress_bar(what: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=1)
        yield lambda share: bar.update(task, completed=share)


def finish(succeeded: bool) -> None:
    """Exit status 1 says that the command ran but did not succeed."""
    if not succeeded:
        raise typer.Exit(1)
