"""gridrisk plan"""

import typer

from stream.cli.plan import coefficients, compare, composite, estimate, indices, simulate, suggest

app = typer.Typer(help="Reliability studies for planners.", no_args_is_help=True)
app.command()(indices.indices)
app.command()(estimate.estimate)
app.command()(coefficients.coefficients)
app.command()(simulate.simulate)
app.command()(simulate.sweep)
app.command()(simulate.battery)
app.command()(composite.composite)
app.command()(compare.compare)
app.command()(suggest.suggest)
