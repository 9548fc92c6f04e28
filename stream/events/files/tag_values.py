"""A tag's value as an event. The engine combines phases and powers, so nothing is held here."""

from functools import lru_cache

from riskcore.tables.cell_errors import CellError
from riskcore.tables.vocabulary import TRUTH
from stream.events.files.fields import choice_of
from stream.events.files.quality_cells import QualityError
from stream.events.files.tags import Tag
from stream.events.files.units import UNITS, factor_of
from stream.events.schemas import POWER_FIELDS
from stream.events.validation import shown

STATES = ("closed", "open", "out_of_service")
DOUBLE_POINT = {"1": "open", "2": "closed"}  # IEC 60870-5-101, 7.2.6.2
_SWITCHED = TRUTH | {"on": True, "off": False}


def state_of(tag: Tag, text: str) -> str:
    """Raises CellError for a position that is unknown."""
    if (word := choice_of("state", text)) in STATES:
        return word
    if tag.closed in (0, 1) and (truth := _SWITCHED.get(text.casefold())) is not None:
        return "closed" if truth == tag.closed else "open"
    if tag.closed in (None, 2) and text in DOUBLE_POINT:
        return DOUBLE_POINT[text]
    mend = "Check the device"
    if tag.closed is None and text.casefold() in _SWITCHED:
        mend += (
            ". If the tag is a single point, say under closed in the tags table which way it goes"
        )
    raise QualityError(
        f"The position {shown(text)} is neither open nor closed, so it is not used", mend
    )


def check_unit(tag: Tag, unit: str) -> None:
    """Raises CellError if the data states a unit for which the tag has no scale."""
    if tag.scale is None and (factor := _factor(tag.quantity, unit)) not in (None, 1):
        message = f"The value is in {shown(unit)}, and the tag has no scale to {tag.quantity}"
        raise CellError(message, f"Give it the scale {factor:.6g} in the tags table")


@lru_cache(maxsize=256)
def _factor(quantity: str, unit: str) -> float | None:
    return factor_of(unit, UNITS.get(quantity, {}))


def amount_of(tag: Tag, value: float, absolute: bool) -> float:
    """Raises CellError for a sign that the quantity cannot have."""
    if tag.scale:
        value = float(f"{value * tag.scale:.12g}")
    if value >= 0 or tag.quantity in POWER_FIELDS:
        return value
    if absolute:
        return -value
    mend = "Check scale; if the sign shows the direction, set absolute in the mapping"
    raise CellError(f"{tag.quantity} is negative: {value:g}", mend)
