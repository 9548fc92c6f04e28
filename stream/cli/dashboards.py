"""gridrisk dashboards"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore.saving import write_files
from stream.cli.own_input import refuse_overwriting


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
    refuse_overwriting([out / name for name in files], [overrides] if overrides else [])
    write_files(out, {name: text.encode() for name, text in files.items()})
    for name in files:
        print(out / name)
