"""What each type of event may hold. These models are published as JSON Schema."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    model_validator,
)
from pydantic.config import JsonDict

from riskcore.section import with_fields
from riskcore.weather import WEATHER_FIELDS, Measurement
from stream.events.field_types import (
    NEUTRAL,
    Amount,
    Amounts,
    Coordinate,
    CountOrFlag,
    Id,
    Ids,
    Latitude,
    Longitude,
    OutageCause,
    Phase,
    Planned,
    Quality,
    Restored,
    Signed,
    Time,
)
from stream.events.quality import is_good

MAX_ID_LENGTH = 200
MAX_RADIUS_M = 10_000.0

SINGLE_FIELDS = ("load_ratio", "current_a", "apparent_kva")
FRAME_FIELDS = ("load_ratios", "currents_a", "apparent_kvas")
POWER_FIELDS = ("active_kw", "reactive_kvar", "power_factor")
POINT_FIELDS = ("lon", "lat", "x", "y")
_PERIOD = {"start": "2025-07-15T18:00:00Z", "end": "2025-07-15T21:00:00Z"}


def _weather_field(measured: Measurement, description: str) -> tuple[object, object]:
    def refuse_stand_in(value: float) -> float:
        if round(value, 2) in measured.stand_ins:
            raise ValueError(f"{value:.10g} is a stand-in for a missing value; leave the field out")
        return value

    kind: Any = Annotated[Amount, Field(le=measured.most)] if measured.unit else CountOrFlag
    checked: Any = Annotated[kind, AfterValidator(refuse_stand_in)]
    return checked | None, Field(None, description=description)


_with_weather = with_fields(
    {name: _weather_field(m, m.fields[name]) for name, m in WEATHER_FIELDS.items()}
)


def _holding(*fields: str) -> JsonDict:
    not_null: JsonDict = {field: {"not": {"type": "null"}} for field in fields}
    return {"required": list(fields), "properties": not_null}


def _example(**fields: Any) -> JsonDict:
    return {"time": "2025-07-15T14:00:00Z", **fields}


class Event(BaseModel):
    """What every type of event has."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    time: Time = Field(description="When it was observed: ISO 8601 or Unix seconds.")


class _Measured(Event):
    """An event that may state its quality."""

    quality: Quality = None

    @property
    def is_bad(self) -> bool:
        return self.quality is not None and is_good(self.quality) is False


class _Placed(Event):
    """An event that may give a point."""

    lon: Longitude | None = None
    lat: Latitude | None = None
    x: Coordinate | None = Field(None, description="In metres, as in nodes.csv.")
    y: Coordinate | None = None

    @property
    def point(self) -> tuple[float, ...]:
        return tuple(v for v in (self.lon, self.lat, self.x, self.y) if v is not None)

    @property
    def has_point(self) -> bool:
        """Whether it has one whole pair of coordinates."""
        given = {name for name in POINT_FIELDS if getattr(self, name) is not None}
        return given in ({"lon", "lat"}, {"x", "y"})


