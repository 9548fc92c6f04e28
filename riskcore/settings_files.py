"""Settings in layers: defaults, then TOML files, then GRIDRISK_* variables, then flags."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_core import ErrorDetails

from riskcore.errors import InputError, Problem
from riskcore.wording import suggestion

# A network's settings.toml may hold these; a model without such fields ignores them.
SERVICE_TABLES = (
    "events",
    "loading",
    "feeds",
    "server",
    "state",
    "kafka",
    "publish",
    "alerts",
    "metrics",
)
LARGEST_FILE_BYTES = 1 << 20
_PREFIX = "GRIDRISK_"

Model = TypeVar("Model", bound=BaseModel)
Key = tuple[str, ...]


def load_settings(
    cls: type[Model], files: Sequence[Path], environ: Mapping[str, str], flags: Mapping[str, Any]
) -> Model:
    """Merge the layers key by key; later ones win.

    `flags` may be nested, or keyed "server.port" or "server__port"; None means not given.
    Problems name the layer that a key came from, and never repeat a value: it may be a secret.
    A model whose settings name other files has `anchor_paths(table, folder)`.
    """
    problems: list[Problem] = []
    entries: list[tuple[Key, Any, str]] = []
    for path in files:
        try:
            table = _read_toml(path)
            if anchor_paths := getattr(cls, "anchor_paths", None):
                anchor_paths(table, path.parent)
            entries += [(key, value, str(path)) for key, value in _leaves(table)]
        except InputError as error:
            problems += error.problems
    for name, text in sorted(environ.items()):
        if name.startswith(_PREFIX) and not name.startswith(f"{_PREFIX}TEST_"):
            key = tuple(name.removeprefix(_PREFIX).lower().split("__"))
            entries += [(*leaf, name) for leaf in _leaves(_variable_value(text), key)]
    for name, given in flags.items():
        leaves = _leaves(given, tuple(name.replace("__", ".").split(".")))
        entries += [(key, value, "command line") for key, value in leaves if value is not None]

    merged: dict[str, Any] = {}
    origins: dict[Key, str] = {}
    for key, value, origin in entries:
        if key[0] in SERVICE_TABLES and key[0] not in cls.model_fields:
            continue
        if problem := _check_entry(cls, key, value, origin):
            problems.append(problem)
        else:
            _put(merged, key, value)
            origins.pop(key, None)
            origins[key] = origin
    try:
        settings = cls.model_validate(merged)
    except ValidationError as error:
        problems += [_explain(cls, details, origins) for details in error.errors()]
    if problems:
        raise InputError(dict.fromkeys(problems))
    return settings


def _read_toml(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE_BYTES + 1)
        if len(content) <= LARGEST_FILE_BYTES:
            return tomllib.loads(content.decode("utf-8-sig"))
        message, mend = "The file is over 1 MiB", "Check that it is a settings file"
    except OSError as error:
        message, mend = f"Cannot read it: {error.strerror}", "Check the path"
    except UnicodeDecodeError:
        message, mend = "This is not UTF-8 text", "Save it as UTF-8"
    except (ValueError, RecursionError) as error:
        message, mend = f"Not valid TOML: {error}", "Write key = value, with text in quotes"
    raise InputError(Problem(message, mend, str(path)))


def _variable_value(text: str) -> Any:
    """Lists and tables are JSON. The model converts everything else from text."""
    try:
        return json.loads(text) if text.lstrip().startswith(("[", "{")) else text
    except (ValueError, RecursionError):
        return text


def _leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, Mapping) and (value or not key) and len(key) < 10:
        for name, inner in value.items():
            yield from _leaves(inner, (*key, name))
    else:
        yield key, value


def _put(table: dict[str, Any], key: Key, value: Any) -> None:
    for name in key[:-1]:
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    if value != {} or key[-1] not in table:
        table[key[-1]] = value


def _types(annotation: Any) -> list[Any]:
    return [annotation, *(inner for part in get_args(annotation) for inner in _types(part))]


def _section(annotation: Any) -> type[BaseModel] | None:
    """The model of a field that is a table, or an optional table."""
    parts = get_args(annotation)
    for part in parts if type(None) in parts else (annotation,):
        if isinstance(part, type) and not get_args(part) and issubclass(part, BaseModel):
            return part
    return None


def _entry(annotation: Any) -> type[BaseModel] | None:
    """The model of each entry of a field that is a list of tables."""
    parts = get_args(annotation)
    return _section(parts[0]) if parts[1:] == (...,) else None


def _resolve(cls: type[BaseModel], key: Key) -> tuple[int, Any]:
    """How many parts of `key` name fields, and the type of the last of those."""
    annotation: Any = cls
    for depth, name in enumerate(key):
        section = _section(annotation)
        if section is None or name not in section.model_fields:
            return depth, annotation
        annotation = section.model_fields[name].annotation
    return len(key), annotation


def _all_keys(cls: type[BaseModel]) -> Iterator[Key]:
    for name, field in cls.model_fields.items():
        yield (name,)
        if section := _section(field.annotation):
            yield from ((name, *key) for key in _all_keys(section))


def _check_entry(cls: type[BaseModel], key: Key, value: Any, origin: str) -> Problem | None:
    depth, annotation = _resolve(cls, key)
    section = _section(annotation)
    if section and depth < len(key):
        mend = _nearest_key(cls, key, depth, as_variable=origin.startswith(_PREFIX))
        mend += f"The keys here are {', '.join(section.model_fields)}"
        return Problem("Unknown setting", mend, origin, field=".".join(key[: depth + 1]))
    if section and value != {}:
        mend = f"Set its keys: {', '.join(section.model_fields)}"
        return Problem("This is a table, not a value", mend, origin, field=".".join(key))
    # pydantic would take true for 1.
    if isinstance(value, bool) and {int, float} & {*_types(annotation)}:
        return Problem("Not a number", "Write a number", origin, field=".".join(key))
    return None


def _nearest_key(cls: type[BaseModel], key: Key, depth: int, as_variable: bool) -> str:
    def spell(parts: Key) -> str:
        return _PREFIX + "__".join(parts).upper() if as_variable else ".".join(parts)

    keys = list(_all_keys(cls))
    written = "_".join(key)
    misplaced = [known for known in keys if known[-1] == key[depth] or "_".join(known) == written]
    if misplaced:
        return f"Did you mean {spell(misplaced[0])!r}? "
    return suggestion(key[depth], [known[-1] for known in keys if known[:-1] == key[:depth]])


def _explain(cls: type[BaseModel], details: ErrorDetails, origins: Mapping[Key, str]) -> Problem:
    key = tuple(map(str, details["loc"]))
    related = [
        origin for given, origin in origins.items() if given[: len(key)] == key[: len(given)]
    ]
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    if details["type"] == "value_error" and SecretStr in _types(_resolve(cls, key)[1]):
        message = "The secret value is not valid"
    mend, field = "", ".".join(key)
    if entry := _entry(_resolve(cls, key)[1]):
        if len(key) == 1 and details["type"] == "tuple_type":
            message, mend = "This is a list of tables", f"Begin each with [[{field}]]"
        elif len(key) > 1:  # people count entries from 1
            field = ", ".join((f"[[{key[0]}]] number {int(key[1]) + 1}", *key[2:3]))
        if details["type"] == "extra_forbidden":
            message, mend = "Unknown setting", suggestion(key[2], entry.model_fields)
            mend += f"The keys here are {', '.join(entry.model_fields)}"
        elif len(key) > 2 and details["type"] == "tuple_type":
            message, mend = "It should be a list", "Write it in square brackets"
    return Problem(message, mend, " and ".join(dict.fromkeys(related)), field=field)
