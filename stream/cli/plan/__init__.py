"""gridrisk plan"""

import typer

from stream.cli.plan import indices

app = typer.Typer(help="Reliability studies for planners.", no_args_is_help=True)
app.command()(indices.indices)
