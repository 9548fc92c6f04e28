"""The ranking as a table for a terminal."""

from collections.abc import Iterable, Iterator

from rich.table import Table
from rich.text import Text

from riskcore.reports.cells import Row, for_people, printable

_LEVEL_STYLES = {"warning": "yellow", "critical": "bold red"}


def risk_table(rows: Iterable[Row], title: str | None = None) -> Table:
    """Ranked risk rows in 100 columns. Long ids fold onto further lines; nothing is cut."""
    heading = Text(printable(title)) if title else None
    table = Table(
        title=heading, box=None, pad_edge=False, collapse_padding=True, header_style="bold"
    )
    for number, summary in enumerate(ranking_summaries(rows)):
        if number == 0:
            for name, value in summary.items():
                table.add_column(
                    name,
                    justify="left" if isinstance(value, str) else "right",
                    no_wrap=name not in ("device", "feeder"),
                    overflow="fold",
                )
        cells = [Text(for_people(value)) for value in summary.values()]
        table.add_row(*cells, style=_LEVEL_STYLES.get(summary["level"]))
    return table


def ranking_summaries(rows: Iterable[Row]) -> Iterator[Row]:
    """The columns of risk rows that people read."""
    for rank, row in enumerate(rows, 1):
        causes = row["causes"]
        yield {
            "#": rank,
            **{name: row[name] for name in ("device", "kind", "feeder", "level", "risk")},
            "prob.": row["probability"],
            "impact": row["impact"],
            "cause": max(causes, key=causes.get) if any(causes.values()) else "-",
            "exp. kWh": row["expected_kwh"],
        }
