"""Array types shared across the library."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int8]
Flags = NDArray[np.bool_]

# Short ASCII texts sort several times faster as 64-bit numbers.
_WIDEST_AS_NUMBERS = 40


@dataclass(frozen=True, eq=False)
class Labels:
    """A text column with few distinct values: row i reads `names[codes[i]]`."""

    names: list[str]
    codes: Ints

    @classmethod
    def of(cls, values: Iterable[str]) -> "Labels":
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(value, len(seen)) for value in values], dtype=np.int64)
        return cls(list(seen), codes)

    @classmethod
    def constant(cls, name: str, count: int) -> "Labels":
        return cls([name], np.zeros(count, dtype=np.int64))

    def __getitem__(self, row: int) -> str:
        return self.names[int(self.codes[row])]

    @cached_property
    def code_of(self) -> dict[str, int]:
        return {name: code for code, name in enumerate(self.names)}


def filled(given: Floats, default: Floats | float) -> Floats:
    """The default in place of each NaN."""
    return np.where(np.isnan(given), default, given)


def look_up(names: Sequence[str], index: Mapping[str, int]) -> Ints:
    """The number that `index` gives each name; -1 for a name that it lacks."""
    return np.fromiter(map(index.get, names, repeat(-1)), np.int64, len(names))


def text_order(texts: list[str]) -> Ints:
    """The positions that would sort distinct texts, by code point."""
    width = -(-max(map(len, texts), default=1) // 8) * 8
    if 0 < width <= _WIDEST_AS_NUMBERS:
        with suppress(UnicodeEncodeError):
            words = np.array(texts, dtype=f"S{width}").view(">u8").reshape(-1, width // 8).T
            keys = [word.astype(np.uint64) for word in words[::-1] if (word != word[:1]).any()]
            if keys:
                return np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys)
    return np.array(sorted(range(len(texts)), key=texts.__getitem__), dtype=np.int64)
