"""gridrisk dashboards"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore.errors import InputError, Problem


def dashboards(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the files in this folder.")],
    overrides: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A Jsonnet or JSON object of changes to the config."),
    ] = None,
) -> None:
    """Write Grafana dashboards (*.json) and Prometheus rules (*.yml)."""
    from stream.metrics.dashboards import build

    files = build(overrides)
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (out / name).write_text(text, encoding="utf-8")
    except OSError as error:
        message = f"Cannot write it: {error.strerror}"
        raise InputError(
            Problem(message, "Choose another --out", str(error.filename or out))
        ) from None
    for name in files:
        print(out / name)
