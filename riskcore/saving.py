"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riskcore.errors import InputError, Problem


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a new empty file that takes the place of `path` if the block ends well."""
    partial = path.parent / f".{path.name}.{os.getpid()}"
    try:
        if path.exists() and not path.is_file():
            raise InputError(Problem("This is not a file", "Name a file to write", str(path)))
        partial.touch()
        yield partial
        partial.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        problem = Problem(f"Cannot write it: {error.strerror}", "Check the path", str(path))
        raise InputError(problem) from None
    finally:
        with suppress(OSError):
            partial.unlink()
