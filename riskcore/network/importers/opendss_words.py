"""The words of an OpenDSS script."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from riskcore.network.importers.files import read_text

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(f"{re.escape(a)}[^{re.escape(b)}]*{re.escape(b)}?" for a, b in _CLOSERS.items())
_BARE = r"(?:(?!//)[^\s,=!])+"
_WORD = re.compile(rf"\s*(?:(?!{_QUOTED})({_BARE})\s*=\s*)?({_QUOTED}|{_BARE}|)\s*(,?)")


class Word(NamedTuple):
    """One value in a command, with its name if it is written as name=value."""

    key: str  # in lower case; empty where the value stands by its position
    value: str  # without its quotes
    opener: str = ""

    @property
    def quoted(self) -> str:
        """The value, written so that OpenDSS reads it as one word and nothing more."""
        for opener in (self.opener, *_CLOSERS):
            if not opener and re.fullmatch(r"[\w.%+-]+", self.value):
                return self.value
            if opener and _CLOSERS[opener] not in self.value:
                return f"{opener}{self.value}{_CLOSERS[opener]}"
        raise ValueError("A value holds every kind of quote")


def split(line: str) -> list[Word]:
    """The words up to any comment."""
    words, at = [], 0
    while (found := _WORD.match(line, at)) and any(found.groups()):
        key, value, at = (found[1] or "").lower(), found[2], found.end()
        opener = value[:1] if value[:1] in _CLOSERS else ""
        value = value[1:].removesuffix(_CLOSERS[opener]) if opener else value
        words.append(Word(key, value, opener))
    if line[at:].lstrip().startswith("="):
        raise ValueError("An = has no name before it")
    return words


def lines_of(path: Path) -> Iterator[tuple[int, str]]:
    """The lines outside block comments, with their numbers."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n?|\n", read_text(path)), 1):
        line = line.replace("\0", "").replace("\x1a", "").strip()
        in_comment |= line.startswith("/*")
        if line and not in_comment:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line
        in_comment &= "*/" not in line


def spelled_out(word: str, names: Sequence[str]) -> str | None:
    """OpenDSS takes a shortened name for the first one that starts so."""
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
