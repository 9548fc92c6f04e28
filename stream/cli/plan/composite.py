"""gridrisk plan composite"""

from enum import StrEnum
from typing import Annotated

import typer

from riskcore import planning
from stream.cli.output import progress_bar
from stream.cli.studies import DateOption

_TICKS = 1000


class Flow(StrEnum):
    """The choices of `--flow`."""

    DC = "dc"
    AC = "ac"


class Load(StrEnum):
    """The choices of `--demand`."""

    PEAK = "peak"
    CURVE = "curve"


def composite(
    study: Annotated[
        str, typer.Argument(metavar="STUDY", help="A study's TOML file, rts24 or rts24-rbts.")
    ],
    flow: Annotated[
        Flow | None, typer.Option(help="ac adds voltage and reactive limits, and is slower.")
    ] = None,
    load: Annotated[
        Load | None, typer.Option("--demand", help="The peak all year, or the hourly curve.")
    ] = None,
    scheme: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=3,
            metavar="N",
            help="1: continuous. By switches, 2: least load; 3: least cost.",
        ),
    ] = None,
    order: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Enumerate up to N outages at once.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Draw N of the other states; 0 for none.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="S", help="The same seed gives the same result.")
    ] = None,
    date: DateOption = None,
    top: Annotated[
        int, typer.Option(min=0, metavar="N", help="List the N worst outages; 0 for all.")
    ] = 20,
) -> "planning.Study":
    """Yearly indices of a transmission grid and its distribution networks together."""
    with progress_bar("Solving outages", _TICKS) as advance:
        shown = 0

        def show(share: float) -> None:
            nonlocal shown
            advance(round(share * _TICKS) - shown)
            shown = round(share * _TICKS)

        return planning.evaluate_composite(
            study,
            flow=flow and flow.value,
            load=load and load.value,
            scheme=scheme,
            order=order,
            samples=samples,
            seed=seed,
            date=date,
            top=top,
            on_progress=show,
        )
