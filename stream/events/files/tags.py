"""The tags table: which device and quantity each of another system's tags stands for."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags
from riskcore.errors import InputError
from riskcore.network.model import Network
from riskcore.tables import Choice, Number, Table, Text, read_table
from riskcore.weather import WEATHER_FIELDS
from riskcore.wording import quoted
from stream.events.field_types import PHASES
from stream.events.loading import LoadingReader
from stream.events.schemas import POWER_FIELDS, SINGLE_FIELDS

QUANTITIES = (*SINGLE_FIELDS, *POWER_FIELDS, "state", *WEATHER_FIELDS)
# A phase's power is a third of what the rating in kVA stands for, so only these come by phase.
_BY_PHASE = ("load_ratio", "current_a")
_POWERS = ("apparent_kva", "active_kw", "reactive_kvar")
_CLOSED = {"0": 0, "1": 1, "2": 2, "false": 0, "true": 1, "0.0": 0, "1.0": 1, "2.0": 2}
_COLUMNS = (
    Text("tag", required=True),
    Text("device", required=True),
    Choice("quantity", QUANTITIES, required=True),
    Number("scale"),
    Choice("closed", tuple(_CLOSED)),
)


class Tag(NamedTuple):
    """What one tag's values are."""

    name: str
    quantity: str
    scale: float | None
    closed: int | None  # the value when closed: 0 or 1 for a single point, 2 for a double one
    fields: dict[str, object]  # what each of its events has: type, device or zone, and phase


Tags = dict[str, Tag]


def read_tags(path: Path, network: Network) -> Tags:
    table = read_table(path, _COLUMNS, network.settings, "tags")
    names = ("tag", "device", "quantity")
    valid = np.logical_and.reduce([table.valid(name) for name in names])
    quantities = np.array(QUANTITIES)[table["quantity"]]
    _check_places(table, quantities, valid, network)
    _check_values(table, quantities, valid)
    phases = _phases(table, quantities, valid)
    # A heading such as "scael" or "multiplier" would leave every value unscaled.
    if "scale" not in table.header:
        table.problems += [w for w in table.warnings if "scale" in w.mend or _is_factor(w.message)]
    if table.problems:
        raise InputError(table.problems)

    tags = {}
    scales = np.nan_to_num(table["scale"]).tolist()
    closed = [[*_CLOSED.values(), None][code] for code in table["closed"].tolist()]
    for row, (tag, place, quantity) in enumerate(
        zip(table["tag"], table["device"], quantities.tolist(), strict=True)
    ):
        fields: dict[str, object]
        if quantity in WEATHER_FIELDS:
            fields = {"type": "weather", "zone": place}
        else:
            fields = {"type": "switching" if quantity == "state" else "loading", "device": place}
        if row in phases:
            fields["phase"] = phases[row]
        tags[tag] = Tag(tag, quantity, scales[row] or None, closed[row], fields)
    # The table's reader evens out accents and spaces, and a feed may not have.
    forms = (partial(unicodedata.normalize, "NFD"), lambda name: name.replace(" ", "\xa0"))
    return {form(name): tag for form in forms for name, tag in tags.items()} | tags


def _is_factor(warning: str) -> bool:
    return any(word in warning for word in ("scal", "factor'", "multipl", "gain", "'unit"))


def _check_places(table: Table, quantities: np.ndarray, valid: Flags, network: Network) -> None:
    def say(text: str) -> Callable[[int], str]:
        return lambda row: text.format(quoted(table["device"][row]), quantities[row])

    is_weather = np.isin(quantities, list(WEATHER_FIELDS))
    zones = set(network.devices.weather_zone.names)
    is_zone = np.array([name in zones for name in table["device"]], dtype=bool)
    mend = "Weather takes a weather_zone of devices.csv here"
    table.reject(valid & is_weather & ~is_zone, "device", say("No device is in the zone {}"), mend)
    rows = network.rows_of(table["device"])
    is_device = valid & ~is_weather
    mend = "Use an id from devices.csv"
    table.reject(is_device & (rows < 0), "device", say("The network has no device {}"), mend)

    ones, loading = [1.0] * len(table), LoadingReader(network, np.inf)
    for ratios, needing, rating in (
        (loading.ratios(rows, None, ones, None), ("current_a",), "rating_a"),
        (loading.ratios(rows, None, None, ones), _POWERS, "rating_kva"),
    ):
        unrated = is_device & (rows >= 0) & np.isin(quantities, needing) & np.isnan(ratios)
        mend = f"Give it a {rating} in devices.csv"
        table.reject(unrated, "quantity", say("{} has no rating for {}"), mend)


def _check_values(table: Table, quantities: np.ndarray, valid: Flags) -> None:
    first_rows: dict[str, int] = {}
    firsts = np.array([first_rows.setdefault(t, row) for row, t in enumerate(table["tag"])], int)
    table.reject(
        valid & (firsts != np.arange(len(table))),
        "tag",
        lambda row: f"{quoted(table['tag'][row])} is also in row {table.lines[firsts[row]]}",
        "List each tag once",
    )
    scales, is_state = table["scale"], quantities == "state"
    table.reject(scales == 0, "scale", lambda _: "The scale is 0", "Leave it empty for 1")
    is_scaled = valid & is_state & (np.abs(scales - 1) > 0)
    mend = "Leave it empty. For a single point, give the value that means closed under closed"
    table.reject(is_scaled, "scale", lambda _: "A state takes no scale", mend)
    is_stray = valid & ~is_state & (table["closed"] >= 0)
    table.reject(is_stray, "closed", lambda _: "Only a state takes this", "Leave it empty")


def _phases(table: Table, quantities: np.ndarray, valid: Flags) -> dict[int, str]:
    """By row. Two tags must never take turns as one value, so others may come only once."""
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, quantity in zip(
        np.flatnonzero(valid).tolist(), quantities[valid].tolist(), strict=True
    ):
        groups[table["device"][row], "" if quantity in _BY_PHASE else quantity].append(row)
    phases: dict[int, str] = {}
    fourth, second = np.zeros((2, len(table)), dtype=bool)
    for (device, quantity), rows in groups.items():
        if quantity:
            second[rows[1:]] = True
        elif len(rows) > 1 or (device, "apparent_kva") in groups:
            fourth[rows[len(PHASES) :]] = True
            phases |= zip(sorted(rows, key=table["tag"].__getitem__), PHASES, strict=False)
    table.reject(
        fourth,
        "device",
        lambda row: f"{quoted(table['device'][row])} has over three tags of current or load ratio",
        "Keep one for each phase, and leave out the neutral",
    )
    table.reject(
        second,
        "quantity",
        lambda row: f"{quoted(table['device'][row])} has another tag of {quantities[row]}",
        "Keep one. A power must be the total of all phases; by phase, use current_a",
    )
    return phases
