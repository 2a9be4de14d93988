"""Checking a TOML or JSON file against a model, with errors that name the place and the cause."""

import json
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from beamctl.errors import InputError, quoted
from beamctl.storage.text import MIB, read_text
from beamctl.storage.units import unknown_key

FORMAT = 1
Model = TypeVar("Model", bound=BaseModel)
_HEADING, _KEY = re.compile(r"\s*\[\[?\s*([A-Za-z_][\w-]*)"), re.compile(r"\s*([A-Za-z_][\w-]*)")
# The kinds of file that users name, each by keys that no other has together.
_KINDS = {
    "station": {"boards"},
    "codebook": {"beams", "fingerprint"},
    "calibration": {"elements", "residual_db"},
    "profile": {"array"},
}
_TYPED = "profile", "station"
Positive = Annotated[float, Field(gt=0)]


def composed(name: str) -> str:
    """The one spelling of a name. macOS writes ü as u and two dots, and others as one letter."""
    return unicodedata.normalize("NFC", name)


Composed = Annotated[str, AfterValidator(composed)]


class Table(BaseModel):
    """Strict about types and unknown keys, and blind to the letter case of keys and choices."""

    model_config = ConfigDict(
        strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _fold_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        folded = {}
        for key, value in given.items():
            name = str(key).strip().lower()
            if name not in fields:
                raise ValueError(unknown_key(key, value, cls._applicable(given, fields)))
            if name in folded:
                raise ValueError(f"{name} is given twice, in different letter case")
            is_choice = isinstance(value, str) and _is_choice(fields[name].annotation)
            folded[name] = value.strip(" ").lower() if is_choice else value
        return folded

    @classmethod
    def keys_of(cls, kind: str) -> Iterable[str] | None:
        """Those that apply to a table of that `kind` or `driver`. None stands for all."""
        return None

    @classmethod
    def _applicable(cls, given: dict[Any, Any], fields: Iterable[str]) -> list[str]:
        lowered = {str(key).strip().lower(): value for key, value in given.items()}
        kind = str(lowered.get("kind", lowered.get("driver", ""))).strip().lower()
        applicable = set(cls.keys_of(kind) or fields)
        return [name for name in fields if name in applicable]

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def check_keys(self, what: str, optional: Iterable[str], needed: Iterable[str] = ()) -> None:
        """For a table whose keys depend on its kind."""
        for name in needed:
            if getattr(self, name) is None:
                raise ValueError(f"{what} needs {name}")
        for name in sorted(self.model_fields_set - {*optional, *needed}):
            raise ValueError(f"{name} does not apply to {what}")


class Record(BaseModel):
    """Part of a file that beamctl wrote itself. Keys added by a later release are passed over."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


def beside(owner: Path, name: str) -> Path:
    """A path inside a file is relative to that file. Windows separators are understood."""
    return owner.parent / name.replace("\\", "/")


def span(limit: float) -> Any:
    """Annotations for a pair [from, to] within ±limit."""

    def check(pair: list[float]) -> list[float]:
        if len(pair) != 2:
            raise ValueError(f"needs two numbers, [from, to], and has {len(pair)}")
        if not -limit <= pair[0] <= pair[1] <= limit:
            raise ValueError(f"must rise and lie within ±{limit:g}, and is {quoted(pair)}")
        return pair

    return AfterValidator(check)


def load_toml(path: Path, model: type[Model]) -> Model:
    return checked(path, read_toml(path), model)


def load_part_of_toml(path: Path, model: type[Model], keys: Iterable[str] = ()) -> Model:
    """Reads only those top-level keys and tables, by default the model's. A fault in any other is
    no error, not even one of syntax."""
    text, wanted = read_text(path, MIB), set(keys or model.model_fields)
    try:
        data = _parsed_toml(path, text)
    except InputError:
        data = _parsed_toml(path, _only(text, wanted))
    return checked(path, {k: v for k, v in data.items() if k.strip().lower() in wanted}, model)


def _only(text: str, wanted: set[str]) -> str:
    """The lines of all else are left blank, so that an error still names the right line."""
    lines, owner, is_at_top = [], "", True
    for line in text.split("\n"):
        if heading := _HEADING.match(line):
            owner, is_at_top = heading[1], False
        elif is_at_top and (key := _KEY.match(line)):
            owner = key[1]
        lines.append(line if owner.lower() in wanted else "")
    return "\n".join(lines)


def read_toml(path: Path) -> dict[str, Any]:
    return _parsed_toml(path, read_text(path, MIB))


def _parsed_toml(path: Path, text: str) -> dict[str, Any]:
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if text.lstrip().startswith("{"):
            raise InputError(
                f"{path}: is JSON, as a codebook or a calibration is. A TOML file is needed here."
            ) from None
        raise InputError(f"{path}: {_syntax(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply or holds an endless number.") from None
    _refuse_legacy(path, json.dumps(data, default=str, ensure_ascii=False))
    return data


def _refuse_legacy(path: Path, text: str) -> None:
    if "\ufffd" in text:
        raise InputError(
            f"{path}: a name or value is in a legacy code page. Save the file as UTF-8."
        )


def load_json(path: Path, model: type[Model], limit: int = 512 * MIB) -> Model:
    text = read_text(path, limit)
    _refuse_legacy(path, text)
    return checked(path, parse_json(path, text), model)


def parse_json(path: Path, text: str) -> Any:
    def each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {quoted(twice)} is given twice.")
        return table

    try:
        return json.loads(text, object_pairs_hook=each_once)
    except json.JSONDecodeError as error:
        if path.suffix.lower() == ".toml":
            raise InputError(
                f"{path}: is TOML, as a profile or a station is. A JSON file is needed here."
            ) from None
        raise InputError(f"{path}: line {error.lineno}: not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply or holds an endless number.") from None


def checked(path: Path, data: Any, model: type[Model]) -> Model:
    if not isinstance(data, dict):
        raise InputError(f"{path}: must hold a table of keys and values.")
    version = next((value for key, value in data.items() if key.lower() == "format"), None)
    if version is None:
        raise InputError(f"{path}: format is missing. Put `format = {FORMAT}` at the top.")
    if version != FORMAT or isinstance(version, bool):
        newer = ". A newer beamctl may read it" if type(version) is int and version > FORMAT else ""
        raise InputError(
            f"{path}: format is {quoted(version)}, and this release reads {FORMAT}{newer}."
        )
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{path}: {_mistaken(data, model) or describe(error)}") from None


def _mistaken(data: dict[str, Any], model: type[BaseModel]) -> str:
    """What to say of a file that is of another kind than was asked for."""
    found, wanted = (
        next((kind for kind, keys in _KINDS.items() if keys <= own), None)
        for own in (set(map(str.lower, data)), set(model.model_fields))
    )
    if not (found and wanted) or found == wanted:
        return ""
    hint = " A station names its profile in the key `profile`." * ({found, wanted} == {*_TYPED})
    return f"is a {found}, and a {wanted} is needed here.{hint}"


def describe(error: ValidationError) -> str:
    """The first problem, as `place: cause`. Lists are counted from 1."""
    problems = error.errors()
    # An unknown key is usually why another one is missing.
    first = next((p for p in problems if "unknown key" in p["msg"]), problems[0])
    place = "".join(f"[{at + 1}]" if isinstance(at, int) else f".{at}" for at in first["loc"])
    place = place.removesuffix(".[key]").lstrip(".")
    if first["type"] == "missing":
        return f"{place} is missing."
    if first["type"] == "value_error":
        cause = first["msg"].removeprefix("Value error, ")
    elif first["type"] in ("model_type", "dict_type"):
        cause = f"should be a table, and is {quoted(first['input'])}"
    else:
        cause = re.sub(r"^(Input|String|List|Dictionary) | after validation.*", "", first["msg"])
        cause = (
            f"{cause.replace('a valid ', 'a ').replace('a integer', 'a whole number')}, and is"
            f" {quoted(first['input'])}"
        )
    return f"{place}{': ' if place else ''}{cause}{'' if cause[-1] in '.?' else '.'}"


def _is_choice(annotation: Any) -> bool:
    return get_origin(annotation) is Literal or any(map(_is_choice, get_args(annotation)))


def _syntax(message: str, text: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
    if not found:
        return f"not valid TOML: {message}."
    line = text.split("\n")[int(found[2]) - 1]
    hints = {
        r"=\s*[-+]?\d+,\d": " Write decimals with a point.",
        r"[“”‘’]": " Use straight quotes.",  # noqa: RUF001
        r"[−–]\d": " Use a plain hyphen as the minus sign.",
        r'"[^"]*\\': " Write a path with / or in 'single quotes'.",
        r"=\s*(True|False|TRUE|FALSE)": " Write true and false in lower case.",
    }
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f"line {found[2]}: not valid TOML: {found[1]}.{hint}"
