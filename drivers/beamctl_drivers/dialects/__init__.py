"""Dialects: a board's commands as data. The shipped ones are the TOML files in this folder."""

from pathlib import Path

SHIPPED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
