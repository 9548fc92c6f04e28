"""Bar charts of a study's rows."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter

from riskcore.reports.cells import Row
from riskcore.reports.study import Chart

MOST_BARS = 15
HOURS_UNIT, CUSTOMER_HOURS_UNIT = "Hours a year", "Customer-hours a year"


def bars(title: str, rows: Sequence[Row], series: str | Mapping[str, str], unit: str) -> Chart:
    """A bar for each row, named by its first column. `series` is a column, or columns by label."""
    columns = {series: series} if isinstance(series, str) else series
    names = [next(iter(row.values())) for row in rows]
    values = {label: [row[column] for row in rows] for label, column in columns.items()}
    return Chart(title=title, kind="bars", x=names, series=values, value_label=unit)


def worst(rows: Iterable[Row], column: str) -> list[Row]:
    return heapq.nlargest(MOST_BARS, rows, itemgetter(column))


def worst_bars(title: str, rows: Iterable[Row], column: str, unit: str) -> Chart:
    return bars(title, worst(rows, column), column, unit)
