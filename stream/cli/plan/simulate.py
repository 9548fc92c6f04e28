"""gridrisk plan simulate, sweep and battery"""

from pathlib import Path
from typing import Annotated

import typer

from riskcore import planning
from stream.cli.common import (
    ConfigOption,
    ModelOption,
    NetworkArgument,
    load_network,
)
from stream.cli.output import progress_bar
from stream.cli.studies import DateOption

YearsOption = Annotated[int, typer.Option(metavar="N", help="Years to simulate for each size.")]
SeedOption = Annotated[int, typer.Option(metavar="S", help="The same seed gives the same result.")]
LoadOption = Annotated[str, typer.Option(metavar="ID", help="The customer's load.")]
JobsOption = Annotated[int | None, typer.Option(metavar="N", help="Use N cores, not all.")]
SeriesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Measured wind, irradiance or load.")
]


def simulate(
    folder: NetworkArgument,
    years: Annotated[
        int | None, typer.Option(metavar="N", help="Default 10,000; with --precision, the most.")
    ] = None,
    seed: SeedOption = 0,
    precision: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Stop at this relative error of SAIDI.")
    ] = None,
    load: Annotated[
        str | None, typer.Option(metavar="ID", help="Apply --precision to this load's hours.")
    ] = None,
    long_outage_h: Annotated[
        float, typer.Option(metavar="H", help="Give the chance of an outage longer than this.")
    ] = 4.0,
    series: SeriesOption = None,
    at_peak: Annotated[
        bool, typer.Option("--at-peak", help="Scale the load profile to peak_kw, not the average.")
    ] = False,
    jobs: JobsOption = None,
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> "planning.Study":
    """Monte Carlo indices, with wind, solar, batteries and islands."""
    from riskcore.planning.simulation.study import DEFAULT_YEARS

    network = load_network(folder, config, model=model)
    with progress_bar("Simulating", None if precision else years or DEFAULT_YEARS) as advance:
        return planning.simulate(
            network,
            years=years,
            seed=seed,
            precision=precision,
            load=load,
            long_outage_h=long_outage_h,
            date=date,
            series=series,
            at_peak=at_peak,
            jobs=jobs,
            on_progress=advance,
        )


def sweep(
    folder: NetworkArgument,
    load: LoadOption,
    factors: Annotated[
        str, typer.Option(metavar="F,F,...", help="Multiples of the present capacities.")
    ] = "0,0.5,1,2,4",
    years: YearsOption = 10_000,
    seed: SeedOption = 0,
    series: SeriesOption = None,
    jobs: JobsOption = None,
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> "planning.Study":
    """One customer's outage hours as wind, solar and batteries grow."""
    from riskcore.planning.simulation.sizing import SWEEP_CURVES, sweep_capacity

    try:
        multiples = sorted({float(text) for text in factors.split(",")})
    except ValueError:
        raise typer.BadParameter("give numbers, such as 0,1,2", param_hint="--factors") from None
    network = load_network(folder, config, model=model)
    with progress_bar("Sweeping", years * SWEEP_CURVES * len(multiples)) as advance:
        return sweep_capacity(
            network,
            load,
            factors=multiples,
            years=years,
            seed=seed,
            date=date,
            series=series,
            jobs=jobs,
            on_progress=advance,
        )


def battery(
    folder: NetworkArgument,
    load: LoadOption,
    target_h: Annotated[float, typer.Option(metavar="H", help="Most outage hours a year.")],
    site: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Size this site's battery, not one at the load."),
    ] = None,
    years: YearsOption = 10_000,
    seed: SeedOption = 0,
    series: SeriesOption = None,
    jobs: JobsOption = None,
    date: DateOption = None,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> "planning.Study":
    """The smallest battery that meets a customer's target."""
    network = load_network(folder, config, model=model)
    with progress_bar("Searching", None) as advance:
        return planning.size_battery(
            network,
            load,
            target_h,
            site=site,
            years=years,
            seed=seed,
            date=date,
            series=series,
            jobs=jobs,
            on_progress=advance,
        )
