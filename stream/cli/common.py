"""Options that commands share, and loading a network with its layered settings."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from riskcore.errors import InputError
from stream.cli.output import (
    Format,
    note,
    print_json,
    print_risk_rows,
    print_rows,
    warn,
)

if TYPE_CHECKING:
    from riskcore.network.model import Network
    from riskcore.settings import Settings

__all__ = [
    "Clock",
    "ClockOption",
    "ConfigOption",
    "Format",
    "FormatOption",
    "HostOption",
    "KafkaOption",
    "LimitOption",
    "Model",
    "ModelOption",
    "NetworkArgument",
    "PortOption",
    "StrictOption",
    "TopicPrefixOption",
    "load_network",
    "note",
    "print_json",
    "print_risk_rows",
    "print_rows",
    "read_settings",
    "read_with_settings",
    "warn",
]


class Model(StrEnum):
    HAZARD = "hazard"
    PUBLISHED = "published"


class Clock(StrEnum):
    WALL = "wall"
    EVENT = "event"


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
KafkaOption = Annotated[
    str | None, typer.Option("--kafka", metavar="HOST:PORT", help="Brokers, comma-separated.")
]
TopicPrefixOption = Annotated[
    str | None, typer.Option("--topic-prefix", metavar="P", help="Topics are named P.<type>.")
]
HostOption = Annotated[
    str | None, typer.Option("--host", help="Listen on this address instead of 127.0.0.1.")
]
PortOption = Annotated[
    int | None, typer.Option("--port", help="Listen on this port instead of 6066; 0 picks one.")
]
ClockOption = Annotated[
    Clock | None, typer.Option("--clock", help="Now is the wall clock, or the newest event's time.")
]


def load_network(path: str | Path, config: Path | None = None, **flags: Any) -> "Network":
    """`read_with_settings`, with the network's warnings written to standard error."""
    network = read_with_settings(path, config, **flags)
    for warning in network.warnings:
        warn(warning)
    return network


def read_settings(config: Path | None) -> "Settings":
    """The settings of a command that has no network: --config, then the variables."""
    from riskcore.settings_files import load_settings
    from stream.settings import ServiceSettings

    return load_settings(ServiceSettings, [config] if config else [], os.environ, {})


def read_with_settings(path: str | Path, config: Path | None = None, **flags: Any) -> "Network":
    """A network whose settings are ServiceSettings from every layer.

    Flags are settings, and None means not given: `model=model, server={"port": port}`.
    """
    from riskcore.network.reader import locate, read_network, settings_files_in
    from riskcore.settings_files import load_settings
    from stream.settings import ServiceSettings

    folder = locate(path)
    files = settings_files_in(folder) + ([config] if config else [])
    try:
        settings = load_settings(ServiceSettings, files, os.environ, flags)
    except InputError as in_settings:
        try:
            read_network(folder, ServiceSettings())
        except InputError as in_tables:
            raise InputError(in_settings.problems + in_tables.problems) from None
        raise
    return read_network(folder, settings)
