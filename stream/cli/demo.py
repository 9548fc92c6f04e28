"""gridrisk demo"""

import sys
from importlib.resources import files
from typing import Annotated

import typer

from stream.cli.common import PortOption, load_network

PIPED_WIDTH, PIPED_HEIGHT = 120, 40


def demo(
    duration: Annotated[
        float | None,
        typer.Option("--duration", metavar="SECONDS", help="End after this long."),
    ] = None,
    port: PortOption = None,
) -> None:
    """Watch a simulated storm cross an invented town.

    Needs no broker. With no terminal it runs to the storm's height and prints the ranking.
    """
    if duration is not None and not duration >= 0:
        raise typer.BadParameter("give a number of seconds, 0 or more", param_hint="--duration")

    import asyncio

    from rich.console import Console

    from stream.demo.show import run

    # By its full path: the name alone would mean a ./demo folder, if there is one.
    folder = str(files("riskcore") / "examples" / "demo")
    network = load_network(folder, server={"port": port, "clock": "event"})
    watched = sys.stdout.isatty() and not Console().is_dumb_terminal
    console = Console(highlight=False)
    if not watched:
        console.size = (PIPED_WIDTH, PIPED_HEIGHT)
    asyncio.run(run(network, console, duration_s=duration, watched=watched, any_port=port is None))
