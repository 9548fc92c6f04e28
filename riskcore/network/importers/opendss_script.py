"""Giving the OpenDSS engine only those commands of a script that describe the circuit.

The engine's own guards stop shell commands and editors, but not reports that write files or
user models that load code. So each command is taken apart here and written anew.
"""

import math
import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.network.importers.draft import library
from riskcore.network.importers.files import find_path
from riskcore.network.importers.opendss_words import Word, lines_of, spelled_out, split
from riskcore.wording import quoted, suggestion

_MOST_NESTED = 30
_MOST_LINES = 20_000_000
_STATE_COMMANDS = {"open", "close", "enable", "disable"}
# These change the circuit, so ignoring them would import a different one.
_REFUSED = {
    *("allocateloads", "estimate", "distribute", "makeposseq", "reconductor", "reduce"),
    *("remove", "rephase", "setloadandgenkv"),
}
_OPTIONS = {
    *("allocationfactors", "basefrequency", "cfactors", "cktmodel", "defaultbasefrequency"),
    *("earthmodel", "loadmult", "voltagebases"),
}
_UNSAFE = {
    *("action", "debugtrace", "dynadata", "dynadll", "shaftdata", "shaftmodel", "userdata"),
    "usermodel",
}
_ACTION_SWITCHES = {"fuse", "recloser", "relay", "swtcontrol"}  # elsewhere an action saves files
_FILE_PROPERTIES = {"csvfile", "dblfile", "pqcsvfile", "sngfile"}


