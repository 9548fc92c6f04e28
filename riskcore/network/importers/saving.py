"""Saving imported tables, once they have been read back."""

from dataclasses import replace
from pathlib import Path

from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.network.reader import read_network
from riskcore.network.writer import Tables, as_csv_files, write_folder
from riskcore.saving import temporary_folder

_SETTINGS = """\
[loading]
# Estimate the loading of devices that have no meter from the meters above them.
allocate = true
"""


def save_checked(tables: Tables, folder: Path, overwrite: bool, model_file: str) -> Network:
    """The network as it is read from `folder`. Unusable tables leave the folder as it was."""
    files = as_csv_files(tables)
    with temporary_folder() as trial:
        write_folder(trial, files)
        try:
            read_network(trial)
        except InputError as error:
            problems = [_in_model(problem, tables, model_file) for problem in error.problems]
            raise InputError(problems) from None
    if not (folder / "settings.toml").exists():
        files["settings.toml"] = _SETTINGS
    write_folder(folder, files, overwrite)
    return read_network(folder)


def _in_model(problem: Problem, tables: Tables, model_file: str) -> Problem:
    """The problem with the element's id in place of a row in a file that was never saved."""
    rows = tables.get(Path(problem.file).stem, [])
    index = (problem.row or 0) - 2
    element = f"{rows[index]['id']}, " if 0 <= index < len(rows) else ""
    return replace(problem, file=model_file, row=None, field=element + problem.field)
