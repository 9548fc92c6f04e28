"""Loading readings into arrays, without a pydantic model for each.

This fast path accepts only what the schema would accept. It returns every other message to the
decoder, which explains what is wrong.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.network.model import Network
from riskcore.times import EARLIEST_UNIX_S, LATEST_UNIX_S, parse_time
from stream.events.batch import Readings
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


class _Frame(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A loading event with the readings of many devices at one time."""

    time: _Time
    devices: Annotated[list[str], msgspec.Meta(min_length=1)]
    type: Literal["loading"] | None = None
    load_ratios: list[float] | None = None
    currents_a: list[float] | None = None
    apparent_kvas: list[float] | None = None


@lru_cache(maxsize=16)
def _single_decoder(extras: frozenset[str]) -> Callable[[bytes], _Single]:
    """Decodes single readings that may also hold these fields, with scalar values."""
    names = {f"extra_{number}": name for number, name in enumerate(extras)}
    fields: list[Any] = [(field, str | float | bool | None, None) for field in names]
    widened: Any = msgspec.defstruct("Single", fields, bases=(_Single,), rename=names)
    return msgspec.json.Decoder(widened).decode


_decode_frame = msgspec.json.Decoder(_Frame).decode
# Holds the place of a message that is not a single reading. It has no value, so it never passes.
_OTHER = _Single(EARLIEST_UNIX_S, "")

Values = Sequence[float | None] | None


class LoadingReader:
    """Decodes valid loading events into arrays of load ratios."""

    def __init__(self, network: Network, max_load_ratio: float) -> None:
        self._network = network
        self._max_load_ratio = max_load_ratio

    def ratios(self, rows: Ints, ratios: Values, amperes: Values, kvas: Values) -> Floats:
        """For each device, the first of the three that gives a load ratio, else NaN."""
        result = np.full(len(rows), np.nan) if ratios is None else np.array(ratios, dtype=float)
        devices = self._network.devices
        for values, ratings in ((amperes, devices.rating_a), (kvas, devices.rating_kva)):
            if values is not None:
                with np.errstate(all="ignore"):
                    derived = np.array(values, dtype=float) / ratings[rows]
                result = np.where(np.isnan(result), derived, result)
        return result

    def usable(self, rows: Ints, ratios: Floats) -> Flags:
        return (rows >= 0) & (ratios >= 0) & (ratios <= self._max_load_ratio)

    def read(
        self, messages: Sequence[bytes], needs_type: bool, latest_s: float
    ) -> tuple[list[Readings], list[int]]:
        """The valid single readings, then each valid frame; and the other messages' positions."""
        readings, left = self._singles(messages, needs_type, latest_s, frozenset())
        parts, others = [readings], []

        # A sender that adds fields adds them to every reading, so a few show what to expect.
        sample = (messages[position] for position in left[:_SAMPLED_FOR_EXTRAS])
        found = [harmless_extras(text, "loading") for text in sample if b'"device"' in text]
        extras = frozenset[str]().union(*found)
        if 0 < len(extras) <= _MOST_EXTRAS:
            again = [messages[position] for position in left]
            readings, still_left = self._singles(again, needs_type, latest_s, extras)
            parts[0] = Readings.join([parts[0], readings])
            left = [left[item] for item in still_left]

        for position in left:
            frame = self._frame(messages[position], needs_type, latest_s)
            if frame is None:
                others.append(position)
            else:
                parts.append(frame)
        return parts, others

    def _singles(
        self, messages: Sequence[bytes], needs_type: bool, latest_s: float, extras: frozenset[str]
    ) -> tuple[Readings, list[int]]:
        decode = _single_decoder(extras)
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

        good = self.usable(rows, ratios) & (time_s <= latest_s)
        return Readings(rows, time_s, ratios)[good], np.flatnonzero(~good).tolist()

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
        return Readings(rows, np.full(len(rows), time_s), ratios)

    def _time_s(self, time: str | float) -> float:
        if isinstance(time, float):
            return time
        try:
            return parse_time(time, self._network.settings.timezone)
        except ValueError:
            return math.nan
