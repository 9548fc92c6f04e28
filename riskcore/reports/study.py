"""What every study gives: results as plain data, with what a reader needs to judge them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from riskcore.errors import InputError, Problem
from riskcore.reports.cells import Row, flattened
from riskcore.saving import replacing

SUFFIXES = (".html", ".xlsx", ".csv")


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Horizontal `bars` by name, stacked if there are several series, or `lines` or `points`."""

    title: str
    kind: Literal["bars", "grouped bars", "lines", "points"]
    x: Sequence[Any]  # the bars' names, or the horizontal values
    series: Mapping[str, Sequence[float]]
    value_label: str
    x_label: str = ""
    errors: Mapping[str, Sequence[float]] = field(default_factory=dict)  # half-widths, by series
    log: bool = False  # both axes of lines or points


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Mapping[str, Any]):
    """Reads as the dictionary that `--format json` prints."""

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
        """By its suffix: an `.html` report, an `.xlsx` workbook, or the main table as `.csv`."""
        target = Path(path)
        suffix = checked_suffix(target)
        with replacing(target) as partial:
            if suffix == ".html":
                from riskcore.reports.html import write_html as write
            elif suffix == ".xlsx":
                from riskcore.reports.sheets import write_workbook as write
            else:
                from riskcore.reports.sheets import write_csv as write
            write(self, partial)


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
