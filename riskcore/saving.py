"""Writing files whole or not at all, and saying which one found no room."""

import io
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from riskcore.errors import NO_ROOM_MEND, InputError, Problem, file_errors

_TEMPORARY = "The temporary folder (TMPDIR)"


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
            _store(partial)
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _store(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with path.open("ab") as file:
        os.fsync(file.fileno())


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write all the files, by name. If one cannot be written, the folder stays as it was."""
    with file_errors(folder, "write", "Check the path"):
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with ExitStack() as stack:
                for name, content in contents.items():
                    partial = stack.enter_context(replacing(folder / name))
                    partial.write_bytes(content)
                    _store(partial)
        except BaseException:
            for path in missing:
                with suppress(OSError):
                    path.rmdir()
            raise


class NamedOutput(io.FileIO):
    """An open file whose write errors are InputErrors that name it. It leaves the file open."""

    def __init__(self, descriptor: int, mode: str, name: str) -> None:
        super().__init__(descriptor, mode, closefd=False)
        self.name = name

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError:  # entering `file_errors` for every line would slow unbuffered output
            with file_errors(self.name, "write to"):
                raise


@contextmanager
def temporary_file() -> Iterator[IO[bytes]]:
    """A private file for reading and writing, which is gone after the block."""
    with ExitStack() as stack:
        with file_errors(_TEMPORARY, "write to", "Check that it has room"):
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
        yield stack.enter_context(io.BufferedRandom(NamedOutput(file.fileno(), "r+", _TEMPORARY)))


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private folder. A file in it that cannot be written is reported as the folder's fault."""
    with file_errors(_TEMPORARY, "write to", "Check that it has room"):
        folder = tempfile.TemporaryDirectory()
    with folder as name:
        try:
            yield Path(name)
        except InputError as error:
            raise InputError(
                replace(problem, file=_TEMPORARY, mend=NO_ROOM_MEND)
                if problem.file.startswith(name)
                else problem
                for problem in error.problems
            ) from None
