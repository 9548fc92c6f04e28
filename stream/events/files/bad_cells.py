"""What a bad cell costs: only its own field, if the rest is still a whole and safe event."""

from collections.abc import Collection, Sequence
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.hazards import OUTAGE_CAUSES
from riskcore.tables.cell_errors import CellError
from riskcore.weather import WEATHER_FIELDS
from riskcore.wording import quoted
from stream.events.schemas import FRAME_FIELDS, POINT_FIELDS, POWER_FIELDS, SCHEMAS, SINGLE_FIELDS

_HIGHEST_PERCENT = 300
_LOADS = (*SINGLE_FIELDS, *FRAME_FIELDS)
_READINGS = (*_LOADS, *POWER_FIELDS)


def check_are_ratios(values: Sequence[object], highest_ratio: float, heading: str) -> None:
    """The decoder would refuse 85 as a ratio, but take the 2 beside it for 200%."""
    ratios = [ratio for ratio in values if isinstance(ratio, float) and ratio]
    high = sum(highest_ratio < ratio <= _HIGHEST_PERCENT for ratio in ratios)
    if high >= 2 and 2 * high > len(ratios):
        message = f"Most of the first values are over {highest_ratio:g}, so they look like percent"
        mend = 'End the heading in (%), or give unit = "%" in a mapping'
        raise InputError(Problem(message, mend, field=heading))


def check_ranges(columns: dict[str, list[Any]]) -> None:
    """Mark the values for which the decoder would reject a row that has more to give."""
    readings = [name for name in (*SINGLE_FIELDS, *POWER_FIELDS) if name in columns]
    for name in readings if len(readings) > 1 else ():
        for row, value in enumerate(columns[name]):
            if not isinstance(value, float):
                continue
            if name in SINGLE_FIELDS and value < 0:
                mend = "Write 0 or more, or set absolute in a mapping"
                columns[name][row] = CellError(f"{value:g} is negative", mend)
            elif name == "power_factor" and abs(value) > 1:
                mend = "Write -1 to 1, or end the heading in (%)"
                columns[name][row] = CellError(f"{value:g} is not a power factor", mend)
    for row, cause in enumerate(columns.get("cause", ())):
        is_outage = "type" not in columns or columns["type"][row] == "outage"
        if is_outage and isinstance(cause, str) and cause not in OUTAGE_CAUSES:
            mend = f"Write one of {', '.join(OUTAGE_CAUSES)}"
            columns["cause"][row] = CellError(f"{quoted(cause)} is not a cause", mend)


def highest_phase(one: object, other: object) -> object:
    """A phase that cannot be read may be the highest, so its error is kept."""
    if errors := [value for value in (one, other) if isinstance(value, CellError)]:
        return errors[0]
    amperes = [value for value in (one, other) if isinstance(value, int | float)]
    return max(amperes, key=abs, default=None)


def drop_side_cells(columns: dict[str, list[Any]], side: Collection[str]) -> None:
    """Silently empty the cells of `side` columns that a row does not need or cannot use."""
    complete = [columns[name] for name in (*_LOADS, "state", "cause", "zone") if name in columns]
    for name in side:
        values = columns[name]
        for row, value in enumerate(values if name != "quality" else ()):
            is_power = name in POWER_FIELDS
            if not (is_power or isinstance(value, CellError)):
                continue
            needed = (other[row] is None or isinstance(other[row], CellError) for other in complete)
            if not all(needed):
                values[row] = None


def is_whole(event_type: str, good: Collection[str], bad: str) -> bool:
    """Whether the `good` fields make a safe event without the field `bad`."""
    if event_type not in SCHEMAS or bad == "type":
        return False
    if bad not in SCHEMAS[event_type].model_fields:
        # A bad period may have been what made the row a forecast.
        return "type" in good or bad not in ("start", "end")
    match event_type:
        case "weather" if bad in WEATHER_FIELDS:
            return any(name in good for name in WEATHER_FIELDS)
        case "weather" if bad in (*POINT_FIELDS, "station"):
            return "zone" in good
        case "forecast" if bad in POINT_FIELDS:
            return "zone" in good
        case "loading" if bad in (*_READINGS, "on_change"):
            return any(name in good for name in (*_LOADS, "active_kw"))
    return event_type == "outage" and bad in ("cause", "end")
