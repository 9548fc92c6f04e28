"""The service's settings: the risk model's, plus the tables that only the service reads."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from riskcore.settings import NonNegative, Positive, Section, Settings

Count = Annotated[int, Field(ge=1)]
Fraction = Annotated[float, Field(ge=0, lt=1)]


class Events(Section):
    loading_hold_h: Positive = 1.0
    weather_hold_h: Positive = 3.0
    # An event further ahead of the wall clock than this is rejected.
    max_future_h: Positive = 24.0
    max_load_ratio: Annotated[float, Field(gt=0, le=100)] = 5.0


class Server(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 6066
    clock: Literal["wall", "event"] = "wall"
    tick_s: Positive = 1.0


class Kafka(Section):
    brokers: str | None = None  # HOST:PORT, comma-separated
    topic_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")] = "gridrisk"
    # These two apply only to topics that have to be created; -1 takes the broker's default.
    partitions: Count = 6
    replication_factor: Annotated[int, Field(ge=-1)] = -1
    session_timeout_s: Positive = 10.0
    save_interval_s: Positive = 10.0
    stall_timeout_s: Positive = 60.0


class Publish(Section):
    min_change: NonNegative = 0.01
    small_changes_per_tick: Annotated[int, Field(ge=0)] = 1000
    rows_per_tick: Count = 20_000


class AlertRules(Section):
    deadband: Fraction = 0.2
    on_delay_s: NonNegative = 15.0
    off_delay_s: NonNegative = 600.0
    overload_warning_ratio: Positive = 1.0
    overload_critical_ratio: Positive = 1.3
    overload_deadband: Fraction = 0.05
    overload_on_delay_s: NonNegative = 900.0

    @model_validator(mode="after")
    def _warning_comes_first(self) -> Self:
        if self.overload_warning_ratio > self.overload_critical_ratio:
            raise ValueError("overload_warning_ratio must not exceed overload_critical_ratio")
        return self


class Metrics(Section):
    top_feeders: Count = 800
    top_devices: Count = 200


class ServiceSettings(Settings):
    events: Events = Events()
    server: Server = Server()
    kafka: Kafka = Kafka()
    publish: Publish = Publish()
    alerts: AlertRules = AlertRules()
    metrics: Metrics = Metrics()


def service_settings(settings: Settings) -> ServiceSettings:
    """The same settings, with the service's defaults for any tables that they lack."""
    return settings if isinstance(settings, ServiceSettings) else ServiceSettings(**dict(settings))
