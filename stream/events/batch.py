"""Decoded events, checked against the network, in the form that the monitor takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar, cast

import msgspec
import numpy as np

from riskcore.arrays import Codes, Flags, Floats, Ints
from riskcore.weather import MEASUREMENTS, WEATHER_FIELDS

Struct = TypeVar("Struct", bound=msgspec.Struct)


class Part(IntEnum):
    """What a reading measures. These numbers are stored, so they never change."""

    WHOLE = 0
    PHASE_A = 1
    PHASE_B = 2
    PHASE_C = 3
    ACTIVE = 4  # kW over the rating in kVA, with its sign
    REACTIVE = 5
    POWER_FACTOR = 6
    BAD_QUALITY = 7  # it has no value


PHASE_PARTS = Part.PHASE_A, Part.PHASE_B, Part.PHASE_C
ON_CHANGE = 8  # added to the part, for a feed that sends only changes


@dataclass(frozen=True, eq=False)
class Readings:
    """Loading readings as columns; `device` holds row numbers of the network's devices."""

    device: Ints
    time_s: Floats
    load_ratio: Floats
    part: Codes = field(default_factory=lambda: np.empty(0, dtype=np.int8))  # by default, whole

    def __post_init__(self) -> None:
        if not len(self.part):
            object.__setattr__(self, "part", np.zeros(len(self.device), dtype=np.int8))

    @classmethod
    def none(cls) -> "Readings":
        return cls(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        if len(parts) <= 1:
            return parts[0] if parts else cls.none()
        return cls(
            np.concatenate([part.device for part in parts]),
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.load_ratio for part in parts]),
            np.concatenate([part.part for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.device)

    def __getitem__(self, which: Flags | Ints | slice) -> "Readings":
        columns = self.device[which], self.time_s[which], self.load_ratio[which]
        return Readings(*columns, self.part[which])

    @property
    def is_loading(self) -> Flags:
        """Whether each says by itself how heavily its device is loaded."""
        is_loading: Flags = self.part % ON_CHANGE <= Part.ACTIVE
        return is_loading


# Reports name devices by id, so that saved ones outlive a change of network. They sort by time
# and then by content: of two reports with one key, the greater holds, whichever arrived first.


def _with(fields: list[tuple[str, Any, object]]) -> Callable[[type[Struct]], type[Struct]]:
    """A decorator that adds fields to a report. Each is given as (name, type, default)."""

    def extend(base: type[Struct]) -> type[Struct]:
        extended = msgspec.defstruct(base.__name__, fields, bases=(base,), module=__name__)
        return cast(type[Struct], extended)

    return extend


@_with([(name, measured.type | None, None) for name, measured in WEATHER_FIELDS.items()])
class Weather(msgspec.Struct, frozen=True, tag="weather"):
    """What was measured in one zone. A field that was not reported is None."""

    time_s: float
    zone: str


@_with([(name, measured.type | None, None) for name, measured in WEATHER_FIELDS.items()])
class StationWeather(msgspec.Struct, frozen=True, tag="station_weather"):
    """What was measured at one point. A field that was not reported is None."""

    time_s: float
    station: str  # its coordinates as text, if the sender gave no name
    point: tuple[float, ...]  # x and y, or longitude and latitude
    geographic: bool


class Strike(msgspec.Struct, frozen=True, order=True, tag="strike"):
    """Lightning at one point."""

    time_s: float
    point: tuple[float, ...]
    geographic: bool


class Work(msgspec.Struct, frozen=True, order=True, tag="construction"):
    """Construction near some devices or around a point."""

    time_s: float
    id: str
    cancelled: bool = False
    end_s: float = float("inf")
    start_s: float = 0.0
    devices: tuple[str, ...] = ()
    point: tuple[float, ...] = ()  # x and y, or longitude and latitude
    geographic: bool = False
    radius_m: float = 0.0

    @property
    def is_placed(self) -> bool:
        """False if it was cancelled, or finished so long ago that its place is forgotten."""
        return bool(self.devices or self.point)


class Switching(msgspec.Struct, frozen=True, order=True, tag="switching"):
    """A device's new state."""

    time_s: float
    device: str
    state: int  # a riskcore.network.kinds.State
    # These serve once the network no longer has the device.
    is_tie: bool = False
    missing_since_s: float = float("inf")


class Outage(msgspec.Struct, frozen=True, order=True, tag="outage"):
    """A device's failure or planned outage or, if `restored`, the end of one."""

    time_s: float
    device: str
    cause: str = "unknown"
    restored: bool = False
    planned: bool = False
    end_s: float = float("inf")

    @property
    def is_failure(self) -> bool:
        return not (self.restored or self.planned)


@_with([(measured.name, measured.type, measured.type()) for measured in MEASUREMENTS])
class Forecast(msgspec.Struct, frozen=True, order=True, tag="forecast"):
    """The weather expected in a zone or at a point, or else the loading of some devices."""

    time_s: float
    start_s: float
    end_s: float
    zone: str = ""
    load_ratios: tuple[float, ...] = ()
    devices: tuple[str, ...] = ()
    point: tuple[float, ...] = ()
    geographic: bool = False


class OrphanedReading(msgspec.Struct, frozen=True, order=True, tag="orphaned_reading"):
    """A reading of a device that the network has lost. Only saved state has these."""

    time_s: float
    device: str
    load_ratio: float


class ZoneSizes(msgspec.Struct, frozen=True, order=True, tag="zone_sizes"):
    """How many devices each weather zone had. Only saved state has these."""

    time_s: float
    devices: tuple[tuple[str, int], ...]


class Patrol(msgspec.Struct, frozen=True, order=True, tag="patrol"):
    """The likeliest causes of a trip, by the hazards at `time_s`. Only saved state has these."""

    time_s: float
    device: str
    tripped_s: float
    devices: tuple[str, ...]
    shares: tuple[float, ...]  # of the hazard of all that could be the cause


WeatherReport = Weather | StationWeather | Strike
Report = WeatherReport | Work | Switching | Outage | Forecast | OrphanedReading | ZoneSizes | Patrol


AnyReport = TypeVar("AnyReport", bound=Report)


def event_type_of(report: Report) -> str:
    return "weather" if isinstance(report, WeatherReport) else str(report.__struct_config__.tag)


def moved_back_s(times_s: Floats | float, from_s: float, to_s: float) -> Floats:
    """Event times after the clock has stepped back from `from_s` to `to_s`.

    Those within the step are squeezed in just before `to_s`, in the same order.
    """
    is_ahead = np.greater(times_s, to_s) & np.less_equal(times_s, from_s)
    return np.where(is_ahead, to_s - np.subtract(from_s, times_s) * 1e-6, times_s)


def redated(report: AnyReport, time_s: float) -> AnyReport:
    """The same report at another time. A work that starts when it is reported moves with it."""
    starts = isinstance(report, Work) and report.start_s == report.time_s
    return msgspec.structs.replace(report, time_s=time_s, **({"start_s": time_s} if starts else {}))


class Rejection(NamedTuple):
    """An event, or part of one, that was not used."""

    position: int  # of the message in the list given to the decoder
    code: str  # one of a small fixed set, fit for a metric label
    reason: str  # names the field, the value and the mend


@dataclass(eq=False)
class Batch:
    """The events of some messages, and what was rejected of them."""

    readings: Readings = field(default_factory=Readings.none)
    reports: list[Report] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    # By message's position: why a field of an accepted event counts for nothing.
    ignored: list[tuple[int, str]] = field(default_factory=list)
    frames: list[range] = field(default_factory=list)  # runs of readings that came as one event

    @property
    def times_s(self) -> Floats:
        """Of the readings, and then of the reports."""
        return np.append(self.readings.time_s, [report.time_s for report in self.reports])
