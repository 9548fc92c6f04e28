"""Loading readings into arrays, without a pydantic model for each.

This fast path accepts only what the schema would accept. It returns every other message to the
decoder, which explains what is wrong.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import compress
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats, Ints, filled
from riskcore.network.model import Network
from riskcore.network.ratings import ratings_of
from riskcore.times import EARLIEST_UNIX_S, LATEST_UNIX_S, parse_time
from stream.events.batch import ON_CHANGE, PHASE_PARTS, Part, Readings
from stream.events.field_types import PHASES
from stream.events.quality import is_good
from stream.events.schemas import POWER_FIELDS, LoadingEvent
from stream.events.validation import MAX_MESSAGE_BYTES, harmless_extras

_Amount = Annotated[float, msgspec.Meta(ge=0)]
_Time = str | Annotated[float, msgspec.Meta(ge=EARLIEST_UNIX_S, lt=LATEST_UNIX_S)]
_UNREADABLE = (msgspec.MsgspecError, ValueError)
_SAMPLED_FOR_EXTRAS = 8
_MOST_EXTRAS = 32


class _Single(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A loading event with one device's reading."""

    time: _Time
    device: str
    type: Literal["loading"] | None = None
    load_ratio: _Amount | None = None
    current_a: _Amount | None = None
    apparent_kva: _Amount | None = None


class _Detailed(_Single, forbid_unknown_fields=True, gc=False):
    """The same with its rarer fields, which a plain reading should not pay for."""

    active_kw: float | None = None
    reactive_kvar: float | None = None
    power_factor: Annotated[float, msgspec.Meta(ge=-1, le=1)] | None = None
    phase: Literal["A", "B", "C"] | None = None
    on_change: bool | None = None
    quality: str | bool | float | None = None


