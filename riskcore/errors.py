"""Problems with a user's input, as data that prints as a sentence."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_PROBLEMS_PRINTED = 200


@dataclass(frozen=True)
class Problem:
    """What is wrong, where, and how to mend it. `row` is the line in the file, from 1."""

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
    """Input that cannot be used. `problems` holds everything found, not only the first."""

    def __init__(self, problems: Problem | Iterable[Problem]) -> None:
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS_PRINTED]]
        if len(self.problems) > len(lines):
            lines.append(f"... and {len(self.problems) - len(lines):,} more.")
        return "\n".join(lines)
