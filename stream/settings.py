"""The service's settings: the risk model's, plus the tables that only the service reads."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from riskcore.section import Fraction, NonNegative, Positive, Section
from riskcore.settings import Settings

Count = Annotated[int, Field(ge=1)]
PollName = Literal["metar", "nws", "open-meteo"]

_SAFE_FOR_SECRETS = re.compile(
    r"(https://[^/@\s]+|http://(localhost|127\.0\.0\.1|\[::1\])(:\d+)?)(/\S*)?"
)
_FEED_KEYS = {
    "topic": ("mapping", "tags"),
    "metar": ("url", "interval_s", "contact", "stations"),
    "nws": ("url", "interval_s", "contact"),
    "open-meteo": ("url", "interval_s", "contact", "api_key"),
}


def _base_url(url: str | None) -> str | None:
    """The address of a service, to which paths are added."""
    if url is None:
        return None
    try:
        is_valid = (parts := urlsplit(url)).hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not (is_valid and re.fullmatch(r"https?://[\w.:\[\]-]+(/[^\s?#]*)?", url)):
        raise ValueError("write https://HOST or http://HOST:PORT, with no credentials or query")
    return url


class Events(Section):
    """How long observations hold, and which events are too unlikely to accept."""

    loading_hold_h: Positive = 1.0
    weather_hold_h: Positive = 3.0
    # How long a measurement holds once a later report lacks it.
    weather_carry_h: NonNegative = 1.25
    # How long a reading holds if its feed sends only changes.
    on_change_hold_h: Positive = 24.0
    station_range_km: Annotated[float, Field(gt=0, le=1000)] = 50.0
    strike_range_km: Annotated[float, Field(gt=0, le=100)] = 10.0
    strike_hold_h: Annotated[float, Field(gt=0, le=24)] = 0.5
    # How long a fault that nobody ends stays open.
    fault_hold_h: Positive = 72.0
    # An event further ahead of the wall clock than this is rejected.
    max_future_h: Positive = 24.0
    max_load_ratio: Annotated[float, Field(gt=0, le=100)] = 5.0


class Loading(Section):
    """What is assumed where loading is not measured."""

    allocate: bool = False
    # For a reading in kW that comes with neither kvar nor a power factor.
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 0.95


class Feed(Section):
    """An entry of `[[feeds]]`: another system's topic, or a weather service to poll."""

    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    mapping: str | None = None  # a file, or the name of a bundled mapping
    tags: str | None = None
    poll: PollName | None = None
    url: str | None = None
    interval_s: Annotated[float, Field(gt=0, le=86_400, strict=True)] | None = None
    stations: Annotated[tuple[str, ...], Field(max_length=200)] = ()
    contact: str | None = None  # goes into the User-Agent
    api_key: SecretStr | None = None

    _is_a_url = field_validator("url")(_base_url)

    @field_validator("stations")
    @classmethod
    def _are_icao_codes(cls, stations: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"[A-Za-z0-9]{4}", station) for station in stations):
            raise ValueError('write each station as its ICAO code, as in ["KJFK", "EDSB"]')
        return tuple(dict.fromkeys(map(str.upper, stations)))

    @field_validator("contact")
    @classmethod
    def _fits_a_header(cls, contact: str | None) -> str | None:
        if contact is not None and not re.fullmatch("[ -~]{1,200}", contact):
            raise ValueError("write an e-mail or web address, in at most 200 ASCII characters")
        return contact

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        if (self.topic is None) == (self.poll is None):
            raise ValueError("give each feed either topic or poll")
        keys = _FEED_KEYS[self.poll or "topic"]
        for key, value in self:
            if value not in (None, ()) and key not in ("topic", "poll", *keys):
                source = f'poll = "{self.poll}"' if self.poll else "topic"
                raise ValueError(f"{key} does not go with {source}, which takes {', '.join(keys)}")
        if self.api_key and self.url and not _SAFE_FOR_SECRETS.fullmatch(self.url):
            raise ValueError("with api_key, url must begin with https://; http is for localhost")
        return self


