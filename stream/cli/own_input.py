"""No command overwrites its own input.

Files named on the command line are checked at once. A network's tables, and files that other
files include, are checked as they are opened, so no reader has to know of the outputs.
"""

import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from typing import Any

import typer

from riskcore.errors import InputError, Problem

# The parameters, of any command, that name something to write.
_OUTPUTS = ("out", "report", "openmetrics", "save_inputs")

# Which file it is, and its last change: a deleted file's number may be given to a new file.
_Identity = tuple[int, int, int]
_protected: ContextVar[Mapping[_Identity, InputError] | None] = ContextVar("outputs", default=None)


class _OpenedOutput(BaseException):
    """Not an Exception, so that no reader takes it for a fault in the file."""


def protect_inputs(app: typer.Typer) -> None:
    """Guards every command of the app and of its groups."""
    for command in app.registered_commands:
        command.callback = command.callback and _guarded(command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            protect_inputs(group.typer_instance)


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    existing = _existing(outputs)
    for path in inputs:
        if output := existing.get(_identity(0 if path == Path("-") else path) or (0, 0, 0)):
            raise _refusal(output)


def _guarded(command: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(command)
    def run(**given: Any) -> Any:
        outputs = _outputs(command.__name__, given)
        others = (value for name, value in given.items() if name not in _OUTPUTS)
        values = (v for each in others for v in (each if isinstance(each, list) else [each]))
        refuse_overwriting(outputs, (value for value in values if isinstance(value, Path)))
        refusals = dict(_networks_joined(outputs))
        refusals |= {identity: _refusal(path) for identity, path in _existing(outputs).items()}
        if refusals:
            _watch_opens()
        before = _protected.set(refusals)
        try:
            return command(**given)
        except _OpenedOutput as opened:
            raise opened.args[0] from None
        finally:
            _protected.reset(before)

    return run


def _outputs(command: str, given: Mapping[str, Any]) -> list[Path]:
    paths = [Path(given[name]) for name in _OUTPUTS if given.get(name)]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError(Problem("Two options name the same output file", "Give each its own"))
    if command.startswith("import"):
        from riskcore.network.schema import network_columns

        return [folder / f"{table}.csv" for folder in paths for table in network_columns("UTC")]
    if command == "calibrate":
        from stream.cli.learning import is_earlier_fit

        return [path for path in paths if not is_earlier_fit(path)]
    return paths


def _networks_joined(outputs: Iterable[Path]) -> Iterator[tuple[_Identity, InputError]]:
    """The devices table of each network that would take an output for one of its tables."""
    for output in outputs:
        from riskcore.network.schema import network_columns
        from riskcore.tables import find_table
        from riskcore.tables.vocabulary import names_table
        from riskcore.tables.workbook import SUFFIXES

        for path in (output, Path(os.path.realpath(output))):
            stem, dot, suffix = path.name.lower().removesuffix(".gz").rpartition(".")
            if dot + suffix not in (".csv", ".tsv", *SUFFIXES) or path.exists():
                continue
            if any(names_table(stem, table) for table in network_columns("UTC")):
                message = "The network that the command reads would take this file for a table"
                problem = Problem(message, "Give the output another name or folder", str(output))
                with suppress(InputError):  # the network's reader reports a faulty folder
                    devices = find_table(path.parent, "devices")
                    if identity := devices and _identity(devices):
                        yield identity, InputError(problem)


@cache
def _watch_opens() -> None:
    def check(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (outputs := _protected.get()):
            identity = _identity(arguments[0])
            if identity and identity in outputs:
                raise _OpenedOutput(outputs[identity])

    sys.addaudithook(check)


def _existing(paths: Iterable[Path]) -> dict[_Identity, Path]:
    return {identity: path for path in paths if (identity := _identity(path))}


def _identity(file: Path | int) -> _Identity | None:
    try:
        found = os.stat(file)  # noqa: PTH116 - it may be a descriptor
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino, found.st_mtime_ns) if stat.S_ISREG(found.st_mode) else None


def _refusal(output: Path) -> InputError:
    message = "The command reads this file, and its output would overwrite it"
    return InputError(Problem(message, "Write the output somewhere else", str(output)))
