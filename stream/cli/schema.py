"""gridrisk schema"""

from typing import Annotated

import typer

from riskcore.errors import InputError, Problem
from stream.cli.output import print_json


def schema(
    event_type: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="Default: all, keyed by type.")
    ] = None,
) -> None:
    """Print the JSON Schema of an event type."""
    from stream.events.schemas import SCHEMAS, json_schema

    if event_type is None:
        print_json({name: json_schema(name) for name in SCHEMAS})
    elif event_type in SCHEMAS:
        print_json(json_schema(event_type))
    else:
        mend = f"Give one of {', '.join(SCHEMAS)}"
        raise InputError(Problem(f"Unknown event type {event_type!r}", mend))
