"""The table of project costs, and a network's tables with projects applied."""

import csv
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import InputError, Problem
from riskcore.network.model import Network
from riskcore.network.reader import settings_files_in, table_finder
from riskcore.network.schema import network_columns
from riskcore.planning.inputs import TableSource, reject_repeats
from riskcore.planning.results import SuggestedProject
from riskcore.planning.suggest.model import ACTIONS, ADD_SWITCH, AUTOMATE
from riskcore.saving import replacing
from riskcore.settings import Settings
from riskcore.tables import Choice, Number, Text, read_table, table_from_records
from riskcore.tables.table import read_plain_rows
from riskcore.wording import quoted

_COLUMNS = (
    Choice("action", ACTIONS, required=True),
    Number("cost", least=1e-9, most=1e15, required=True),
    Text("device"),
)
_ANY_DEVICE = -1


class Prices(NamedTuple):
    """What each action costs, in general and for single devices."""

    costs: dict[tuple[str, int], float]  # by action and device
    warnings: list[str]

    def by_device(self, action: str, size: int) -> Floats:
        found = np.full(size, self.costs.get((action, _ANY_DEVICE), np.nan))
        for (priced, device), cost in self.costs.items():
            if priced == action and device != _ANY_DEVICE:
                found[device] = cost
        return found

    def assumptions(self) -> list[str]:
        return [
            f"The action {action} costs {self.costs[action, _ANY_DEVICE]:,.12g}, unless its device "
            "has a cost of its own."
            if (action, _ANY_DEVICE) in self.costs
            else f"The action {action} is considered only for devices with a cost of their own."
            for action in ACTIONS
        ]


def read_prices(costs: TableSource, network: Network) -> Prices:
    if isinstance(costs, str | os.PathLike):
        table = read_table(Path(costs), _COLUMNS, network.settings, "costs")
    else:
        table = table_from_records("costs", costs, _COLUMNS)
    names, devices = table["device"], network.rows_of(table["device"])
    unknown = np.array([bool(name) for name in names], dtype=np.bool_) & (devices < 0)
    table.reject(
        unknown,
        "device",
        lambda row: f"There is no device {quoted(names[row])}",
        "Use an id from the network, or leave it empty for every device",
    )
    keys = list(zip(table["action"].tolist(), names, strict=True))
    reject_repeats(
        table, keys, "action", lambda _, line: f"Row {line} already gives this cost", "Keep one"
    )
    if not len(table) and not table.problems:
        table.problems.append(Problem("There are no costs", "Add a row for an action", table.file))
    if table.problems:
        raise InputError(table.problems)
    rows = zip(table["action"].tolist(), devices.tolist(), table["cost"].tolist(), strict=True)
    found = {(ACTIONS[action], device): cost for action, device, cost in rows}
    return Prices(found, [str(warning) for warning in table.warnings])


def check_is_new(folder: Path) -> None:
    try:
        if not folder.parent.is_dir():
            raise InputError(Problem("There is no such folder", "Create it", str(folder.parent)))
        if os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(Problem("It already exists", "Name a new folder", str(folder)))
    except OSError as error:
        raise InputError(Problem(f"Cannot use it: {error.strerror}", file=str(folder))) from None


def write_changed_network(
    source: Path,
    projects: Sequence[SuggestedProject],
    target: Path,
    settings: Settings | None = None,
) -> None:
    """Copies a network with projects applied in order. Its devices and sheets become plain CSV."""
    check_is_new(target)
    find, copied, tables = table_finder(source), settings_files_in(source), {}
    for name, columns in network_columns("UTC").items():
        if isinstance(file := find(name), Path) and name != "devices":
            copied.append(file)
        elif file or name == "devices":
            tables[name] = read_plain_rows(file or source / "devices.csv", columns, settings, name)
    header, rows = tables["devices"]
    tables["devices"] = header, _changed_devices(rows, projects)
    try:
        target.mkdir(exist_ok=True)
        for path in copied:
            shutil.copy(path, target / path.name)
    except OSError as error:
        problem = Problem(f"Cannot write it: {error.strerror}", "Check the path", str(target))
        raise InputError(problem) from None
    for name, (header, rows) in tables.items():
        keys = list(dict.fromkeys([*header, *(key for row in rows for key in row)]))
        with (
            replacing(target / f"{name}.csv") as partial,
            partial.open("w", encoding="utf-8", newline="") as output,
        ):
            writer = csv.DictWriter(output, keys, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def _changed_devices(
    devices: list[dict[str, str]], projects: Sequence[SuggestedProject]
) -> list[dict[str, str]]:
    name_in = Text("id").parse
    rows = {name_in(row["id"]): row for row in devices}
    for project in projects:
        row = rows[project["device"]]
        if project["action"] == AUTOMATE:
            for name in filter(None, (project["device"], project["tie"])):
                rows[name]["automated"] = "true"
        elif project["action"] == ADD_SWITCH:
            name, node = str(project["new_switch"]), str(project["node"])
            row["from_node" if name_in(row["from_node"]) == node else "to_node"] = name
            shared = {key: row[key] for key in ("weather_zone", "feeder", "area") if key in row}
            rows[name] = {"id": name, "kind": "switch", "from_node": node, "to_node": name} | shared
        else:
            row["transfer_kw"] = str(project["transfer_kw"])
    return list(rows.values())
