"""Writing a network's tables into a folder."""

import math
import os
from collections.abc import Mapping
from io import StringIO
from pathlib import Path

from riskcore.errors import InputError, Problem, file_errors
from riskcore.network.schema import REQUIRED_TABLES, network_columns
from riskcore.reports.cells import write_csv_rows
from riskcore.saving import write_files

Tables = dict[str, list[dict[str, object]]]


def check_target(folder: Path, overwrite: bool) -> None:
    with file_errors(folder, "use"):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(Problem("This is not a folder", "Name a new folder", str(folder)))
        if not overwrite and folder.is_dir() and any(folder.iterdir()):
            mend = "Name a new one, or give --force to replace the network in it"
            raise InputError(Problem("The folder is not empty", mend, str(folder)))


def as_csv_files(tables: Tables) -> dict[str, str]:
    """Each table's text, by file name. Optional columns and tables are left out if empty."""
    files = {}
    for name, columns in network_columns("UTC").items():
        rows = [{key: _cell(value) for key, value in row.items()} for row in tables.get(name, [])]
        if rows or name in REQUIRED_TABLES:
            filled = {key for row in rows for key, value in row.items() if value is not None}
            header = [c.name for c in columns if c.required or c.name in filled]
            if name == "loads" and not rows:
                header.append("average_kw")
            text = StringIO()
            write_csv_rows(text, ({key: row.get(key) for key in header} for row in rows), header)
            files[f"{name}.csv"] = text.getvalue()
    return files


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        # Twelve digits drop the noise of unit conversions.
        return None if math.isnan(value) else float(f"{value:.12g}")
    return value


def write_folder(folder: Path, files: Mapping[str, str], overwrite: bool = False) -> None:
    """Write the files, and remove the CSV tables of an earlier network. Other files stay."""
    check_target(folder, overwrite)
    write_files(folder, {name: text.encode() for name, text in files.items()})
    with file_errors(folder, "write", "Check the path"):
        for name in {f"{table}.csv" for table in network_columns("UTC")} - set(files):
            (folder / name).unlink(missing_ok=True)
