"""The constants of the risk model. docs/settings.md gives each one's origin."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from riskcore.ahp import DEFAULT_JUDGEMENTS, ahp_weights

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, lt=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class DeviceClass(Section):
    beta: Annotated[float, Field(gt=0, le=1)]
    run_in_years: Positive
    wear_out_years: Positive
    failure_rate: NonNegative  # per year; per km and year for lines
    repair_h: Positive
    storm_probability: Chance
    lightning_probability: Chance
    construction_probability: Chance

    @model_validator(mode="after")
    def _run_in_comes_first(self) -> Self:
        if self.run_in_years > self.wear_out_years:
            raise ValueError("run_in_years must not exceed wear_out_years")
        return self


def _device_class(*values: float) -> DeviceClass:
    return DeviceClass(**dict(zip(DeviceClass.model_fields, values, strict=True)))


class Classes(Section):
    """The first five figures are Zhao et al.'s; the three probabilities are illustrative."""

    breaker: DeviceClass = _device_class(0.88, 0.3, 8, 0.006, 9.0, 0.00005, 0.0001, 0.0002)
    recloser: DeviceClass = breaker
    fuse: DeviceClass = _device_class(0.69, 0.6, 5, 0.080, 4.0, 0.001, 0.001, 0.0002)
    switch: DeviceClass = _device_class(0.70, 0.4, 7, 0.005, 6.5, 0.0001, 0.0001, 0.0002)
    sop: DeviceClass = switch
    overhead: DeviceClass = _device_class(0.82, 0.2, 8, 0.150, 7.0, 0.004, 0.002, 0.002)
    cable: DeviceClass = _device_class(0.74, 0.5, 7, 0.020, 8.0, 0.0002, 0.0001, 0.01)
    transformer: DeviceClass = _device_class(0.71, 1.0, 6, 0.050, 5.5, 0.0005, 0.001, 0.0005)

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
    isolation_h: NonNegative = 1.0
    transfer_h: NonNegative = 1.5
    automated_h: NonNegative = 0.05


class Overload(Section):
    onset_ratio: NonNegative = 0.8


class Environment(Section):
    wind_onset_ms: NonNegative = 10.8
    wind_storm_ms: Positive = 17.2
    rain_onset_mm_h: NonNegative = 8.0
    rain_storm_mm_h: Positive = 16.0
    storm_duration_h: Positive = 6.0
    lightning_duration_h: Positive = 2.0
    construction_duration_h: Positive = 120.0

    @model_validator(mode="after")
    def _onset_comes_first(self) -> Self:
        if self.wind_onset_ms >= self.wind_storm_ms:
            raise ValueError("wind_onset_ms must be below wind_storm_ms")
        if self.rain_onset_mm_h >= self.rain_storm_mm_h:
            raise ValueError("rain_onset_mm_h must be below rain_storm_mm_h")
        return self


class ImpactWeights(Section):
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
    """A level starts at a factor of the highest fair-weather risk, or at an absolute risk."""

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
    fuse_clearing_probability: Annotated[float, Field(ge=0, le=1)] = 1.0
    default_sector: str = "residential"
    lowest_voltage_pu: Annotated[float, Field(ge=0.7, lt=1)] = 0.95
    mean_wind_ms: Annotated[float, Field(gt=0, le=30)] = 5.17
    latitude_deg: Annotated[float, Field(ge=-89, le=89)] = 40.0
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 30.0
    # By sector, the cost per kW of 1 and 20 minutes and of 1, 4 and 8 hours without supply.
    damage: dict[str, Annotated[tuple[NonNegative, ...], Field(min_length=5, max_length=5)]] = {}


class TableSettings(Section):
    """What to take where a table's own cells leave it open."""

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
    """Everything that the calculations depend on besides the network and the conditions."""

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