class LoadingEvent(_Measured):
    """How heavily one device is loaded, or a frame of many devices read at one time."""

    model_config = ConfigDict(
        json_schema_extra={
            "anyOf": [
                *(_holding("device", field) for field in (*SINGLE_FIELDS, *POWER_FIELDS)),
                *(_holding("devices", field) for field in FRAME_FIELDS),
                _holding("device", "quality", "on_change"),
            ],
            "not": _holding("device", "devices"),
            "examples": [
                _example(type="loading", device="T13", load_ratio=1.25),
                _example(type="loading", device="L11", current_a=285),
                _example(type="loading", device="T13", active_kw=410, reactive_kvar=130),
                _example(type="loading", devices=["T11", "T12"], load_ratios=[0.6, 0.9]),
            ],
        }
    )

    type: Literal["loading"] | None = None
    device: Id | None = None
    load_ratio: Amount | None = Field(None, description="Load over rating: 1.2 is 120%.")
    current_a: Amount | None = Field(None, description="Divided by the device's rating_a.")
    apparent_kva: Amount | None = Field(None, description="Divided by the device's rating_kva.")
    active_kw: Signed | None = Field(None, description="Negative towards the normal source.")
    reactive_kvar: Signed | None = None
    power_factor: Annotated[float, Field(ge=-1, le=1)] | None = None
    phase: Phase = Field(None, description="A, B or C. The highest of a device's phases counts.")
    on_change: bool | None = Field(None, description="True if the feed sends only changes.")
    devices: Ids | None = Field(None, description="A frame's devices; its lists are as long.")
    load_ratios: Amounts | None = None
    currents_a: Amounts | None = None
    apparent_kvas: Amounts | None = None

    @model_validator(mode="after")
    def _single_or_frame(self) -> Self:
        if self.phase == NEUTRAL:
            raise ValueError("a neutral or earth current is no load; send only phases A, B and C")
        singles = [field for field in SINGLE_FIELDS if getattr(self, field) is not None]
        lists = [field for field in FRAME_FIELDS if getattr(self, field) is not None]
        if self.devices is None:
            has_power = any(getattr(self, field) is not None for field in POWER_FIELDS)
            if self.device is None or not (singles or has_power or self.is_bad) or lists:
                raise ValueError(
                    "give device with load_ratio, current_a, apparent_kva or active_kw, or, "
                    "for a frame, devices with load_ratios, currents_a or apparent_kvas"
                )
            return self
        if self.device is not None or singles or not lists:
            raise ValueError(
                "a frame has devices with load_ratios, currents_a or apparent_kvas, "
                "and no field of a single reading"
            )
        for field in lists:
            if (count := len(getattr(self, field))) != len(self.devices):
                raise ValueError(
                    f"devices has {len(self.devices)} items and {field} has {count}; "
                    "give one value for each device"
                )
        return self


@_with_weather
class WeatherEvent(_Measured, _Placed):
    """The weather of a zone or a station, or a lightning strike at a point.

    A measurement that is left out keeps its last value for a while.
    """

    model_config = ConfigDict(
        json_schema_extra={
            "anyOf": [_holding("zone"), _holding("lon", "lat"), _holding("x", "y")],
            "examples": [
                _example(type="weather", zone="north", wind_ms=14, gust_ms=21, lightning=3),
                _example(type="weather", station="KJFK", lon=-73.76, lat=40.64, gust_ms=24),
                _example(type="weather", lon=-73.9, lat=40.7, lightning=1),
            ],
        }
    )

    type: Literal["weather"] | None = None
    zone: Id | None = Field(None, description="A weather_zone. With it, a point is ignored.")
    station: Id | None = Field(None, description="Names the station at the point.")

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.zone is None and not self.has_point:
            raise ValueError("zone is missing; add it, or give either lon and lat or x and y")
        if self.zone is None and len(self.station or "") > MAX_ID_LENGTH:
            raise ValueError(f"station is too long; use at most {MAX_ID_LENGTH} characters")
        return self


