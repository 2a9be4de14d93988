"""Writing a table of codes in a form that a Jinja template describes."""

import traceback
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError
from jinja2.sandbox import ImmutableSandboxedEnvironment

from beamctl.errors import InputError
from beamctl.report.spreadsheet import as_text
from beamctl.storage.text import MIB, read_text

FORMS = Path(__file__).parent / "forms"
# Over the largest table that a profile can have, in any sensible form.
_MOST_CHARACTERS = 512 * MIB


def rendered(template: Path, table: dict[str, Any]) -> str:
    """The template gets the table and nothing else: no files, no imports and no Python objects."""
    sandbox = ImmutableSandboxedEnvironment(
        undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    sandbox.filters |= {"c_string": _c_string, "cell": _cell}
    sandbox.policies["json.dumps_kwargs"] = {}
    text, pieces, size = read_text(template, MIB), [], 0
    try:
        for piece in sandbox.from_string(text).generate(table, table=table):
            pieces.append(piece)
            if (size := size + len(piece)) > _MOST_CHARACTERS:
                raise OverflowError("it writes over 512 MiB")
    except TemplateSyntaxError as error:
        raise InputError(f"{template}: line {error.lineno}: {error.message}") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == "<template>"]
        place = f"line {lines[-1]}: " if lines else ""
        cause = "it cannot read other files" if "no loader" in str(error) else error
        raise InputError(f"{template}: {place}{cause}.") from None
    return "".join(pieces)


def _c_string(text: object) -> str:
    """In octal, but for the characters that can start no escape, trigraph or comment."""
    plain = b" _-+.,:@=()[]"
    parts = (
        chr(byte) if bytes([byte]).isalnum() or byte in plain else f"\\{byte:03o}"
        for byte in str(text).encode()
    )
    return f'"{"".join(parts)}"'


def _cell(text: object) -> str:
    return '"' + as_text(str(text)).replace('"', '""') + '"'
