"""gridrisk import"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from riskcore.errors import InputError, Problem
from stream.cli.common import FormatOption
from stream.cli.output import Format, note, print_json, print_rows, warn

ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace the network in a folder that is not empty.")
]


class Program(StrEnum):
    """The programs whose models can be imported."""

    PANDAPOWER = "pandapower"
    OPENDSS = "opendss"


class LengthUnit(StrEnum):
    """The choices of --length-unit."""

    KFT = "kft"
    FT = "ft"
    MI = "mi"
    KM = "km"
    M = "m"


def import_network(
    program: Annotated[Program, typer.Argument(metavar="pandapower|opendss")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A pandapower JSON file or OpenDSS master file.")
    ],
    out: Annotated[Path, typer.Option(metavar="NETWORK", help="The folder to write.")],
    head_breakers: Annotated[
        bool, typer.Option("--head-breakers", help="Add a breaker where a feeder has none.")
    ] = False,
    transformer_fuses: Annotated[
        bool, typer.Option("--transformer-fuses", help="Fuse each service transformer.")
    ] = False,
    fuses_on: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Fuse the devices named like '*fuse*'.")
    ] = None,
    kw_per_customer: Annotated[
        float | None, typer.Option(metavar="KW", help="Estimate missing customer counts.")
    ] = None,
    length_unit: Annotated[
        LengthUnit, typer.Option(help="For OpenDSS lines that give no unit.")
    ] = LengthUnit.KFT,
    degrees: Annotated[
        bool | None, typer.Option(help="Whether coordinates are longitude and latitude.")
    ] = None,
    force: ForceOption = False,
    format: FormatOption = Format.TABLE,
) -> None:
    """Turn a pandapower or OpenDSS model into a network, and say what was assumed."""
    from riskcore.network.importers.opendss_model import read_opendss
    from riskcore.network.importers.pandapower_model import read_pandapower
    from riskcore.network.importers.protection import add_protection
    from riskcore.network.importers.saving import save_checked
    from riskcore.network.importers.tabulate import tabulate
    from riskcore.network.writer import check_target

    if kw_per_customer is not None and not 0.001 <= kw_per_customer <= 1e6:
        raise InputError(Problem("Give 0.001 to 1,000,000 kW", field="--kw-per-customer"))
    check_target(out, force)
    is_opendss = program == Program.OPENDSS
    draft = read_opendss(file, length_unit.value) if is_opendss else read_pandapower(file)
    add_protection(draft, head_breakers, transformer_fuses, fuses_on)
    network = save_checked(tabulate(draft, kw_per_customer, degrees), out, force, str(file))
    for assumption in draft.notes():
        note(f"assumed: {assumption}")
    for warning in network.warnings:
        warn(warning)
    counts = {
        "devices": network.size,
        "open": int(network.devices.normally_open.sum()),
        "loads": len(network.loads.ids),
        "customers": int(network.loads.customers.sum()),
        "average_kw": float(network.loads.average_kw.sum()),
    }
    if format == Format.JSON:
        warnings = [str(warning) for warning in network.warnings]
        print_json({**counts, "assumptions": draft.notes(), "warnings": warnings})
    else:
        print_rows([counts], format)
    note(f"Wrote {out}. For a first ranking: gridrisk impact {out}")