class _Frame(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A loading event with the readings of many devices at one time."""

    time: _Time
    devices: Annotated[list[str], msgspec.Meta(min_length=1)]
    type: Literal["loading"] | None = None
    load_ratios: list[float] | None = None
    currents_a: list[float] | None = None
    apparent_kvas: list[float] | None = None
    on_change: bool | None = None


@lru_cache(maxsize=16)
def _single_decoder(extras: frozenset[str]) -> Callable[[bytes], _Detailed]:
    """Decodes single readings that may also hold these fields, with scalar values."""
    names = {f"extra_{number}": name for number, name in enumerate(extras)}
    fields: list[Any] = [(field, str | float | bool | None, None) for field in names]
    widened: Any = msgspec.defstruct("Single", fields, bases=(_Detailed,), rename=names)
    return msgspec.json.Decoder(widened).decode


_decode_single = msgspec.json.Decoder(_Single).decode
_decode_frame = msgspec.json.Decoder(_Frame).decode
# Holds the place of a message that is not a single reading. It has no value, so it never passes.
_OTHER = _Detailed(EARLIEST_UNIX_S, "")

PART_OF_PHASE = dict(zip((None, *PHASES), (Part.WHOLE, *PHASE_PARTS), strict=True))
_power_of = attrgetter(*POWER_FIELDS)

Values = Sequence[float | None] | None


class LoadingReader:
    """Decodes valid loading events into arrays of load ratios."""

    def __init__(self, network: Network, max_load_ratio: float) -> None:
        self._network = network
        self._max_load_ratio = max_load_ratio

    @cached_property
    def rated_kva(self) -> Floats:
        return ratings_of(self._network).kva

    def ratios(self, rows: Ints, ratios: Values, amperes: Values, kvas: Values) -> Floats:
        """For each device, the first of the three that gives a load ratio, else NaN."""
        result = np.full(len(rows), np.nan) if ratios is None else np.array(ratios, dtype=float)
        with np.errstate(all="ignore"):
            if amperes is not None:
                rating_a = self._network.devices.rating_a[rows]
                result = filled(result, np.array(amperes, dtype=float) / rating_a)
            if kvas is not None and np.isfinite(kva := np.array(kvas, dtype=float)).any():
                result = filled(result, kva / self.rated_kva[rows])
        return result

    def in_parts(
        self, events: Sequence["_Detailed | LoadingEvent"], whole: Readings
    ) -> tuple[Readings, Ints, Flags]:
        """Single events' readings, the event of each, and which events are usable.

        `whole` has each event's load ratio, or NaN if it can only have kW, kvar or a power factor.
        """
        steady = np.array([ON_CHANGE * bool(event.on_change) for event in events], dtype=np.int8)
        phases = np.array([PART_OF_PHASE[event.phase] for event in events], dtype=np.int8)
        good = self.usable(whole.device, whole.load_ratio)
        found, sources = [replace(whole, part=phases | steady)[good]], [np.flatnonzero(good)]
        blank = np.flatnonzero(np.isnan(whole.load_ratio) & (whole.device >= 0))
        if len(blank):
            power = np.array([_power_of(events[item]) for item in blank.tolist()], dtype=float)
            is_given = ~np.isnan(power)
            with np.errstate(all="ignore"):
                power[:, :2] /= self.rated_kva[whole.device[blank], None]
                apparent = np.hypot(*np.where(is_given, power, 0)[:, :2].T)
            power[:, 2] = np.abs(power[:, 2])
            # One phase's power is not the device's, and would pass for a third of it.
            good[blank] = (
                is_given.any(axis=1) & (apparent <= self._max_load_ratio) & (phases[blank] == 0)
            )
            items, columns = np.nonzero(is_given & good[blank, None])
            parts = (Part.ACTIVE + columns).astype(np.int8) | steady[blank[items]]
            found.append(replace(whole[blank[items]], load_ratio=power[items, columns], part=parts))
            sources.append(blank[items])
        return Readings.join(found), np.concatenate(sources), good

    def usable(self, rows: Ints, ratios: Floats) -> Flags:
        return (rows >= 0) & (ratios >= 0) & (ratios <= self._max_load_ratio)

    def read(
        self, messages: Sequence[bytes], needs_type: bool, latest_s: float
    ) -> tuple[list[Readings], list[int]]:
        """The valid single readings, then each valid frame; and the other messages' positions."""
        _, whole = self._singles(messages, needs_type, _decode_single)
        good = self.usable(whole.device, whole.load_ratio) & (whole.time_s <= latest_s)
        parts, left, others = [whole[good]], np.flatnonzero(~good).tolist(), []

        # A sender that adds fields adds them to every reading, so a few show what to expect.
        if again := [position for position in left if b'"device"' in messages[position]]:
            texts = [messages[position] for position in again]
            found = [harmless_extras(text, "loading") for text in texts[:_SAMPLED_FOR_EXTRAS]]
            extras = frozenset(sorted(set[str]().union(*found))[:_MOST_EXTRAS])
            events, whole = self._singles(texts, needs_type, _single_decoder(extras))
            readings, sources, good = self.in_parts(events, whole)
            good &= whole.time_s <= latest_s
            good &= [
                event.quality is None or is_good(event.quality) is not False for event in events
            ]
            parts[0] = Readings.join([parts[0], readings[good[sources]]])
            left = sorted(set(left).difference(compress(again, good)))

        for position in left:
            frame = self._frame(messages[position], needs_type, latest_s)
            if frame is None:
                others.append(position)
            else:
                parts.append(frame)
        return parts, others

    def _singles(
        self, messages: Sequence[bytes], needs_type: bool, decode: Callable[[bytes], Any]
    ) -> tuple[list[Any], Readings]:
        """Each message's event, and its reading, which may be unusable."""
        events = []
        for message in messages:
            try:
                event = decode(message) if len(message) <= MAX_MESSAGE_BYTES else _OTHER
            except _UNREADABLE:
                event = _OTHER
            events.append(_OTHER if needs_type and event.type is None else event)

        rows = self._network.rows_of([event.device for event in events])
        ratios = np.array([event.load_ratio for event in events], dtype=float)
        if len(blank := np.flatnonzero(np.isnan(ratios) & (rows >= 0))):
            metered = [events[position] for position in blank.tolist()]
            amperes = [event.current_a for event in metered]
            kvas = [event.apparent_kva for event in metered]
            ratios[blank] = self.ratios(rows[blank], None, amperes, kvas)

        # Readings tend to share their times, so each text is parsed once.
        times = [event.time for event in events]
        seconds = {time: self._time_s(time) for time in set(times)}
        time_s = np.fromiter(map(seconds.__getitem__, times), np.float64, len(times))
        return events, Readings(rows, time_s, ratios)

    def _frame(self, message: bytes, needs_type: bool, latest_s: float) -> Readings | None:
        if len(message) > MAX_MESSAGE_BYTES:
            return None
        try:
            frame = _decode_frame(message)
        except _UNREADABLE:
            return None
        columns = (frame.load_ratios, frame.currents_a, frame.apparent_kvas)
        if {len(column) for column in columns if column is not None} != {len(frame.devices)}:
            return None
        time_s = self._time_s(frame.time)
        if (needs_type and frame.type is None) or not time_s <= latest_s:
            return None
        rows = self._network.rows_of(frame.devices)
        ratios = self.ratios(rows, *columns)
        if not self.usable(rows, ratios).all():
            return None
        parts = np.full(len(rows), ON_CHANGE * bool(frame.on_change), dtype=np.int8)
        return Readings(rows, np.full(len(rows), time_s), ratios, parts)

    def _time_s(self, time: str | float) -> float:
        if isinstance(time, float):
            return time
        try:
            return parse_time(time, self._network.settings.timezone)
        except ValueError:
            return math.nan
