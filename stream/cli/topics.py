"""gridrisk topics"""

from enum import StrEnum
from typing import Annotated

import typer

from stream.cli.common import ConfigOption, TopicPrefixOption
from stream.cli.output import Format, print_json, print_rows

_NOTES = """\
A worker or `gridrisk publish` that is to create missing topics also needs Create on them.
A sender needs only the topics that it writes. max.message.bytes may be higher than shown."""


class Layout(StrEnum):
    """The choices of --format. Two tables do not fit one CSV file."""

    TABLE = "table"
    JSON = "json"


def topics(
    topic_prefix: TopicPrefixOption = None,
    config: ConfigOption = None,
    format: Annotated[
        Layout, typer.Option("--format", help="Tables for people; json for programs.")
    ] = Layout.TABLE,
) -> None:
    """Print the Kafka topics, settings and ACLs that are needed."""
    import os

    from riskcore.settings_files import load_settings
    from stream.kafka.topic_needs import acl_rows, topic_rows
    from stream.settings import ServiceSettings

    flags = {"kafka": {"topic_prefix": topic_prefix}}
    kafka = load_settings(ServiceSettings, [config] if config else [], os.environ, flags).kafka
    needed, acls = topic_rows(kafka), acl_rows(kafka)
    if format == Layout.JSON:
        print_json({"topics": needed, "acls": acls})
        return
    as_text = (
        {**row, "required": _pairs(row["required"]), "recommended": _pairs(row["recommended"])}
        for row in needed
    )
    print_rows(as_text, Format.TABLE)
    print()
    print_rows(({**acl, "operations": ", ".join(acl["operations"])} for acl in acls), Format.TABLE)
    print(f"\n{_NOTES}")


def _pairs(settings: dict[str, str]) -> str:
    return " ".join(f"{setting}={value}" for setting, value in settings.items())
