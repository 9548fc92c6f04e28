"""A study as a CSV file or a workbook."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.reports.cells import Row, flattened, printable, write_csv_rows
from riskcore.reports.study import Study

_MOST_SHEET_ROWS = 1_048_575
_LONGEST_SHEET_NAME = 31


def write_csv(study: Study, path: Path) -> None:
    # With a byte order mark, or Excel would misread anything but ASCII.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        write_csv_rows(file, study.tables()[study.main_table])


def write_workbook(study: Study, path: Path) -> None:
    """A sheet for each table, and one of inputs, assumptions and warnings."""
    from openpyxl import Workbook

    tables = study.tables()
    if too_long := [name for name, rows in tables.items() if len(rows) > _MOST_SHEET_ROWS]:
        message = f"The table {too_long[0]} has more rows than a sheet can hold"
        raise InputError(Problem(message, "Use CSV or JSON"))
    notes = [
        *({"about": name, "text": str(value)} for name, value in study.inputs.items()),
        *({"about": "Assumption", "text": text} for text in study.assumptions),
        *({"about": "Warning", "text": text} for text in study.warnings),
    ]
    book = Workbook(write_only=True)
    for name, rows in (*tables.items(), ("notes", notes)):
        _fill(book.create_sheet(name[:_LONGEST_SHEET_NAME]), rows)
    book.save(path)


def _fill(sheet: Any, rows: Sequence[Row]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cells(values: Iterable[object]) -> list[object]:
        return [as_text(value) if isinstance(value, str) else value for value in values]

    def as_text(text: str) -> object:
        cell = WriteOnlyCell(sheet, printable(text))
        cell.data_type = "s"  # openpyxl would take "=..." for a formula
        return cell

    names = list(flattened(rows[0])) if rows else []
    sheet.freeze_panes = "A2"
    for number, name in enumerate(names, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(name) + 2, 14)
    sheet.append(cells(names))
    for row in map(flattened, rows):
        sheet.append(cells(map(row.get, names)))
