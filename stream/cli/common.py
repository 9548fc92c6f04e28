"""Options that commands share, and loading a network with its layered settings."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskcore.errors import InputError
from stream.cli.output import Format, warn

if TYPE_CHECKING:
    from riskcore.network.model import Network
    from riskcore.settings import Settings


class Model(StrEnum):
    """The choices of --model."""

    HAZARD = "hazard"
    PUBLISHED = "published"


def _check_duration(seconds: float | None) -> float | None:
    if seconds is not None and not seconds >= 0:
        raise typer.BadParameter("give a number of seconds, 0 or more", param_hint="--duration")
    return seconds


NetworkArgument = Annotated[
    Path,
    typer.Argument(
        metavar="NETWORK", help="A folder of tables, an xlsx workbook, or a bundled example's name."
    ),
]
FormatOption = Annotated[
    Format, typer.Option("--format", help="A table for people; json or csv for programs.")
]
ModelOption = Annotated[Model | None, typer.Option("--model", help="The probability model.")]
ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="TOML settings, over the network's own."),
]
StrictOption = Annotated[
    bool, typer.Option("--strict", help="Exit 2 on input that would only be warned of or skipped.")
]
LimitOption = Annotated[
    int | None, typer.Option("--limit", min=0, metavar="N", help="Print N rows; 0 for all.")
]
MappingOption = Annotated[
    Path | None,
    typer.Option(
        "--mapping",
        metavar="NAME",
        help="A mapping file, or metar, nws, open-meteo, noaa-lcd, noaa-isd or telegraf.",
    ),
]
TagsOption = Annotated[
    Path | None,
    typer.Option("--tags", metavar="FILE", help="A table of each tag's device and quantity."),
]
KafkaOption = Annotated[
    str | None, typer.Option("--kafka", metavar="HOST:PORT", help="Brokers, comma-separated.")
]
TopicPrefixOption = Annotated[
    str | None, typer.Option("--topic-prefix", metavar="P", help="Topics are named P.<type>.")
]
PortOption = Annotated[
    int | None, typer.Option("--port", help="Listen on this port instead of 6066; 0 picks one.")
]
DurationOption = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", callback=_check_duration, help="End after this long."),
]


def read_settings(config: Path | None) -> "Settings":
    """The settings of a command that has no network: --config, then the variables."""
    from riskcore.settings_files import load_settings
    from stream.settings import ServiceSettings

    return load_settings(ServiceSettings, [config] if config else [], os.environ, {})


def load_network(
    path: str | Path,
    config: Path | None = None,
    kafka: str | None = None,
    topic_prefix: str | None = None,
    strict: bool = False,
    **flags: object,
) -> "Network":
    """A network with ServiceSettings from every layer. Prints its warnings, or raises if `strict`.

    Flags are settings, and None means not given: `model=model, server={"port": port}`.
    """
    from riskcore.network.reader import locate, read_network, settings_files_in
    from riskcore.settings_files import load_settings
    from stream.settings import ServiceSettings

    folder = locate(path)
    flags["kafka"] = {"brokers": kafka, "topic_prefix": topic_prefix}
    files = settings_files_in(folder) + ([config] if config else [])
    try:
        settings = load_settings(ServiceSettings, files, os.environ, flags)
    except InputError as in_settings:
        try:
            read_network(folder, ServiceSettings())
        except InputError as in_tables:
            raise InputError(in_settings.problems + in_tables.problems) from None
        raise
    network = read_network(folder, settings)
    if strict and network.warnings:
        raise InputError(network.warnings)
    for warning in network.warnings:
        warn(warning)
    return network
