"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riskcore.errors import InputError, Problem, file_errors


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a new empty file, which replaces `path` if the block raises no error."""
    partial = path.parent / f".{path.name}.{os.getpid()}"
    try:
        with file_errors(path, "write", "Check the path"):
            if path.exists() and not path.is_file():
                raise InputError(Problem("This is not a file", "Name a file to write", str(path)))
            partial.touch()
            yield partial
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()
