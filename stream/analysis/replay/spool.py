"""A list on disk, so that a long history takes no more memory than a short one."""

import pickle
from collections.abc import Iterable, Iterator
from typing import IO, Generic, TypeVar

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """Keeps items in a private temporary file. Append them all before reading any."""

    def __init__(self, file: IO[bytes], items: Iterable[Item] = ()) -> None:
        self._file, self.count = file, 0
        for item in items:
            self.append(item)

    def append(self, item: Item) -> None:
        pickle.dump(item, self._file)
        self.count += 1

    def __iter__(self) -> Iterator[Item]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.count))
