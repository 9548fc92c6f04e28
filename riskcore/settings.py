"""The constants of the risk model. docs/settings.md gives each one's origin."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from riskcore.ahp import DEFAULT_JUDGEMENTS, ahp_weights
from riskcore.hazards import HAZARDS, WeatherLimits
from riskcore.section import Fraction, NonNegative, Positive, Section, with_fields


@with_fields({f"{hazard.name}_probability": (Fraction, ...) for hazard in HAZARDS})
class DeviceClass(Section):
    """How one class of device ages, fails and is repaired."""

    beta: Annotated[float, Field(gt=0, le=1)]
    run_in_years: Positive
    wear_out_years: Positive
    failure_rate: NonNegative  # per year; per km and year for lines
    repair_h: Positive

    if TYPE_CHECKING:  # a type checker cannot see the added fields

        def __getattr__(self, name: str) -> float: ...

    @model_validator(mode="after")
    def _run_in_comes_first(self) -> Self:
        if self.run_in_years > self.wear_out_years:
            raise ValueError("run_in_years must not exceed wear_out_years")
        return self


def _device_class(kind: str, *figures: float) -> DeviceClass:
    values = *figures, *(getattr(hazard.probability, kind) for hazard in HAZARDS)
    return DeviceClass(**dict(zip(DeviceClass.model_fields, values, strict=True)))


class Classes(Section):
    """Each class of device's constants. The five figures here are Zhao et al.'s.

    The hazards' probabilities are illustrative.
    """

    breaker: DeviceClass = _device_class("breaker", 0.88, 0.3, 8, 0.006, 9.0)
    recloser: DeviceClass = breaker
    fuse: DeviceClass = _device_class("fuse", 0.69, 0.6, 5, 0.080, 4.0)
    switch: DeviceClass = _device_class("switch", 0.70, 0.4, 7, 0.005, 6.5)
    sop: DeviceClass = switch
    overhead: DeviceClass = _device_class("overhead", 0.82, 0.2, 8, 0.150, 7.0)
    cable: DeviceClass = _device_class("cable", 0.74, 0.5, 7, 0.020, 8.0)
    transformer: DeviceClass = _device_class("transformer", 0.71, 1.0, 6, 0.050, 5.5)

    @model_validator(mode="before")
    @classmethod
    def _keep_defaults_for_missing_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            kind: cls.model_fields[kind].default.model_dump() | values
            if kind in cls.model_fields and isinstance(values, dict)
            else values
            for kind, values in given.items()
        }


class Restoration(Section):
    """How long each way of restoring supply takes."""

    isolation_h: NonNegative = 1.0
    transfer_h: NonNegative = 1.5
    automated_h: NonNegative = 0.05


class Overload(Section):
    """The load, over rating, above which a device fails more often."""

    onset_ratio: NonNegative = 0.8


@with_fields({f"{hazard.name}_duration_h": (Positive, hazard.duration_h) for hazard in HAZARDS})
class Environment(WeatherLimits):
    """The weather's limits, and how long each hazard typically lasts."""

    if TYPE_CHECKING:  # a type checker cannot see the added fields

        def __getattr__(self, name: str) -> float: ...


class ImpactWeights(Section):
    """How the four outage indicators, and critical customers, are weighed."""

    # Rows and columns: lost load, lost energy, customer hours, weighted customers.
    judgements: tuple[tuple[Positive, ...], ...] = DEFAULT_JUDGEMENTS
    class1_weight: Annotated[float, Field(ge=1)] = 20.0
    class2_weight: Annotated[float, Field(ge=1)] = 10.0
    # Turns a load's annual_kwh into average_kw.
    utilisation_h: Annotated[float, Field(gt=0, le=8784)] = 7890.0

    @field_validator("judgements")
    @classmethod
    def _is_consistent(cls, rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        if [len(row) for row in rows] != [4] * 4:
            raise ValueError("the judgement matrix needs four rows of four numbers")
        ahp_weights(rows)
        return rows


class Levels(Section):
    """A level starts at a factor of the highest fair-weather risk, or at an absolute risk.

    Under the published model, giving any of these puts the thresholds on its own score.
    """

    warning_factor: Positive = 3.0
    critical_factor: Positive = 100.0
    warning_risk: Positive | None = None
    critical_risk: Positive | None = None

    @model_validator(mode="after")
    def _warning_comes_first(self) -> Self:
        if self.warning_factor > self.critical_factor:
            raise ValueError("warning_factor must not exceed critical_factor")
        if self.warning_risk and self.critical_risk and self.warning_risk > self.critical_risk:
            raise ValueError("warning_risk must not exceed critical_risk")
        return self


class Planning(Section):
    """The constants that only planning studies use."""

    fuse_clearing_probability: Annotated[float, Field(ge=0, le=1)] = 1.0
    default_sector: str = "residential"
    lowest_voltage_pu: Annotated[float, Field(ge=0.7, lt=1)] = 0.95
    mean_wind_ms: Annotated[float, Field(gt=0, le=30)] = 5.17
    latitude_deg: Annotated[float, Field(ge=-89, le=89)] = 40.0
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 30.0
    # By sector, the cost per kW of 1 and 20 minutes and of 1, 4 and 8 hours without supply.
    damage: dict[str, Annotated[tuple[NonNegative, ...], Field(min_length=5, max_length=5)]] = (
        Field(default={})
    )


class TableSettings(Section):
    """How to read a table whose cells do not show their own encoding or notation."""

    encoding: str = "auto"
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    decimal_mark: Literal["auto", "point", "comma"] = "auto"

    @field_validator("encoding")
    @classmethod
    def _is_a_code_page(cls, name: str) -> str:
        try:
            if name == "auto" or b"id,\r\n".decode(name, "replace") == "id,\r\n":
                return name
        except (LookupError, ValueError):
            pass
        raise ValueError("not a code page such as gbk or cp1252; UTF-16 needs no setting")


class Settings(Section):
    """Everything that the calculations depend on besides the network and the conditions.

    Each argument is a key or a table of settings.toml, and names end in their unit.

    >>> Settings(horizon_h=6, restoration={"transfer_h": 0.5}).restoration.transfer_h
    0.5
    """

    model: Literal["hazard", "published"] = "hazard"
    horizon_h: Positive = 1.0
    timezone: str = "UTC"
    restoration: Restoration = Restoration()
    classes: Classes = Classes()
    overload: Overload = Overload()
    environment: Environment = Environment()
    impact: ImpactWeights = ImpactWeights()
    levels: Levels = Levels()
    planning: Planning = Planning()
    tables: TableSettings = TableSettings()

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("not a time zone; use an IANA name such as Asia/Shanghai") from None
        return name
