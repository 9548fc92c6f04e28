"""gridrisk plan"""

import typer

from stream.cli.plan import coefficients, compare, composite, estimate, indices, simulate, suggest
from stream.cli.studies import with_output

app = typer.Typer(help="Reliability studies for planners.", no_args_is_help=True)
app.command()(with_output(indices.indices))
app.command()(with_output(estimate.estimate))
app.command()(with_output(coefficients.coefficients))
app.command()(with_output(simulate.simulate))
app.command()(with_output(simulate.sweep, limited=False))
app.command()(with_output(simulate.battery, limited=False))
app.command()(with_output(composite.composite))
app.command()(with_output(compare.compare))
app.command()(with_output(suggest.suggest))
