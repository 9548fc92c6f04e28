"""gridrisk topics"""

from enum import StrEnum
from typing import Annotated

import typer

from stream.cli.common import ConfigOption, TopicPrefixOption
from stream.cli.output import Format, print_json, print_rows

_NOTES = """\
A worker or `gridrisk publish` that is to create missing topics also needs Create on them.
A sender needs only the topics that it writes. max.message.bytes may be higher than shown.
Only `gridrisk connect` needs internal.feeds, but then the workers must be allowed to read it.
It also needs Read on each feed's topic; --config lists those. A * marks a prefixed ACL."""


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
    settings = load_settings(ServiceSettings, [config] if config else [], os.environ, flags)
    needed, acls = topic_rows(settings.kafka), acl_rows(settings.kafka, settings.feeds)
    if format == Layout.JSON:
        print_json({"topics": needed, "acls": acls})
        return
    as_text = (
        {**row, "required": _pairs(row["required"]), "recommended": _pairs(row["recommended"])}
        for row in needed
    )
    print_rows(as_text, Format.TABLE)
    print()
    acls_as_text = (
        {
            "role": acl["role"],
            "resource_type": acl["resource_type"],
            "resource": acl["resource"] + ("*" if acl["pattern_type"] == "prefixed" else ""),
            "operations": ", ".join(acl["operations"]),
        }
        for acl in acls
    )
    print_rows(acls_as_text, Format.TABLE)
    print(f"\n{_NOTES}")


def _pairs(settings: dict[str, str]) -> str:
    return " ".join(f"{setting}={value}" for setting, value in settings.items())
