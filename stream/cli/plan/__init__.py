"""gridrisk plan"""

import typer

from stream.cli.plan import coefficients, estimate, indices

app = typer.Typer(help="Reliability studies for planners.", no_args_is_help=True)
app.command()(indices.indices)
app.command()(estimate.estimate)
app.command()(coefficients.coefficients)
