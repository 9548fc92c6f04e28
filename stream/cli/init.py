"""gridrisk init"""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from stream.cli.import_network import ForceOption
from stream.cli.output import note


def init(
    folder: Annotated[Path, typer.Argument(metavar="NETWORK", help="The folder to write.")],
    force: ForceOption = False,
) -> None:
    """Write a small, commented network to edit into your own."""
    from riskcore.network.writer import write_folder

    starter = files("riskcore.network.importers") / "starter"
    texts = {file.name: file.read_text(encoding="utf-8") for file in starter.iterdir()}
    write_folder(folder, texts, force)
    note(f"Wrote {folder}; its README.md explains each row. For a first ranking:")
    note(f"  gridrisk replay {folder} {folder / 'events.jsonl'} --at 2025-07-15T14:00:00Z")