class Server(Section):
    """Where the HTTP server listens, who may write to it, and the scoring clock."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 6066
    clock: Literal["wall", "event"] = "wall"
    tick_s: Positive = 1.0
    reload_check_s: NonNegative = 2.0
    read_only: bool = False
    token: SecretStr | None = None
    read_token: SecretStr | None = None
    allowed_hosts: tuple[str, ...] = ()

    @field_validator("allowed_hosts")
    @classmethod
    def _are_host_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"[\w.-]+", name, re.ASCII) for name in names):
            raise ValueError("write each host name alone, with no scheme, port or wildcard")
        return names

    @model_validator(mode="after")
    def _token_fits_a_header(self) -> Self:
        for name, token in (("token", self.token), ("read_token", self.read_token)):
            if token is not None and not re.fullmatch("[!-~]+", token.get_secret_value()):
                raise ValueError(f"{name} must be ASCII without spaces, and not empty")
        return self


class StateFile(Section):
    """How much history the file of `serve --state` keeps. The present state is always kept."""

    retention_h: Positive = 720.0
    max_size_mb: Positive = 1000.0


class Kafka(Section):
    """How to reach the brokers, and how workers use them."""

    brokers: str | None = None  # HOST:PORT, comma-separated
    topic_prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")] = "gridrisk"
    # These two apply only to topics that have to be created; -1 takes the broker's default.
    partitions: Count = 6
    replication_factor: Annotated[int, Field(ge=-1)] = -1
    session_timeout_s: Positive = 10.0
    save_interval_s: Positive = 10.0
    stall_timeout_s: Positive = 60.0
    compression: Literal["lz4", "gzip", "snappy", "zstd", "none"] = "lz4"
    tls: bool = False
    tls_ca_file: str | None = None
    tls_cert_file: str | None = None
    tls_key_file: str | None = None
    tls_key_password: SecretStr | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    # With this, sasl_username and sasl_password are the client's id and secret.
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_token_file: str | None = None
    schema_registry_url: str | None = None
    schema_registry_username: str | None = None
    schema_registry_password: SecretStr | None = None

    _is_a_url = field_validator("schema_registry_url")(_base_url)

    @field_validator("oauth_token_url")
    @classmethod
    def _keeps_the_secret(cls, url: str | None) -> str | None:
        if url is not None and not _SAFE_FOR_SECRETS.fullmatch(url):
            raise ValueError("write https://HOST/PATH, with no credentials; http is for localhost")
        return url

    @field_validator("brokers")
    @classmethod
    def _are_addresses(cls, brokers: str | None) -> str | None:
        for broker in [] if brokers is None else brokers.split(","):
            address = re.fullmatch(r"([\w.-]+|\[[\w:.%]+\])(:(\d{1,5}))?", broker.strip())
            if not address or int(address[3] or 0) > 65535:
                raise ValueError("write HOST:PORT, with no scheme or credentials")
        return brokers

    @model_validator(mode="after")
    def _security_is_complete(self) -> Self:
        sasl = self.sasl_mechanism, self.sasl_username, self.sasl_password
        sources = sum(map(bool, (self.oauth_token_url, self.oauth_token_file)))
        if sources != (self.sasl_mechanism == "OAUTHBEARER"):
            raise ValueError("OAUTHBEARER goes with one of oauth_token_url and oauth_token_file")
        if self.oauth_scope and not self.oauth_token_url:
            raise ValueError("oauth_scope needs oauth_token_url")
        if self.oauth_token_file and (self.sasl_username or self.sasl_password):
            raise ValueError("sasl_username and sasl_password are not used with oauth_token_file")
        if any(sasl) and not all(sasl) and not self.oauth_token_file:
            raise ValueError("give all of sasl_mechanism, sasl_username and sasl_password")
        if (self.tls_ca_file or self.tls_cert_file) and not self.tls:
            raise ValueError("the TLS files are used only with tls = true")
        if self.tls_key_file and not self.tls_cert_file:
            raise ValueError("tls_key_file needs tls_cert_file")
        return self

    @model_validator(mode="after")
    def _registry_login_is_complete(self) -> Self:
        login = self.schema_registry_username, self.schema_registry_password
        if any(login) and not (all(login) and self.schema_registry_url):
            raise ValueError("give all of schema_registry_url, _username and _password")
        if any(login) and not _SAFE_FOR_SECRETS.fullmatch(self.schema_registry_url or ""):
            raise ValueError(
                "with a password, schema_registry_url must begin with https://; "
                "http is for localhost"
            )
        return self


class Publish(Section):
    """Which changes of a risk row are sent to Kafka, and how many in one tick."""

    min_change: NonNegative = 0.01
    small_changes_per_tick: Annotated[int, Field(ge=0)] = 1000
    rows_per_tick: Count = 20_000


class AlertRules(Section):
    """The deadbands and delays that keep alerts steady, and the overload limits."""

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
    """How many feeders and devices get Prometheus series of their own."""

    top_feeders: Count = 800
    top_devices: Count = 200


class ServiceSettings(Settings):
    """Every setting: those of the risk model and those of the service."""

    events: Events = Events()
    loading: Loading = Loading()
    feeds: tuple[Feed, ...] = ()
    server: Server = Server()
    state: StateFile = StateFile()
    kafka: Kafka = Kafka()
    publish: Publish = Publish()
    alerts: AlertRules = AlertRules()
    metrics: Metrics = Metrics()

    @field_validator("feeds")
    @classmethod
    def _poll_each_service_once(cls, feeds: tuple[Feed, ...]) -> tuple[Feed, ...]:
        names = [feed.poll for feed in feeds if feed.poll]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'two feeds have poll = "{twice[0]}"; make them one')
        return feeds

    @staticmethod
    def anchor_paths(table: dict[str, Any], folder: Path) -> None:
        """Makes the paths in one file's feeds start from that file's folder."""
        feeds = table.get("feeds")
        for feed in feeds if isinstance(feeds, list) else ():
            for key in ("mapping", "tags") if isinstance(feed, dict) else ():
                if isinstance(name := feed.get(key), str) and name:
                    is_bundled = key == "mapping" and re.fullmatch(r"[\w-]+", name)
                    feed[key] = name if is_bundled else str(folder.absolute() / name)


def service_settings(settings: Settings) -> ServiceSettings:
    """The same settings, with the service's defaults for any tables that they lack."""
    return settings if isinstance(settings, ServiceSettings) else ServiceSettings(**dict(settings))