class ConstructionEvent(_Placed):
    """Work near devices, active while start <= t < end. It replaces one with the same id."""

    model_config = ConfigDict(
        json_schema_extra={
            "anyOf": [
                _holding("devices"),
                _holding("lon", "lat", "radius_m"),
                _holding("x", "y", "radius_m"),
                {"required": ["cancelled"], "properties": {"cancelled": {"const": True}}},
            ],
            "examples": [
                _example(type="construction", id="dig-1", devices=["C21"], end="2025-07-18T17:00Z"),
                _example(type="construction", id="dig-1", cancelled=True),
            ],
        }
    )

    type: Literal["construction"] | None = None
    id: Id = Field(description=f"Names the work, in at most {MAX_ID_LENGTH} characters.")
    devices: list[Id] | None = None
    radius_m: Annotated[float, Field(gt=0, le=MAX_RADIUS_M)] | None = Field(
        None, description="With lon and lat, or x and y: adds every device this near the point."
    )
    start: Time | None = Field(None, description="Default: the event's time.")
    end: Time | None = Field(None, description="Default: until cancelled.")
    cancelled: bool | None = Field(None, description="True ends the work.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.id) > MAX_ID_LENGTH:
            raise ValueError(f"id is too long; use at most {MAX_ID_LENGTH} characters")
        if self.cancelled:
            return self
        place = bool(self.point) or self.radius_m is not None
        if place and not (self.has_point and self.radius_m):
            raise ValueError("a point needs radius_m, with either lon and lat or x and y")
        if not (self.devices or place):
            raise ValueError(
                "devices is missing; list those near the work, "
                'or give a point and radius_m, or "cancelled": true'
            )
        if self.start is not None and self.end is not None and self.end < self.start:
            raise ValueError("end is before start; swap or correct them")
        return self


class SwitchingEvent(_Measured):
    """A device's new state, which holds until the next one."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [_example(type="switching", device="TIE", state="closed")]}
    )

    type: Literal["switching"] | None = None
    device: Id
    state: Literal["closed", "open", "out_of_service"]


class OutageEvent(Event):
    """A device's failure or planned outage, or the end of one. It changes no risk row."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                _example(type="outage", device="L11", cause="storm"),
                _example(type="outage", device="L11", restored=True),
            ]
        }
    )

    type: Literal["outage"] | None = None
    device: Id
    cause: OutageCause | None = Field(None, description="Default: unknown.")
    restored: Restored | None = Field(
        None, description="True ends the device's outage. A time is this outage's end."
    )
    planned: Planned = Field(None, description="True for planned work, which is no failure.")
    end: Time | None = Field(None, description="Default: until restored, or events.fault_hold_h.")


@_with_weather
class ForecastEvent(_Placed):
    """Weather or loading expected while start <= t < end. `time` is when it was issued."""

    model_config = ConfigDict(
        json_schema_extra={
            "anyOf": [
                _holding("zone"),
                _holding("lon", "lat"),
                _holding("x", "y"),
                _holding("device", "load_ratio"),
                _holding("devices", "load_ratios"),
            ],
            "examples": [
                _example(type="forecast", **_PERIOD, zone="north", gust_ms=24),
                _example(
                    type="forecast", **_PERIOD, devices=["T11", "T12"], load_ratios=[1.1, 0.9]
                ),
            ],
        }
    )

    type: Literal["forecast"] | None = None
    start: Time
    end: Time
    zone: Id | None = Field(None, description="For weather; a missing measurement counts as calm.")
    device: Id | None = None
    load_ratio: Amount | None = None
    devices: Ids | None = None
    load_ratios: list[Amount] | None = None

    @model_validator(mode="after")
    def _weather_or_loading(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end is not after start; correct the valid period")
        given = self.model_fields_set - {"type", "time", "start", "end", *POINT_FIELDS}
        is_weather = ("zone" in given or self.has_point) and given <= {"zone", *WEATHER_FIELDS}
        if not (is_weather or given in ({"device", "load_ratio"}, {"devices", "load_ratios"})):
            raise ValueError(
                "give zone, or lon and lat, with its weather; or device with load_ratio; "
                "or devices with load_ratios"
            )
        if len(self.devices or ()) != len(self.load_ratios or ()):
            raise ValueError("devices and load_ratios differ in length; give one value for each")
        return self


# Code that tells these apart ends in `assert_never`, so mypy finds where a new one is not handled.
AnyEvent = (
    LoadingEvent | WeatherEvent | ConstructionEvent | SwitchingEvent | OutageEvent | ForecastEvent
)
SCHEMAS: dict[str, type[AnyEvent]] = {
    schema.__name__.removesuffix("Event").lower(): schema for schema in get_args(AnyEvent)
}
EVENT_TYPES = tuple(SCHEMAS)


def json_schema(event_type: str) -> dict[str, Any]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | SCHEMAS[event_type].model_json_schema()
