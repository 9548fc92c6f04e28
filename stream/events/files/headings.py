"""What one heading means by itself: a field and its unit."""

import re
import unicodedata
from typing import NamedTuple

from riskcore.tables.zones import split_zone
from stream.events.files.fields import (
    COLUMN_TYPES,
    NAMES,
    QUANTITIES,
    RESTORED_TIME_NAMES,
    SIDE_FIELDS,
    FieldType,
    time_field_of,
)
from stream.events.files.units import RAIN_DEPTH, UNITS, bare, can_state
from stream.events.schemas import SINGLE_FIELDS

_BRACKETED = re.compile(r"\s*[(\[\uff08【].*")
_OTHER_UNITS = ("bft", "beaufort", "级", "ma", *map(bare, RAIN_DEPTH))
_SPELLINGS = QUANTITIES | NAMES


class Meaning(NamedTuple):
    """The field that a heading surely names, if any, and the unit that it states."""

    field: str = ""
    unit: str | None = None
    doubts: tuple[tuple[str, str], ...] = ()  # a field that it may hold, and the heading
    ignores_unit: bool = False


def with_unit(heading: str, unit: str) -> str:
    """A heading together with what a row of units says under it."""
    return f"{heading} ({unit})" if bare(unit) else heading


def column_meaning(heading: str, unit: str) -> Meaning:
    if meant := time_field_of(heading):
        return Meaning(meant)
    if NAMES.get(bare(split_zone(heading)[0])) == "restored":
        return Meaning("restored")
    meaning = _meaning(with_unit(heading, unit))
    if meaning.field or not bare(unit) or (bare(unit) in _OTHER_UNITS and meaning.doubts):
        return meaning
    meaning = _meaning(heading)
    return meaning._replace(ignores_unit=meaning.field in UNITS and not meaning.unit)


def heading_rank(heading: str, name: str) -> int:
    """Of several headings that mean the field `name`, the lowest gives it."""
    if name == "restored" and bare(split_zone(heading)[0]) in RESTORED_TIME_NAMES:
        return -1  # a time says more than a yes
    if bare(heading) == bare(name):
        return 0
    if COLUMN_TYPES[name] != FieldType.TIME:
        return 1
    rest, zone = split_zone(heading)
    if bare(rest) in NAMES and zone.upper() in ("", "UTC", "GMT", "Z"):
        return 1 if heading.startswith(rest[:-1]) else 2
    return 3 if zone else 4


def _meaning(heading: str) -> Meaning:
    name = bare(heading)
    if name in NAMES:
        return Meaning(NAMES[name])
    doubt = None
    for cut in range(1, min(len(name), 24) + 1):
        meant, rest = _SPELLINGS.get(name[:cut], ""), name[cut:].replace("per", "", 1)
        if meant not in UNITS:
            continue
        # "Load (A)" and "Load (MVA)" are loads too, though not ratios.
        for candidate in (*SINGLE_FIELDS, "active_kw") if meant == "load_ratio" else (meant,):
            for unit in UNITS[candidate]:
                is_named = bare(unit) in (name[cut:], rest) and can_state(heading, unit)
                if is_named and not _is_phase(heading, unit):
                    return Meaning(candidate, unit)
        if meant not in SIDE_FIELDS and (
            rest in _OTHER_UNITS or name[:cut] == bare(_BRACKETED.sub("", heading))
        ):
            doubt = meant
    return Meaning(doubts=((doubt, heading),) if doubt else ())


def _is_phase(heading: str, unit: str) -> bool:
    """Whether the A of "Load A" might be a phase or a customer. In brackets it is amperes."""
    return unit == "A" and not re.search(r"[(\[]", unicodedata.normalize("NFKC", heading))