class Script:
    """Runs scripts into an engine of its own, and keeps what the engine would forget."""

    def __init__(self) -> None:
        self._library = library("opendssdirect", "opendss")
        self.engine_error: type[Exception] = self._library.DSSException
        self.engine = self._new_engine()
        executive = self.engine.Executive
        self._commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self._options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self._classes = {name.lower() for name in self.engine.Basic.Classes()}
        self._properties: dict[str, list[str]] = {}
        self._variables: dict[str, Word] = {}
        self._open_files: list[Path] = []
        self._folder, self._active, self._lines_read = Path(), "", 0
        self.skipped: Counter[str] = Counter()
        self.written: dict[str, dict[str, str]] = defaultdict(dict)  # by element and property
        self.places: dict[str, tuple[float, float]] = {}
        self.in_degrees: bool | None = None
        self.has_voltage_bases = False

    def _new_engine(self) -> Any:
        # Otherwise a new context moves the process to the folder where the library was loaded.
        self._library.Basic.AllowChangeDir(False)
        engine = self._library.NewContext()
        basic = engine.Basic
        for allow in (basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms, basic.AllowChangeDir):
            allow(False)
        return engine

    def run(self, path: Path) -> None:
        if path.resolve() in self._open_files or len(self._open_files) >= _MOST_NESTED:
            raise ValueError(f"{path.name} redirects to itself, or files nest too deep")
        self._open_files.append(path.resolve())
        self._folder = path.parent
        for number, line in lines_of(path):
            try:
                self._lines_read += 1
                if self._lines_read > _MOST_LINES:
                    raise ValueError(f"The scripts run to over {_MOST_LINES:,} lines")
                if words := [self._expanded(word) for word in split(line)]:
                    self._execute(words)
            except InputError:
                raise
            except (ValueError, OSError, self.engine_error) as error:
                message = " ".join(str(error).split())[:400]
                raise InputError(Problem(message, file=str(path), row=number)) from None
        self._open_files.pop()

    def _expanded(self, word: Word) -> Word:
        if not word.value.startswith("@"):
            return word
        name, dot, rest = word.value.partition(".")
        known = self._variables.get(name.lower())
        return Word(word.key, known.value + dot + rest, known.opener) if known else word

    def _execute(self, words: list[Word]) -> None:
        first, *rest = words
        if first.key:  # Line.a.length=2, or length=2 for the active element
            element, _, key = first.key.rpartition(".")
            self._edit("edit", element or self._active, [first._replace(key=key), *rest])
            return
        command = spelled_out(first.value.lower(), self._commands)
        if command is None:
            near = suggestion(first.value, self._commands)
            raise ValueError(f"{quoted(first.value)} is no OpenDSS command. {near}".strip())
        if command in ("new", "edit", "batchedit"):
            self._edit(command, _argument(command, rest), rest[1:])
        elif command in ("more", "m", "~"):
            self._edit("edit", self._active, rest)
        elif command == "select":
            self._active = self._full_name(_argument(command, rest))
        elif command in _STATE_COMMANDS:
            self._active = self._full_name(_argument(command, rest))
            if not self._active.endswith(".*") and self._active not in self.written:
                raise ValueError(f"There is no {quoted(self._active)} to {command}")
            arguments = [Word("", self._active), *rest[1:]]
            self.engine.Text.Command(" ".join([command, *(word.quoted for word in arguments)]))
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.run(self._file(_argument(command, rest), ".dss"))
            self._folder = folder if command == "redirect" else self._folder
        elif command in _REFUSED:
            raise ValueError(
                f"The command {command} changes the circuit and is not run. Run the script in "
                "OpenDSS, then Save Circuit, and import the Master.dss that it writes"
            )
        else:
            self._execute_other(command, rest)

    def _execute_other(self, command: str, words: list[Word]) -> None:
        if command in ("clear", "clearall"):
            self.engine.Text.Command("clear")
            self.written.clear()
            self.places.clear()
        elif command == "set":
            self._set(words)
        elif command == "solve":
            self._set(words)
            self.skipped[command] += 1
        elif command == "var":
            self._variables |= {word.key: word for word in words}
        elif command == "cd":
            self._folder = find_path(self._folder, _argument(command, words))
        elif command in ("buscoords", "latlongcoords"):
            self._read_places(self._file(_argument(command, words)), command == "latlongcoords")
        elif command == "setbusxy":
            keys = ("bus", "x", "y")
            given = {
                spelled_out(w.key, keys) or k: w.value for k, w in zip(keys, words, strict=False)
            }
            self.places[given.get("bus", "").lower()] = _place(given.get("x"), given.get("y"))
        elif command not in ("calcvoltagebases", "makebuslist"):  # these run once, at the end
            self.skipped[command] += 1

    def _set(self, words: list[Word]) -> None:
        for word in words:
            option = spelled_out(word.key, self._options)
            if option in _OPTIONS:
                self.engine.Text.Command(f"set {option}={word.quoted}")
                self.has_voltage_bases |= option == "voltagebases"
            elif option == "datapath":
                self._folder = find_path(self._folder, word.value)
            elif option in ("element", "object"):
                self._active = self._full_name(word.value)
            else:
                self.skipped[f"set {option or word.key or word.value}"] += 1

    def _full_name(self, element: str) -> str:
        element = element.lower()
        return element if "." in element else f"{self._active.partition('.')[0]}.{element}"

    def _edit(self, command: str, element: str, words: list[Word]) -> None:
        element = self._active = self._full_name(element)
        if element.startswith("circuit."):
            self._active = "vsource.source"
            element = element if command == "new" else self._active
        kind = self._active.partition(".")[0]
        if command == "edit" and element not in self.written:
            raise ValueError(f"There is no {quoted(element)} to edit. Name the master file")
        names, position = self._properties_of(kind), -1
        parts, written = [command, Word("", element).quoted], self.written[self._active]
        for word in words:
            if word.key and (name := spelled_out(word.key, names)):
                position = names.index(name)
            elif word.key or (position := position + 1) >= len(names):
                if not word.key and not word.value:
                    continue
                near = suggestion(word.key, names)
                raise ValueError(f"A {kind} has no {quoted(word.key or word.value)}. {near}")
            name = names[position]
            if name in _UNSAFE and not (name == "action" and kind in _ACTION_SWITCHES):
                self.skipped[f"{kind} {name}"] += 1
            elif word.value:
                if name == "like":
                    written |= self.written.get(f"{kind}.{word.value.lower()}", {})
                written[name] = word.value
                parts.append(f"{name}={self._with_path(name, word).quoted}")
        self.engine.Text.Command(" ".join(parts))

    def _properties_of(self, kind: str) -> list[str]:
        if kind not in self._properties:
            if kind not in self._classes:
                raise ValueError(f"OpenDSS has no class {quoted(kind)}")
            scratch = self._new_engine()
            scratch.Text.Command("new circuit.scratch")
            with suppress(self.engine_error):  # some classes refuse an element with no properties
                scratch.Text.Command(f"new {kind}.scratch")
            self._properties[kind] = [name.lower() for name in scratch.Element.AllPropertyNames()]
        return self._properties[kind]

    def _with_path(self, name: str, word: Word) -> Word:
        """A value that names a data file, with the file's full path."""
        if name in _FILE_PROPERTIES:
            return Word("", str(self._file(word.value).resolve()))
        if not re.match(r"\s*(sng|dbl)?file\s*=", word.value, re.IGNORECASE):
            return word
        file, *rest = split(word.value)
        inner = [Word(file.key, str(self._file(file.value).resolve())), *rest]
        return Word("", " ".join(f"{part.key}={part.quoted}" for part in inner), "[")

    def _file(self, written: str, suffix: str = "") -> Path:
        for name in (written, written + suffix):
            if (path := find_path(self._folder, name)).is_file():
                return path
        raise ValueError(f"There is no file {quoted(written)} in {self._folder}. Correct the path")

    def _read_places(self, path: Path, latitude_first: bool) -> None:
        self.in_degrees = latitude_first or None
        for number, line in lines_of(path):
            try:
                if values := [word.value for word in split(line)]:
                    bus, one, other = values[:3]
                    place = _place(other, one) if latitude_first else _place(one, other)
                    self.places[bus.lower()] = place
            except ValueError:
                self.skipped[f"row {number} of {path.name}"] += 1


def _argument(command: str, words: list[Word]) -> str:
    if not words:
        raise ValueError(f"The command {command} needs a name after it")
    return words[0].value


def _place(x: str | None, y: str | None) -> tuple[float, float]:
    place = float(x or "nan"), float(y or "nan")
    if not math.isfinite(sum(place)):
        raise ValueError("A coordinate is not a number")
    return place
