"""Array types shared across the library."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int8]
Flags = NDArray[np.bool_]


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
