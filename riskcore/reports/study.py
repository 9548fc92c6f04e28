"""What every study gives: results as plain data, with what a reader needs to judge them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.reports.cells import Row, flattened, write_csv_rows
from riskcore.reports.charts import Chart as Chart
from riskcore.reports.html import html_report
from riskcore.reports.sheets import write_workbook
from riskcore.saving import replacing

SUFFIXES = (".html", ".xlsx", ".csv")


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Mapping[str, Any]):
    """The results of a study, as a mapping with the keys that `--format json` prints.

    A key ends in its unit, as `saidi_h` does. `assumptions` and `warnings` are sentences.

    >>> from riskcore import planning, read_network
    >>> study = planning.compute_indices(read_network("rbts-bus2"))
    >>> round(study["system"]["saifi"], 3)
    0.248
    """

    title: str
    results: dict[str, Any]
    main_table: str  # the one that a CSV file holds
    inputs: Mapping[str, object] = field(default_factory=dict)
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    leading: Sequence[str] = ()  # the tables that open a report; by default, all the figures
    untabled: Sequence[str] = ()  # results that only repeat a table in another form

    def __getitem__(self, name: str) -> Any:
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {', '.join(self.results)}>"

    def tables(self) -> dict[str, Sequence[Row]]:
        """Each list of rows; each group of figures as one row. Nested names are joined by `_`."""
        shown = {name: value for name, value in self.items() if name not in self.untabled}
        return dict(_tables("summary", shown, ""))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `path` as an `.html` report, an `.xlsx` workbook, or the main table as `.csv`.

        >>> from tempfile import TemporaryDirectory
        >>> from riskcore import planning, read_network
        >>> with TemporaryDirectory() as folder:
        ...     planning.compute_indices(read_network("rbts-bus2")).save(f"{folder}/indices.csv")
        """
        suffix, tables = checked_suffix(Path(path)), self.tables()
        with replacing(Path(path)) as partial:
            if suffix == ".html":
                page = html_report(self, tables, self.leading, self.charts)
                partial.write_text(page, encoding="utf-8")
            elif suffix == ".xlsx":
                write_workbook(tables | {"notes": self._notes()}, partial)
            else:
                # With a byte order mark, or Excel would misread anything but ASCII.
                with partial.open("w", encoding="utf-8-sig", newline="") as file:
                    write_csv_rows(file, tables[self.main_table])

    def _notes(self) -> list[Row]:
        return [
            *({"about": name, "text": str(value)} for name, value in self.inputs.items()),
            *({"about": "Assumption", "text": text} for text in self.assumptions),
            *({"about": "Warning", "text": text} for text in self.warnings),
        ]


def checked_suffix(path: Path, allowed: Sequence[str] = SUFFIXES) -> str:
    if path.suffix.lower() not in allowed:
        mend = f"End its name with {' or '.join(allowed)}"
        raise InputError(Problem("Cannot tell which kind of file to write", mend, str(path)))
    if not path.parent.is_dir():
        raise InputError(Problem("There is no such folder", "Create it first", str(path)))
    return path.suffix.lower()


def _is_table(value: object) -> bool:
    return isinstance(value, list) and (not value or isinstance(value[0], dict))


def _tables(
    name: str, group: Mapping[str, Any], prefix: str
) -> Iterator[tuple[str, Sequence[Row]]]:
    figures = {k: v for k, v in group.items() if not (isinstance(v, dict) or _is_table(v))}
    if figures:
        yield name, [flattened(figures)]
    for key, value in group.items():
        if isinstance(value, dict):
            yield from _tables(prefix + key, value, f"{prefix}{key}_")
        elif _is_table(value):
            yield prefix + key, value
