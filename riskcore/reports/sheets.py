"""Tables as an xlsx workbook."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.reports.cells import Row, flattened, printable

_MOST_SHEET_ROWS = 1_048_575
_LONGEST_SHEET_NAME = 31


def write_workbook(tables: Mapping[str, Sequence[Row]], path: Path) -> None:
    from openpyxl import Workbook

    if too_long := [name for name, rows in tables.items() if len(rows) > _MOST_SHEET_ROWS]:
        message = f"The table {too_long[0]} has more rows than a sheet can hold"
        raise InputError(Problem(message, "Use CSV or JSON"))
    book = Workbook(write_only=True)
    # If the disk is full, whatever openpyxl leaves open prints a traceback when it is collected.
    # So each sheet, which is a temporary file, is closed here, and the archive is made in memory.
    for name, rows in tables.items():
        sheet = book.create_sheet(name[:_LONGEST_SHEET_NAME])
        try:
            _fill(sheet, rows)
            sheet.close()
        except Exception:
            for part in (sheet._rows, sheet._writer):
                with suppress(Exception):
                    part.close()
            raise
    archive = BytesIO()
    book.save(archive)
    path.write_bytes(archive.getbuffer())


def _fill(sheet: Any, rows: Sequence[Row]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell_of(value: object) -> object:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, printable(value))
        cell.data_type = "s"  # openpyxl would take "=..." for a formula
        return cell

    names = list(flattened(rows[0])) if rows else []
    sheet.freeze_panes = "A2"
    for number, name in enumerate(names, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(name) + 2, 14)
    sheet.append([cell_of(name) for name in names])
    for row in map(flattened, rows):
        sheet.append([cell_of(row.get(name)) for name in names])
