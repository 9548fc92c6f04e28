"""Problems with a user's input, as data that prints as a sentence."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

MOST_PROBLEMS_PRINTED = 200
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
NO_ROOM_MEND = "Free some disk space, or use another disk"


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with the input. It prints as a sentence.

    `message` says what is wrong and `mend` how to correct it. `file`, `row` (the line in the
    file, from 1) and `field` say where it is, as far as that is known.

    >>> print(Problem("The cell is empty", "Fill it in", "loads.csv", 3, "node"))
    loads.csv, row 3, node: The cell is empty. Fill it in.
    """

    message: str
    mend: str = ""
    file: str = ""
    row: int | None = None
    field: str = ""

    def __str__(self) -> str:
        row = "" if self.row is None else f"row {self.row}"
        place = ", ".join(part for part in (self.file, row, self.field) if part)
        text = " ".join(f"{part.rstrip('.')}." for part in (self.message, self.mend) if part)
        return f"{place}: {text}" if place else text


class InputError(ValueError):
    """Input that cannot be used. `problems` holds every `Problem` found, not only the first.

    >>> InputError(Problem("The cell is empty", row=3)).problems[0].row
    3
    """

    def __init__(self, problems: Problem | Iterable[Problem]) -> None:
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS_PRINTED]]
        if len(self.problems) > len(lines):
            lines.append(f"... and {len(self.problems) - len(lines):,} more.")
        return "\n".join(lines)


@contextmanager
def file_errors(file: object, verb: str = "read", mend: str = "") -> Iterator[None]:
    """Report an OSError in the block as an InputError about `file`."""
    try:
        yield
    except BrokenPipeError:  # the reader of our output has stopped, and the file is not the cause
        raise
    except OSError as error:
        if error.errno in NO_ROOM:
            mend = NO_ROOM_MEND
        raise InputError(Problem(f"Cannot {verb} it: {error.strerror}", mend, str(file))) from None
