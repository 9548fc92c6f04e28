"""The service's settings: the risk model's, plus the tables that only the service reads."""

from typing import Annotated, Literal

from pydantic import Field

from riskcore.settings import NonNegative, Positive, Section, Settings

Count = Annotated[int, Field(ge=1)]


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


class ServiceSettings(Settings):
    events: Events = Events()
    server: Server = Server()
    kafka: Kafka = Kafka()
    publish: Publish = Publish()


def service_settings(settings: Settings) -> ServiceSettings:
    """The same settings, with the service's defaults for any tables that they lack."""
    return settings if isinstance(settings, ServiceSettings) else ServiceSettings(**dict(settings))
