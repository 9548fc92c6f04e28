"""gridrisk demo"""

import sys
from importlib.resources import files

from stream.cli.common import DurationOption, PortOption, load_network

PIPED_WIDTH, PIPED_HEIGHT = 120, 40


def demo(duration: DurationOption = None, port: PortOption = None) -> None:
    """Watch a simulated storm cross an invented town.

    Needs no broker. With no terminal it runs to the storm's height and prints the ranking.
    """
    import asyncio

    from rich.console import Console

    from stream.demo.show import run

    # The full path is used, since the name alone could mean a folder called ./demo.
    folder = str(files("riskcore") / "examples" / "demo")
    network = load_network(folder, server={"port": port, "clock": "event"})
    console = Console(highlight=False)
    live = sys.stdout.isatty() and not console.is_dumb_terminal
    if not live:
        console.size = (PIPED_WIDTH, PIPED_HEIGHT)
    asyncio.run(run(network, console, duration_s=duration, live=live, any_port=port is None))
